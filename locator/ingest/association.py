"""Event association: which reports tell of one event, and when it has heard enough."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from locator.config import TimingConfig
from locator.feeder.model import Feeder
from locator.storage import pending, reports
from locator.storage.database import Sql
from locator.storage.triggers import (
    MAX_UNCERTAINTY_NS,
    Trigger,
    best_by_sensor,
    leading,
    sensors_on_time,
    within,
)
from waveform.protocol.topics import GatewayId
from waveform.report import EventEnd
from waveform.timebase import to_ns
from waveform.transients.laplace import WINDOW_CYCLES


def reach_ns(nominal_hz: float) -> int:
    """No report that bears on a new one's grouping lies further from it than this."""
    return 2 * (to_ns(WINDOW_CYCLES / nominal_hz) + 2 * MAX_UNCERTAINTY_NS)


def find_event(
    new: Trigger, nearby: Iterable[tuple[int, Trigger]], nominal_hz: float
) -> int | None:
    """The id of the nearest event that `new` can belong to, or None if it starts another."""
    events = defaultdict(list)
    for event_id, trigger in nearby:
        events[event_id].append(trigger)
    matches = [
        (abs(new.onset_ns - leading(members).onset_ns), event_id)
        for event_id, members in events.items()
        if _can_join(new, members, nominal_hz)
    ]
    return min(matches)[1] if matches else None


def _can_join(new: Trigger, members: Sequence[Trigger], nominal_hz: float) -> bool:
    # A gateway raises one event for one physical event, so its second trigger is another.
    if new.triggered and any(
        s.sensor == new.sensor and s.triggered and s.onset_ns != new.onset_ns for s in members
    ):
        return False
    # Onsets inside one window of the phasors could not be located apart anyway.
    return within(new, leading(members), WINDOW_CYCLES / nominal_hz)


def quiet_sensors(feeder: Feeder, triggers: Sequence[Trigger]) -> set[str]:
    return {s.id for s in feeder.sensors} - sensors_on_time(triggers, feeder.frequency_hz)


def review(
    sql: Sql, feeder: Feeder, event_id: int, triggers: Sequence[Trigger], now_ns: int
) -> set[str]:
    """End an event's wait if no answer is to be expected. Return the sensors still worth asking."""
    quiet = quiet_sensors(feeder, triggers)
    declined, offline = (
        pending.excused_sensors(sql, event_id, feeder.name) if quiet else (set(), set())
    )
    if quiet <= declined | offline:
        pending.hasten_event(sql, event_id, now_ns)
    if quiet <= declined:
        pending.close_inquiry(sql, event_id)
    return quiet - declined  # one that is offline may be back before its ring has forgotten


class EventAssociator:
    """Works on one feeder, inside its caller's transaction."""

    def __init__(self, sql: Sql, feeder: Feeder, timing: TimingConfig, now_ns: int) -> None:
        self._sql = sql
        self._feeder = feeder
        self._now_ns = now_ns
        # Reports of one event come close together, so a moment's wait saves requests and work.
        self._soon_ns = now_ns + to_ns(timing.ask_after_s)
        self._deadline_ns = now_ns + to_ns(timing.locate_after_s)

    def add_report(self, delivery_id: bytes, new: Trigger, message: bytes) -> bool:
        """False for a repeat."""
        nearby = self._near(new.onset_ns)
        if any(f.delivery_id == delivery_id and f.trigger.sensor == new.sensor for f in nearby):
            return False
        filed = [(f.event_id, f.trigger) for f in nearby]
        event_id = find_event(new, filed, self._feeder.frequency_hz)
        if event_id is None:
            event_id = self._open(new)
        else:
            self._join(event_id, [s for owner, s in filed if owner == event_id], new)
        entry = reports.StoredTrigger(event_id, delivery_id, new)
        reports.add_report(self._sql, self._feeder.name, entry, message, self._now_ns)
        return True

    def add_end(self, sensor: str, end: EventEnd) -> bool:
        """False for a repeat."""
        if not reports.add_end(self._sql, GatewayId(self._feeder.name, sensor), end, self._now_ns):
            return False
        for filed in reports.triggers_near(self._sql, self._feeder.name, end.onset_ns, 0):
            if filed.trigger.sensor == sensor:
                pending.reopen_event(self._sql, filed.event_id, self._feeder.name, self._soon_ns)
        return True

    def add_no_samples(self, sensor: str, instant_ns: int) -> None:
        nearby = self._near(instant_ns)
        for event_id in {f.event_id for f in nearby}:
            members = [f.trigger for f in nearby if f.event_id == event_id]
            if leading(members).onset_ns == instant_ns:
                pending.decline(self._sql, event_id, sensor)
                review(self._sql, self._feeder, event_id, members, self._now_ns)

    def _near(self, instant_ns: int) -> list[reports.StoredTrigger]:
        reach = reach_ns(self._feeder.frequency_hz)
        return reports.triggers_near(self._sql, self._feeder.name, instant_ns, reach)

    def _open(self, first: Trigger) -> int:
        if not quiet_sensors(self._feeder, [first]):
            return pending.open_event(self._sql, self._feeder.name, self._now_ns)
        event_id = pending.open_event(self._sql, self._feeder.name, self._deadline_ns)
        self._start_asking(event_id)
        return event_id

    def _join(self, event_id: int, members: list[Trigger], new: Trigger) -> None:
        everyone = [*members, new]
        nominal_hz = self._feeder.frequency_hz
        if best_by_sensor(everyone, nominal_hz) == best_by_sensor(members, nominal_hz):
            return  # such as the answer of a sensor whose own trigger has arrived meanwhile
        pending.reopen_event(self._sql, event_id, self._feeder.name, self._soon_ns)
        quiet = quiet_sensors(self._feeder, everyone)
        if quiet - quiet_sensors(self._feeder, members):  # it began earlier than they had seen
            self._start_asking(event_id)
        elif not (quiet and new.triggered):  # more triggers are likely, and asking reviews anyway
            review(self._sql, self._feeder, event_id, everyone, self._now_ns)

    def _start_asking(self, event_id: int) -> None:
        inquiry = pending.Inquiry(event_id, self._feeder.name, rounds=0)
        pending.schedule_inquiry(self._sql, inquiry, self._soon_ns)
