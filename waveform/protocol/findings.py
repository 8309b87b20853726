"""Power-quality findings, as they travel upstream. Each is stored under its `time_ns`.

What lasts is sent when it is recognised, when it changes, and with its final figures when it ends.
All versions have the same `key`. `alarms` says which of them holds.
"""

import math
from collections.abc import Iterable
from typing import Annotated, Literal

import msgspec

from waveform.signals import Phase

VoltageEventKind = Literal["sag", "swell", "interruption"]
SagType = Literal["A", "B", "C", "D", "E", "F", "G"]
Cause = Literal["upstream", "downstream"]
IticRegion = Literal["no_interruption", "no_damage", "prohibited"]
OscillatingQuantity = Literal["current", "voltage"]
ModeSignal = Literal["active_power", "voltage", "current"]

HIGHEST_HARMONIC = 50  # the usual range of a power-quality instrument
_Component = Annotated[int, msgspec.Meta(ge=0, le=2**31 - 1)]
_Revision = Annotated[int, msgspec.Meta(ge=0, le=2**31 - 1)]
_Harmonics = Annotated[
    tuple[Annotated[int, msgspec.Meta(ge=0, le=65_535)], ...],
    msgspec.Meta(max_length=HIGHEST_HARMONIC - 1),
]


class _Finite(msgspec.Struct, frozen=True, array_like=True):
    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            value = getattr(self, name)
            if isinstance(value, float) and not math.isfinite(value):
                raise ValueError(f"{name} must be a finite number")


class VoltageEvent(_Finite, frozen=True, tag="voltage_event"):
    """A sag, swell or interruption, across all its phases."""

    time_ns: int
    kind: VoltageEventKind
    duration_s: float | None  # None while it lasts, or if its end was not seen
    magnitude_pu: float  # the extreme one-cycle RMS
    phases: Annotated[str, msgspec.Meta(pattern=r"\Aa?b?c?\Z")]
    # For a sag measured on three phases. To msgspec, "type" is the name of the tag.
    type: SagType | None = msgspec.field(default=None, name="sag_type")
    phase_jump_deg: float | None = None  # of the worst phase; negative is a lag
    cause: Cause | None = None  # downstream is where positive current flows to
    itic: IticRegion = "no_interruption"
    final: bool = True
    revision: _Revision = 0

    @property
    def key(self) -> str:
        # A swell can begin at the same instant as a sag, but an interruption cannot.
        return f"{'swell' if self.kind == 'swell' else 'sag'}:{self.time_ns}"


class Oscillation(_Finite, frozen=True, tag="oscillation"):
    """A sub- or super-synchronous component of one quantity.

    The components of one resonance (f and its mirror 2 f0 - f, in current and in voltage) share
    their `time_ns`: they are one alarm.
    """

    time_ns: int
    cleared_ns: int | None  # when it faded or the signal ended; None while it lasts
    quantity: OscillatingQuantity
    frequency_hz: float
    amplitude_pu: float  # the largest so far, relative to the quantity's fundamental
    growth_per_s: float
    partner_hz: float | None = None  # the mirror component, if that is there too
    component: _Component = 0  # tells apart those that share a time
    revision: _Revision = 0
    end_seen: bool = True  # if not, `cleared_ns` is only a time at which it still lasted

    @property
    def final(self) -> bool:
        return self.cleared_ns is not None

    @property
    def key(self) -> str:
        return f"oscillation:{self.time_ns}:{self.component}"


class ModeFinding(_Finite, frozen=True, tag="mode"):
    """An oscillation mode of the phasor stream. One that grows is an alarm."""

    time_ns: int
    signal: ModeSignal
    frequency_hz: float
    amplitude: float  # the largest so far, in watts, volts or amps
    growth_per_s: float
    damping_ratio: float
    alarm: bool
    cleared_ns: int | None = None  # when it faded or the signal ended; None while it lasts
    component: _Component = 0  # tells apart those that share a time
    revision: _Revision = 0
    end_seen: bool = True  # if not, `cleared_ns` is only a time at which it still lasted

    @property
    def final(self) -> bool:
        return self.cleared_ns is not None

    @property
    def key(self) -> str:
        return f"mode:{self.time_ns}:{self.component}"


class Spread(_Finite, frozen=True):
    """The 10- or 12-cycle values of one interval. For an RMS value, `mean` is their RMS."""

    low: float
    mean: float
    high: float


class ChannelSummary(_Finite, frozen=True):
    """One phase of a quantity, in volts or amps."""

    phase: Phase
    rms: Spread
    thd_percent: float | None  # None on a dead channel
    phasor_rms: float
    phasor_deg: float  # against a cosine at the nominal frequency that peaks on each UTC second


class QuantitySummary(_Finite, frozen=True):
    """The voltages, or the currents, of one interval."""

    channels: Annotated[tuple[ChannelSummary, ...], msgspec.Meta(max_length=3)]
    unbalance_percent: float | None  # negative over positive sequence; None without three phases
    harmonics_bp: _Harmonics  # from the 2nd up, worst phase, in 0.01 % of the fundamental


class SteadySummary(_Finite, frozen=True, tag="steady"):
    """The steady values of the interval that starts at `time_ns`. None marks what is not there."""

    time_ns: int
    interval_s: float  # the time measured, which a gap shortens
    frequency_hz: Spread | None
    voltage: QuantitySummary | None = None
    current: QuantitySummary | None = None
    active_power_w: Spread | None = None  # all phases together
    reactive_power_var: Spread | None = None  # of the fundamental; positive when current lags
    phasor_ns: int = 0  # the instant of the channels' phasors
    flagged: bool = False  # a sag, swell or interruption fell in the interval

    @property
    def final(self) -> bool:
        return True

    @property
    def key(self) -> str:
        return f"steady:{self.time_ns}"


QualityFinding = VoltageEvent | Oscillation | ModeFinding | SteadySummary


def latest_versions(findings: Iterable[QualityFinding]) -> list[QualityFinding]:
    """One entry for each key, the final version if there is one, in order of time."""
    latest: dict[str, QualityFinding] = {}
    for finding in findings:
        if finding.final or not latest.get(finding.key, finding).final:
            latest[finding.key] = finding
    return sorted(latest.values(), key=lambda finding: finding.time_ns)
