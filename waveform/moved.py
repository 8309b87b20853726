"""Keeps the import paths of release 0.1.0 for the types that its entry points take and return."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "waveform.cycles": "waveform.transients.coarse_cycles",
    "waveform.health": "waveform.protocol.health",
    "waveform.laplace": "waveform.transients.laplace",
    "waveform.messages": "waveform.protocol.messages",
    "waveform.modal": "waveform.transients.modal",
    "waveform.mqtt": "waveform.protocol.mqtt",
    "waveform.packing": "waveform.arrays",
    "waveform.quality": "waveform.protocol.findings",
    "waveform.topics": "waveform.protocol.topics",
}


class _Forwarder:
    """A finder and loader that answers an old path with the module at its new one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_MOVED[module.__name__])


def keep_released_paths() -> None:
    sys.meta_path.append(_Forwarder())
