"""One fault is one event, though a sensor may trigger anew on its trip or its reclose.

Such a sensor did not carry the fault, or runs release 0.1.0. Another's `EventEnd` says when each
step came, and a report of that moment is kept with the fault as a report of a step.
"""

from collections.abc import Iterable, Iterator

from locator.storage import events, pending, reports
from locator.storage.database import Sql
from locator.storage.reports import FaultSequence
from locator.storage.triggers import MAX_UNCERTAINTY_NS, Trigger, leading, within
from waveform.report import Report
from waveform.timebase import to_ns
from waveform.transients.laplace import WINDOW_CYCLES

_LONGEST_DEAD_TIME_NS = to_ns(180)  # reclosers are seldom set to wait longer


def window_ns(nominal_hz: float) -> int:
    """No report that affects a new one's association lies further from it than this."""
    return 2 * (to_ns(WINDOW_CYCLES / nominal_hz) + 2 * MAX_UNCERTAINTY_NS)


def may_be_a_step(report: Report) -> bool:
    """A gateway that follows sequences would have put a fault into its own, were it part of one."""
    return not (report.triggered and report.category and report.kind == "permanent_fault")


def fault_with_step_at(sql: Sql, feeder: str, new: Trigger, nominal_hz: float) -> int | None:
    """The id of the event that had a step when a sensor saw something."""
    since_ns = new.onset_ns - window_ns(nominal_hz)
    known = reports.sequences_between(sql, feeder, since_ns, new.onset_ns)
    return next((s.event_id for s in known if _is_a_step(new, s, nominal_hz)), None)


def is_reclose_awaited(sql: Sql, feeder: str, instant_ns: int, event_id: int) -> bool:
    """Whether, as far as is known yet, another event had lately left a breaker open."""
    known = reports.sequences_between(sql, feeder, instant_ns - _LONGEST_DEAD_TIME_NS, instant_ns)
    return any(s.steps[-1].kind == "trip" and s.event_id != event_id for s in known)


def absorb_steps(
    sql: Sql, feeder: str, sequence: FaultSequence, nominal_hz: float
) -> Iterator[events.StoredEvent]:
    """Take in the events that were opened for a fault's steps. Yield those already located."""
    candidates = {
        near.event_id
        for step in _as_triggers(sequence)
        for near in reports.triggers_near(sql, feeder, step.onset_ns, window_ns(nominal_hz))
        if near.event_id != sequence.event_id
        and not near.is_of_step
        and within(near.trigger, step, WINDOW_CYCLES / nominal_hz)
    }
    if not candidates:
        return
    located = events.events_by_id(sql, sorted(candidates))
    for event_id, stored in reports.reports_of(sql, sorted(candidates)).items():
        event = located.get(event_id)
        if (
            _is_a_step(leading(entry.trigger for entry in stored), sequence, nominal_hz)
            and all(may_be_a_step(entry.report) for entry in stored)
            and (event is None or events.delete_unlabelled(sql, event_id))
        ):
            reports.move_to_fault(sql, event_id, sequence.event_id)
            pending.close_events(sql, [event_id])
            pending.stop_requests(sql, event_id)
            yield from filter(None, [event])


def _is_a_step(trigger: Trigger, sequence: FaultSequence, nominal_hz: float) -> bool:
    return trigger.onset_ns > sequence.trigger.onset_ns and any(
        within(trigger, step, WINDOW_CYCLES / nominal_hz) for step in _as_triggers(sequence)
    )


def _as_triggers(sequence: FaultSequence) -> Iterable[Trigger]:
    """Each step after the onset, by the clock of the sensor that saw it."""
    first = sequence.trigger
    later = (step for step in sequence.steps if step.after_s > 0)
    return (first._replace(onset_ns=first.onset_ns + to_ns(step.after_s)) for step in later)
