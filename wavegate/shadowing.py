"""Explains a failed import when a user's file has the name of one of wavegate's packages."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PACKAGES = (
    "waveform",
    "models",
    "calibration",
    "firmware_interface",
    "gateway",
    "locator",
    "bench",
)
_HOME = Path(__file__).resolve().parents[1]


@contextmanager
def explaining_shadows() -> Iterator[None]:
    """A file that is in no import's way is left alone, so nothing is checked beforehand."""
    try:
        yield
    except Exception as error:  # the user's file was run, and may have raised anything
        failed = (getattr(error, "name", None) or "").partition(".")[0]
        for name in sorted(_PACKAGES, key=lambda name: name != failed):
            if path := _shadow_of(name):
                raise ImportError(
                    f"{path} hides wavegate's own package {name!r}. Rename it, for example to "
                    f"my_{path.name}, or move it out of this folder."
                ) from error
        raise


def _shadow_of(name: str) -> Path | None:
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        origin = spec.origin if (spec := importlib.util.find_spec(name)) else None
    if origin is None or (path := Path(origin).resolve()).parent == _HOME / name:
        return None
    return path.parent if path.stem == "__init__" else path
