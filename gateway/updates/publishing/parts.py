"""A release's parts, checked as far as they can be before any gateway sees them."""

import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import msgspec

from firmware_interface.flashing import read_firmware
from gateway.updates.errors import ReleaseError
from gateway.updates.formats import FILE_NAME, File
from gateway.updates.overlay import load_overlay
from gateway.updates.wheels import read_wheel, require_whole
from models.classifier import EventClassifier
from waveform.errors import InputError, WavegateError
from waveform.topics import GatewayId

Store = Callable[[str, bytes], File]


class Parts(NamedTuple):
    """Where each is found. One that is None stays as in the release that this one builds on."""

    wheels: Path | None = None
    model: Path | None = None
    firmware: Path | None = None
    settings: Path | None = None
    gateways: Path | None = None


def gather(parts: Parts, store: Store) -> dict[str, Any]:
    """The fields of a Release that the given parts fill."""
    readers = _wheels, _model, _firmware, _settings, _gateways
    given = zip(Parts._fields, parts, readers, strict=True)
    return {field: read(path, store) for field, path, read in given if path}


def _wheels(folder: Path, store: Store) -> tuple[File, ...]:
    paths = [path for path in _listed(folder) if path.suffix == ".whl"]
    try:
        wheels = [read_wheel(path, _name(path)) for path in paths]
        require_whole(wheels, None)
    except ReleaseError as error:
        raise InputError(folder, str(error)) from error
    seen: dict[object, Path] = {}
    for wheel, path in zip(wheels, paths, strict=True):
        tags = tuple(path.stem.split("-")[-3:])
        if (other := seen.setdefault((wheel.project, tags), path)) != path:
            raise InputError(folder, f"it has both {other.name} and {path.name}; remove one")
    return tuple(store(path.name, path.read_bytes()) for path in paths)


def _model(path: Path, store: Store) -> File:
    if problem := EventClassifier.load(path).problem:
        raise WavegateError(problem)
    return store("model.tflite", path.read_bytes())


def _firmware(folder: Path, store: Store) -> tuple[File, ...]:
    files = read_firmware(folder)
    return tuple(store(_name(folder / name), content) for name, content in files.items())


def _settings(path: Path, store: Store) -> File:
    return store("settings.json", msgspec.json.encode(load_overlay(path), order="deterministic"))


def _gateways(folder: Path, store: Store) -> dict[str, File]:
    """From FEEDER/SENSOR.toml, where %2F stands for a slash in a name."""
    files = {}
    for feeder in _listed(folder):
        for path in _listed(feeder) if feeder.is_dir() else [feeder]:
            if path == feeder or path.suffix.lower() != ".toml":
                raise InputError(path, "a gateway's settings belong in FEEDER/SENSOR.toml")
            names = (unicodedata.normalize("NFC", unquote(n)) for n in (feeder.name, path.stem))
            files[GatewayId(*names).login] = _settings(path, store)
    return files


def _listed(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def _name(path: Path) -> str:
    if not re.match(FILE_NAME, path.name):
        raise InputError(path, "its name may have only letters, digits and ._+!-")
    return path.name
