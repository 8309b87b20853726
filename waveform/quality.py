"""Power-quality findings, as they travel upstream. Each has the `time_ns` it is filed under."""

from typing import Literal

import msgspec


class VoltageEvent(msgspec.Struct, frozen=True, array_like=True, tag="voltage_event"):
    """A sag, swell or interruption, across all its phases."""

    time_ns: int
    kind: Literal["sag", "swell", "interruption"]
    duration_s: float | None
    magnitude_pu: float
    phases: str


class Oscillation(msgspec.Struct, frozen=True, array_like=True, tag="oscillation"):
    """A sub- or super-synchronous component. It is sent when raised, and again when cleared."""

    time_ns: int
    cleared_ns: int | None
    quantity: Literal["current", "voltage"]
    frequency_hz: float
    amplitude_pu: float
    growth_per_s: float


class ModeFinding(msgspec.Struct, frozen=True, array_like=True, tag="mode"):
    """An oscillation mode of the phasor stream. One that grows is an alarm."""

    time_ns: int
    signal: str
    frequency_hz: float
    amplitude: float
    growth_per_s: float
    damping_ratio: float
    alarm: bool


class SteadySummary(msgspec.Struct, frozen=True, array_like=True, tag="steady"):
    """The steady values of one reporting interval."""

    time_ns: int
    interval_s: float
    frequency_hz: float


QualityFinding = VoltageEvent | Oscillation | ModeFinding | SteadySummary
