"""Which reports tell of the same event. Decisions only: no I/O."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from waveform.laplace import WINDOW_CYCLES
from waveform.report import Report
from waveform.timebase import NS_PER_S, to_ns

# A clock that may be out by more than this would otherwise join every event on its feeder.
MAX_UNCERTAINTY_NS = 2 * NS_PER_S
# Laplace phasors start this early, so a trigger that is no later has missed nothing.
_ON_TIME_CYCLES = 0.25


class Sighting(NamedTuple):
    """When one sensor saw an event, or for which instant it answered."""

    sensor: str
    onset_ns: int
    uncertainty_ns: int
    triggered: bool

    @classmethod
    def of(cls, sensor: str, report: Report) -> "Sighting":
        uncertainty_ns = min(abs(report.clock.uncertainty_ns), MAX_UNCERTAINTY_NS)
        return cls(sensor, report.onset_ns, uncertainty_ns, report.triggered)


def reach_ns(nominal_hz: float) -> int:
    """No report that bears on a new one's grouping lies further from it than this."""
    return 2 * (to_ns(WINDOW_CYCLES / nominal_hz) + 2 * MAX_UNCERTAINTY_NS)


def leading(sightings: Iterable[Sighting]) -> Sighting:
    """The one that dates the event: the trigger by which it had surely begun."""
    return min(sightings, key=lambda s: (not s.triggered, s.onset_ns + s.uncertainty_ns, s.sensor))


def find_event(
    new: Sighting, nearby: Iterable[tuple[int, Sighting]], nominal_hz: float
) -> int | None:
    """The id of the nearest event that `new` can belong to, or None if it starts another."""
    events = defaultdict(list)
    for event_id, sighting in nearby:
        events[event_id].append(sighting)
    matches = [
        (abs(new.onset_ns - leading(members).onset_ns), event_id)
        for event_id, members in events.items()
        if _can_join(new, members, nominal_hz)
    ]
    return min(matches)[1] if matches else None


def best_by_sensor(sightings: Sequence[Sighting], nominal_hz: float) -> dict[str, Sighting]:
    """For each sensor its trigger, unless that came late and it has since answered on time."""
    first = leading(sightings)
    worst_first = sorted(
        sightings,
        key=lambda s: (
            _on_time(s, first, nominal_hz),
            s.triggered,
            -abs(s.onset_ns - first.onset_ns),
        ),
    )
    return {sighting.sensor: sighting for sighting in worst_first}


def sensors_on_time(sightings: Sequence[Sighting], nominal_hz: float) -> set[str]:
    """Those whose report covers the event from its start. The others are asked."""
    first = leading(sightings)
    return {s.sensor for s in sightings if _on_time(s, first, nominal_hz)}


def _can_join(new: Sighting, members: Sequence[Sighting], nominal_hz: float) -> bool:
    # A gateway raises one event for one physical event, so its second trigger is another.
    if new.triggered and any(
        s.sensor == new.sensor and s.triggered and s.onset_ns != new.onset_ns for s in members
    ):
        return False
    # Onsets inside one window of the phasors could not be located apart anyway.
    return _within(new, leading(members), WINDOW_CYCLES / nominal_hz)


def _on_time(sighting: Sighting, first: Sighting, nominal_hz: float) -> bool:
    return _within(sighting, first, _ON_TIME_CYCLES / nominal_hz)


def _within(one: Sighting, other: Sighting, span_s: float) -> bool:
    slack_ns = to_ns(span_s) + one.uncertainty_ns + other.uncertainty_ns
    return abs(one.onset_ns - other.onset_ns) <= slack_ns
