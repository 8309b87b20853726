"""The report: all that the locator learns from one sensor about one event."""

from typing import Annotated

import msgspec

from waveform.arrays import pack_complexes, pack_floats, require_finite
from waveform.events import EventKind, EventWindow, Verdict
from waveform.timebase import ClockQuality
from waveform.transients.coarse_cycles import CoarseCycles, measure_cycles
from waveform.transients.laplace import LaplacePhasors, measure_laplace_phasors
from waveform.transients.modal import ModalPhasors, measure_modal_phasors


class Report(msgspec.Struct, frozen=True, array_like=True, tag="report"):
    """Packed arrays have six slots, VA to IC. `slots` says which of them were measured."""

    onset_ns: int
    clock: ClockQuality
    triggered: bool  # false when the locator asked for this instant
    kind: EventKind
    confidence: float
    phases: Annotated[str, msgspec.Meta(pattern=r"\Aa?b?c?\Z")]
    duration_s: float | None  # None for a change that lasts
    rate_hz: Annotated[float, msgspec.Meta(gt=0)]
    frequency_hz: Annotated[float, msgspec.Meta(gt=0)]
    slots: tuple[Annotated[int, msgspec.Meta(ge=0, le=5)], ...]
    steady_phasors: bytes
    noise_rms: bytes
    superimposed_peaks: bytes
    laplace: LaplacePhasors
    cycles: CoarseCycles = msgspec.field(default_factory=CoarseCycles)
    voltage_from_efield: bool = False  # then it was scaled to read nominal before the event
    modal: ModalPhasors = msgspec.field(default_factory=ModalPhasors)

    def __post_init__(self) -> None:
        require_finite("steady phasors", self.steady_phasors, 12)
        require_finite("noise", self.noise_rms, 6)
        require_finite("peaks", self.superimposed_peaks, 6)


class EventEnd(msgspec.Struct, frozen=True, array_like=True, tag="end"):
    """A change that was reported as lasting has ended."""

    onset_ns: int
    duration_s: float


def make_report(
    window: EventWindow, verdict: Verdict, *, phases: str, duration_s: float | None, triggered: bool
) -> Report:
    return Report(
        onset_ns=window.onset_ns,
        clock=window.clock,
        triggered=triggered,
        kind=verdict.kind,
        confidence=verdict.confidence,
        phases=phases,
        duration_s=duration_s,
        rate_hz=window.layout.rate_hz,
        frequency_hz=window.frequency_hz,
        slots=tuple(sorted(window.layout.slots())),
        steady_phasors=pack_complexes(window.in_six_slots(window.steady_phasors)),
        noise_rms=pack_floats(window.in_six_slots(window.noise_rms)),
        superimposed_peaks=pack_floats(window.in_six_slots(abs(window.superimposed).max(axis=1))),
        laplace=measure_laplace_phasors(window),
        cycles=measure_cycles(window),
        voltage_from_efield=window.voltage_from_efield,
        modal=measure_modal_phasors(window),
    )
