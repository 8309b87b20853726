"""The calibration file: each channel's gain, offset, polarity and delay, and e-field coupling."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np

from waveform.errors import InputError
from waveform.files.toml import load_toml

CALIBRATION_VERSION = 1
_MAX_COUPLING_CONDITION = 50.0  # undoing the coupling can amplify errors by this factor

_Row = tuple[float, float, float]


class ChannelCalibration(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """true(t) = polarity * gain * (measured(t + delay) - offset)"""

    name: str
    gain: Annotated[float, msgspec.Meta(gt=0, lt=1e9)] = 1.0
    offset: Annotated[float, msgspec.Meta(gt=-1e9, lt=1e9)] = 0.0  # in the channel's own unit
    polarity: Literal[1, -1] = 1
    delay_us: Annotated[float, msgspec.Meta(ge=-5_000, le=5_000)] = 0.0


class Calibration(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    version: int = CALIBRATION_VERSION
    channels: tuple[ChannelCalibration, ...] = msgspec.field(name="channel", default=())
    # Row k: how much of phases a, b and c the e-field sensor of phase k picks up.
    coupling: tuple[_Row, _Row, _Row] | None = None

    def __post_init__(self) -> None:
        if self.version != CALIBRATION_VERSION:
            raise ValueError(f"version {self.version} is unknown; this release reads version 1")
        names = [channel.name for channel in self.channels]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"channel {min(repeated)!r} is listed twice")
        if self.coupling is not None:
            matrix = np.array(self.coupling)
            if not np.isfinite(matrix).all() or np.linalg.cond(matrix) > _MAX_COUPLING_CONDITION:
                raise ValueError("the coupling is too strong to tell the phases apart")


def load_calibration(path: Path) -> Calibration:
    calibration = load_toml(path, Calibration)
    if not calibration.channels and calibration.coupling is None:
        raise InputError(path, "it has no [[channel]] and no coupling; was it cut short?")
    return calibration


def calibration_text(calibration: Calibration) -> str:
    import tomlkit  # which a running gateway need not load

    fields = {key: value for key, value in msgspec.to_builtins(calibration).items() if value}
    return "# true(t) = polarity * gain * (measured(t + delay) - offset)\n" + tomlkit.dumps(fields)
