"""What an operator may set about power quality."""

from typing import Annotated, Literal

import msgspec

PhasorMethod = Literal["kalman", "hilbert"]
_BelowOne = Annotated[float, msgspec.Meta(gt=0, lt=1)]


class QualitySettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    summary_interval_s: Annotated[float, msgspec.Meta(ge=1, le=86_400)] = 600.0  # IEC 61000-4-30

    # The customary limits of power-quality meters, with 2 % of hysteresis.
    sag_pu: _BelowOne = 0.9
    swell_pu: Annotated[float, msgspec.Meta(gt=1, le=10)] = 1.1
    interruption_pu: _BelowOne = 0.1
    hysteresis_pu: Annotated[float, msgspec.Meta(ge=0, le=0.1)] = 0.02
    sag_phasors: PhasorMethod = "kalman"

    # Lower thresholds find weaker oscillations, here and for modes, but raise more false alarms.
    resonance: bool = True
    oscillation_pu: _BelowOne = 0.005  # of the fundamental
    oscillation_offset_hz: Annotated[float, msgspec.Meta(ge=4, le=40)] = 5.0  # from the fundamental

    modes: bool = True
    mode_pu: _BelowOne = 0.01  # of the apparent power, or of the voltage or current
    mode_window_s: Annotated[float, msgspec.Meta(ge=4, le=60)] = 10.0
    mode_polish: bool = True

    def __post_init__(self) -> None:
        if self.interruption_pu >= self.sag_pu:
            raise ValueError("interruption_pu must be below sag_pu")
        if not self.sag_pu + self.hysteresis_pu < 1 < self.swell_pu - self.hysteresis_pu:
            raise ValueError("hysteresis_pu is so wide that an event would not end at 1 pu")
