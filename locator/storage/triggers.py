"""When each sensor saw an event, and which of a sensor's reports to use. No I/O."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from waveform.report import Report
from waveform.timebase import NS_PER_S, to_ns

# A clock that may be out by more than this would otherwise join every event on its feeder.
MAX_UNCERTAINTY_NS = 2 * NS_PER_S
# Laplace phasors start this early, so a trigger that is no later has missed nothing.
_ON_TIME_CYCLES = 0.25


class Trigger(NamedTuple):
    """When one sensor saw an event, or for which instant it answered."""

    sensor: str
    onset_ns: int
    uncertainty_ns: int
    triggered: bool

    @classmethod
    def of(cls, sensor: str, report: Report) -> "Trigger":
        uncertainty_ns = min(abs(report.clock.uncertainty_ns), MAX_UNCERTAINTY_NS)
        return cls(sensor, report.onset_ns, uncertainty_ns, report.triggered)


def leading(triggers: Iterable[Trigger]) -> Trigger:
    """The trigger that dates the event: the earliest, once its clock uncertainty is added."""
    return min(triggers, key=lambda s: (not s.triggered, s.onset_ns + s.uncertainty_ns, s.sensor))


def best_by_sensor(triggers: Sequence[Trigger], nominal_hz: float) -> dict[str, Trigger]:
    """For each sensor its trigger, unless that came late and it has since answered on time."""
    first = leading(triggers)
    worst_first = sorted(
        triggers,
        key=lambda s: (
            _on_time(s, first, nominal_hz),
            s.triggered,
            -abs(s.onset_ns - first.onset_ns),
        ),
    )
    return {trigger.sensor: trigger for trigger in worst_first}


def sensors_on_time(triggers: Sequence[Trigger], nominal_hz: float) -> set[str]:
    """Those whose report covers the event from its start. The others get a report request."""
    first = leading(triggers)
    return {s.sensor for s in triggers if _on_time(s, first, nominal_hz)}


def _on_time(trigger: Trigger, first: Trigger, nominal_hz: float) -> bool:
    return within(trigger, first, _ON_TIME_CYCLES / nominal_hz)


def within(one: Trigger, other: Trigger, span_s: float) -> bool:
    slack_ns = to_ns(span_s) + one.uncertainty_ns + other.uncertainty_ns
    return abs(one.onset_ns - other.onset_ns) <= slack_ns
