"""What `analyze` finds in a record. Times count from the record's first sample."""

from collections.abc import Iterable
from typing import TypeVar

import msgspec

from waveform.events import EventKind, Step, category_of_kind
from waveform.protocol import findings as quality
from waveform.protocol.messages import Finding
from waveform.report import final_reports
from waveform.timebase import to_seconds

_Entry = TypeVar("_Entry", bound=msgspec.Struct)


class Event(msgspec.Struct, frozen=True):
    onset_s: float
    duration_s: float | None  # None for a change that lasts
    kind: EventKind
    confidence: float
    phases: str
    category: str = "other"
    outcome: str | None = None  # of a fault
    steps: tuple[Step, ...] = ()


class VoltageEvent(msgspec.Struct, frozen=True):
    kind: quality.VoltageEventKind
    onset_s: float
    duration_s: float | None
    magnitude_pu: float
    phases: str
    type: quality.SagType | None
    phase_jump_deg: float | None
    cause: quality.Cause | None
    itic: quality.IticRegion


class Oscillation(msgspec.Struct, frozen=True):
    quantity: quality.OscillatingQuantity
    frequency_hz: float
    amplitude_pu: float
    growth_per_s: float
    onset_s: float
    partner_hz: float | None


class PhasorMode(msgspec.Struct, frozen=True):
    signal: quality.ModeSignal
    frequency_hz: float
    amplitude: float
    growth_per_s: float
    damping_ratio: float
    onset_s: float
    alarm: bool


class Analysis(msgspec.Struct, frozen=True):
    """Its JSON form is what `wavegate analyze --json` prints."""

    path: str
    start: str  # ISO 8601
    sample_rate_hz: float
    samples: int
    frequency_hz: float  # before the first event; nominal where there is no live wave
    channels: dict[str, str]  # the record's name for each of VA to IC that was used
    events: list[Event]
    voltage_events: list[VoltageEvent]
    oscillations: list[Oscillation]
    modes: list[PhasorMode]
    warnings: list[str]


def events_of(findings: list[Finding], start_ns: int) -> list[Event]:
    return [
        Event(
            to_seconds(report.onset_ns - start_ns),
            report.duration_s,
            report.kind,
            report.confidence,
            report.phases,
            report.category or category_of_kind(report.kind),
            report.outcome,
            report.all_steps,
        )
        for report in final_reports(findings)
    ]


def entries_of(
    findings: Iterable[Finding],
    start_ns: int,
    found: type[quality.QualityFinding],
    entry: type[_Entry],
) -> list[_Entry]:
    """The findings of one type, each as the entry that has the same field names."""
    latest = quality.latest_versions(f for f in findings if isinstance(f, found))
    shared = [name for name in entry.__struct_fields__ if name != "onset_s"]
    return [
        entry(
            onset_s=to_seconds(finding.time_ns - start_ns),
            **{name: getattr(finding, name) for name in shared},
        )
        for finding in latest
    ]
