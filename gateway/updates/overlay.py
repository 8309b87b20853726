"""A release's settings, which are laid over a gateway's own file."""

from pathlib import Path
from typing import Any

import msgspec

from gateway.config import GatewayConfig, read_config
from gateway.updates.errors import file_errors
from gateway.updates.slots import Slot
from waveform.errors import InputError
from waveform.files.toml import load_toml

# With any of these wrong, a gateway would lose its name, its outbox or its way to the next release.
_LOCAL_KEYS = "version", "feeder", "sensor", "state", "updates"


def load_overlay(path: Path) -> dict[str, Any]:
    """Read a part of a gateway's configuration, with the keys and limits of the whole."""
    overlay: dict[str, Any] = msgspec.to_builtins(load_toml(path, _partial(GatewayConfig)))
    for key in _LOCAL_KEYS:
        if key in overlay:
            raise InputError(path, "a release cannot change this; it is each gateway's own", key)
    return overlay


def load_with_slot(path: Path, slot: Slot) -> tuple[GatewayConfig, str]:
    """The configuration under the slot's release, and that release's name."""
    with file_errors(slot.path):
        contents = slot.contents()
    name = contents.release.name
    document = msgspec.to_builtins(read_config(path))
    for overlay in contents.settings:
        document = _merged(document, overlay)
    if contents.release.model:
        document["model"] = str(slot.model.absolute())
    try:
        return msgspec.convert(document, GatewayConfig).anchored(path.absolute().parent), name
    except msgspec.ValidationError as error:
        raise InputError(path, f"with the settings of release {name}, {error}") from error


def _merged(under: Any, over: Any) -> Any:
    """Tables merge key by key. Lists do not, nor does a source, whose keys depend on its kind."""
    if not (isinstance(under, dict) and isinstance(over, dict)) or "kind" in over:
        return over
    return under | {key: _merged(under.get(key), value) for key, value in over.items()}


def _partial(shape: Any) -> Any:
    """The same struct with every key optional."""
    if not (isinstance(shape, type) and issubclass(shape, msgspec.Struct)):
        return shape
    fields = [(f.name, _partial(f.type), msgspec.UNSET) for f in msgspec.structs.fields(shape)]
    return msgspec.defstruct(shape.__name__, fields, forbid_unknown_fields=True)
