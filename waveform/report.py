"""The report: all that the locator learns from one sensor about one event."""

from collections.abc import Iterable
from typing import Annotated

import msgspec

from waveform.arrays import pack_complexes, pack_floats, require_finite
from waveform.events import EventKind, EventWindow, Step, Verdict, plain_steps
from waveform.limits import MAX_REPORT_BYTES, MAX_STEPS
from waveform.timebase import ClockQuality, to_ns
from waveform.transients.coarse_cycles import CoarseCycles, measure_cycles
from waveform.transients.distortion import clipped_slots, saturated_slots
from waveform.transients.inception import inception_s
from waveform.transients.laplace import LaplacePhasors, measure_laplace_phasors
from waveform.transients.modal import ModalPhasors, measure_modal_phasors

_DELIVERY_BYTES = 45  # round a report, with its version and id
_Slots = tuple[Annotated[int, msgspec.Meta(ge=0, le=5)], ...]
_Word = Annotated[str, msgspec.Meta(pattern=r"\A[a-z_]{0,32}\Z")]
_Steps = Annotated[tuple[Step, ...], msgspec.Meta(max_length=MAX_STEPS)]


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
    slots: _Slots
    steady_phasors: bytes
    noise_rms: bytes
    superimposed_peaks: bytes
    laplace: LaplacePhasors
    cycles: CoarseCycles = msgspec.field(default_factory=CoarseCycles)
    voltage_from_efield: bool = False  # then it was scaled to read nominal before the event
    modal: ModalPhasors = msgspec.field(default_factory=ModalPhasors)
    # Release 0.1.0 sends none of the rest, and ignores it.
    category: _Word = ""
    outcome: _Word | None = None  # of a fault, as far as the window shows
    steps: _Steps = ()  # no room on the wire: they come by `EventEnd`
    clipped: _Slots = ()  # beyond the ADC's range
    saturated: _Slots = ()  # currents whose CT saturated
    # From the onset to the main stage, if a faint start came first. None: it sends no excerpts.
    inception_s: Annotated[float, msgspec.Meta(ge=0, le=1)] | None = None

    def __post_init__(self) -> None:
        require_finite("steady phasors", self.steady_phasors, 12)
        require_finite("noise", self.noise_rms, 6)
        require_finite("peaks", self.superimposed_peaks, 6)

    @property
    def inception_ns(self) -> int:
        return self.onset_ns + to_ns(self.inception_s or 0.0)

    @property
    def all_steps(self) -> tuple[Step, ...]:
        """The steps that an `EventEnd` gave, or else those that the outcome implies."""
        return self.steps or plain_steps(self.outcome, self.duration_s, self.phases)

    def with_end(self, end: "EventEnd") -> "Report":
        """The report as it stands after the latest word on its event."""
        return msgspec.structs.replace(
            self,
            duration_s=None if end.outcome == "lasting" else end.duration_s,
            kind=end.kind or self.kind,
            confidence=end.confidence or self.confidence,
            phases=end.phases or self.phases,
            category=end.category or self.category,
            outcome=end.outcome or self.outcome,
            steps=end.steps or self.steps,
        )


class EventEnd(msgspec.Struct, frozen=True, array_like=True, tag="end"):
    """How a reported event ended. It is sent again, whole, after each further step.

    A released locator acknowledges no other kind of message about an event, and reads the first
    two fields. Of the rest, an empty one leaves the report's as it was. With the outcome
    `lasting` the fault has not ended after all, and the duration is the time so far.
    """

    onset_ns: int
    duration_s: float
    revision: Annotated[int, msgspec.Meta(ge=0, le=2**31 - 1)] = 0  # the highest one holds
    kind: EventKind | None = None
    confidence: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.0
    phases: Annotated[str, msgspec.Meta(pattern=r"\Aa?b?c?\Z")] = ""
    category: _Word = ""
    outcome: _Word | None = None
    steps: _Steps = ()


def final_reports(findings: Iterable[object]) -> list[Report]:
    """The reports among one sensor's findings, each as the last word on its event left it."""
    reports: dict[int, Report] = {}
    for finding in findings:
        if isinstance(finding, Report):
            reports[finding.onset_ns] = finding
        elif isinstance(finding, EventEnd) and finding.onset_ns in reports:
            reports[finding.onset_ns] = reports[finding.onset_ns].with_end(finding)
    return list(reports.values())


def make_report(
    window: EventWindow,
    verdict: Verdict,
    *,
    phases: str,
    duration_s: float | None,
    triggered: bool,
    category: str = "",
    outcome: str | None = None,
) -> Report:
    report = Report(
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
        category=category,
        outcome=outcome,
        clipped=clipped_slots(window),
        saturated=saturated_slots(window),
        inception_s=inception_s(window),
    )
    return within_limit(report)


def within_limit(report: Report) -> Report:
    """A locator refuses a larger one, so its weakest mode goes if its words are long."""
    if len(msgspec.msgpack.encode(report)) + _DELIVERY_BYTES <= MAX_REPORT_BYTES:
        return report
    return msgspec.structs.replace(report, modal=report.modal.without_weakest())
