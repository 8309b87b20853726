"""What an event was, from the reports of all its sensors."""

from collections.abc import Mapping

from locator.location.answer import LocatedEvent
from models.verdict import final_verdict
from waveform.arrays import unpack_floats
from waveform.events import category_of_kind
from waveform.report import Report
from waveform.timebase import to_iso


def what_happened(reports: Mapping[str, Report]) -> LocatedEvent:
    """An answer with no place. Reports come by sensor id, head first."""
    verdict = final_verdict(list(reports.values()))
    triggered = [report for report in reports.values() if report.triggered]
    clearest = max(triggered or reports.values(), key=peak_current_a)
    return LocatedEvent(
        onset=to_iso(clearest.onset_ns),
        kind=verdict.kind,
        confidence=verdict.confidence,
        phases=clearest.phases,
        duration_s=clearest.duration_s,
        category=category_of_kind(verdict.kind),
        outcome=clearest.outcome,
        steps=clearest.all_steps,
    )


def peak_current_a(report: Report) -> float:
    return float(unpack_floats(report.superimposed_peaks)[3:].max())
