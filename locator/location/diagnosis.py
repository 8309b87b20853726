"""What an event was, from the reports of all its sensors.

The sensors that the event's current passes know most. The others see a disturbance from outside,
but one of them may be the only one to lose its supply, or to lie beyond a broken conductor.
"""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from locator.location.answer import LocatedEvent
from models.verdict import final_verdict
from waveform.arrays import unpack_floats
from waveform.events import Step, category_of_kind, is_fault, kind_of_category
from waveform.report import Report
from waveform.timebase import to_iso, to_seconds

_CARRIES = 0.5  # of the largest added current; load beyond a fault changes by far less
# Each tells more than those after it. A sensor behind a recloser sees its trip, and the head
# sees only that the fault was cleared.
_BY_PROTECTION = "reclose_failed", "reclosed", "tripped", "cleared_elsewhere"
# A gateway has measured these from its breaker or its neutral, which the locator's model cannot.
_MEASURED = "earth_fault", "breaker_open", "breaker_close", "external_disturbance"


def what_happened(reports: Mapping[str, Report]) -> LocatedEvent:
    """An answer with no place. Reports come by sensor id, head first."""
    everything = list(reports.values())
    triggered = [report for report in everything if report.triggered] or everything
    clearest = max(triggered, key=peak_current_a)
    told = _best_account(everything, triggered, clearest)
    return LocatedEvent(
        onset=to_iso(clearest.onset_ns),
        kind=told.kind,
        confidence=told.confidence,
        phases=told.phases,
        duration_s=told.duration_s,
        category=_category(told),
        outcome=told.outcome,
        steps=told.all_steps,
    )


def peak_current_a(report: Report) -> float:
    return float(unpack_floats(report.superimposed_peaks)[3:].max())


def _best_account(everything: list[Report], triggered: list[Report], clearest: Report) -> Report:
    """The report that tells the event best, amended by what the others add."""
    least_a = _CARRIES * peak_current_a(clearest)
    carrying = [report for report in triggered if peak_current_a(report) >= least_a]
    protected = [report for report in carrying if report.outcome in _BY_PROTECTION]
    if protected:
        told = min(protected, key=lambda report: _BY_PROTECTION.index(report.outcome))
        return _with_supply_lost(told, everything)

    broken = [report for report in everything if report.category == "open_conductor"]
    if broken and _category(clearest) not in ("short_circuit", "incipient_fault"):
        return max(broken, key=lambda report: report.confidence)
    if clearest.category in _MEASURED:
        others = [r for r in triggered if r.category != "external_disturbance"]
        is_bystander = clearest.category == "external_disturbance"
        faults = [report for report in others if is_bystander and is_fault(_category(report))]
        return max(faults, key=peak_current_a, default=clearest)
    return _with_supply_lost(_with_pooled_verdict(clearest, everything), everything)


def _with_pooled_verdict(clearest: Report, everything: list[Report]) -> Report:
    kind, confidence = final_verdict(everything)
    if kind == clearest.kind:
        return replace(clearest, confidence=confidence)
    agreeing = [r for r in everything if r.kind == kind and r.category != "external_disturbance"]
    category = _category(agreeing[0]) if agreeing else category_of_kind(kind)
    outcome = None
    if is_fault(category):
        ended = "cleared_elsewhere" if category == "short_circuit" else "self_cleared"
        outcome = "lasting" if clearest.duration_s is None else ended
    return replace(
        clearest, kind=kind, confidence=confidence, category=category, outcome=outcome, steps=()
    )


def _with_supply_lost(told: Report, everything: Sequence[Report]) -> Report:
    """A fault after which a sensor is without supply was cut off, however short it was."""
    was_cleared = told.outcome in ("self_cleared", "cleared_elsewhere")
    if not was_cleared or _category(told) not in ("short_circuit", "incipient_fault"):
        return told
    told_as_cut = replace(
        told,
        kind=kind_of_category("short_circuit"),
        category="short_circuit",
        outcome="cleared_elsewhere",
    )
    cut_off = [r for r in everything if any(step.kind == "trip" for step in r.steps)]
    if not cut_off:
        is_phase_dead = any(
            report.category == "open_conductor" and report.phases in told.phases
            for report in everything
        )
        return told_as_cut if is_phase_dead else told

    witness = max(cut_off, key=lambda report: len(report.steps))
    lag_s = to_seconds(witness.onset_ns - told.onset_ns)
    later = [
        Step(step.kind, max(0.0, step.after_s + lag_s), step.phases)
        for step in witness.steps
        if step.kind in ("trip", "reclose")
    ]
    if len(later) == 1 and later[0].phases != "abc":  # a fuse
        return told_as_cut
    ended_open = "tripped" if all(step.kind == "trip" for step in later) else "reclose_failed"
    outcome = "reclosed" if later[-1].kind == "reclose" else ended_open
    return replace(told_as_cut, outcome=outcome, steps=(told.all_steps[0], *later))


def _category(report: Report) -> str:
    return report.category or category_of_kind(report.kind)
