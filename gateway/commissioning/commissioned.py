"""The load angle at commissioning, against which `doctor` judges a later reversal.

With all voltages or all currents reversed, power seems to flow toward the source. One record
cannot tell that from real generation, but the change since commissioning shows.
"""

import contextlib
from pathlib import Path

import msgspec

from waveform.errors import InputError
from waveform.files.atomic import write_atomically
from waveform.files.documents import read_versioned

COMMISSIONED_VERSION = 1
_FILE = "commissioned.json"


class _Version(msgspec.Struct, frozen=True, kw_only=True):
    version: int = COMMISSIONED_VERSION


class _Commissioned(_Version, frozen=True):
    lag_deg: float  # of the currents behind their voltages


def commissioned_lag_deg(state: Path) -> float | None:
    """None if there is no readable file, so that the next sound check writes it anew."""
    with contextlib.suppress(OSError, InputError):
        return read_versioned(state / _FILE, _Commissioned, _Version, COMMISSIONED_VERSION).lag_deg
    return None


def commission(state: Path, lag_deg: float) -> None:
    """A folder that cannot be written is a fault of its own, which `doctor` has reported."""
    with contextlib.suppress(OSError):
        state.mkdir(parents=True, exist_ok=True)
        write_atomically(state / _FILE, msgspec.json.encode(_Commissioned(round(lag_deg, 1))))
