"""Files reports under events, and decides when an event has heard enough to be located."""

from collections.abc import Sequence

from locator.config import TimingConfig
from locator.feeder.model import Feeder
from locator.grouping import (
    Sighting,
    best_by_sensor,
    find_event,
    leading,
    reach_ns,
    sensors_on_time,
)
from locator.storage import pending, reports
from locator.storage.database import Sql
from waveform.report import EventEnd
from waveform.timebase import to_ns
from waveform.topics import GatewayId


def quiet_sensors(feeder: Feeder, sightings: Sequence[Sighting]) -> set[str]:
    return {s.id for s in feeder.sensors} - sensors_on_time(sightings, feeder.frequency_hz)


def review(
    sql: Sql, feeder: Feeder, event_id: int, sightings: Sequence[Sighting], now_ns: int
) -> set[str]:
    """End an event's wait if no answer is to be expected. Return the sensors still worth asking."""
    quiet = quiet_sensors(feeder, sightings)
    declined, offline = (
        pending.excused_sensors(sql, event_id, feeder.name) if quiet else (set(), set())
    )
    if quiet <= declined | offline:
        pending.hasten_event(sql, event_id, now_ns)
    if quiet <= declined:
        pending.close_inquiry(sql, event_id)
    return quiet - declined  # one that is offline may be back before its ring has forgotten


class Filing:
    """Works on one feeder, inside its caller's transaction."""

    def __init__(self, sql: Sql, feeder: Feeder, timing: TimingConfig, now_ns: int) -> None:
        self._sql = sql
        self._feeder = feeder
        self._now_ns = now_ns
        # Reports of one event come close together, so a moment's wait saves requests and work.
        self._soon_ns = now_ns + to_ns(timing.ask_after_s)
        self._deadline_ns = now_ns + to_ns(timing.locate_after_s)

    def add_report(self, delivery_id: bytes, new: Sighting, message: bytes) -> bool:
        """False for a repeat."""
        nearby = self._near(new.onset_ns)
        if any(f.delivery_id == delivery_id and f.sighting.sensor == new.sensor for f in nearby):
            return False
        filed = [(f.event_id, f.sighting) for f in nearby]
        event_id = find_event(new, filed, self._feeder.frequency_hz)
        if event_id is None:
            event_id = self._open(new)
        else:
            self._join(event_id, [s for owner, s in filed if owner == event_id], new)
        entry = reports.FiledSighting(event_id, delivery_id, new)
        reports.add_report(self._sql, self._feeder.name, entry, message, self._now_ns)
        return True

    def add_end(self, sensor: str, end: EventEnd) -> bool:
        """False for a repeat."""
        if not reports.add_end(self._sql, GatewayId(self._feeder.name, sensor), end, self._now_ns):
            return False
        for filed in reports.sightings_near(self._sql, self._feeder.name, end.onset_ns, 0):
            if filed.sighting.sensor == sensor:
                pending.reopen_event(self._sql, filed.event_id, self._feeder.name, self._soon_ns)
        return True

    def add_no_samples(self, sensor: str, instant_ns: int) -> None:
        nearby = self._near(instant_ns)
        for event_id in {f.event_id for f in nearby}:
            members = [f.sighting for f in nearby if f.event_id == event_id]
            if leading(members).onset_ns == instant_ns:
                pending.decline(self._sql, event_id, sensor)
                review(self._sql, self._feeder, event_id, members, self._now_ns)

    def _near(self, instant_ns: int) -> list[reports.FiledSighting]:
        reach = reach_ns(self._feeder.frequency_hz)
        return reports.sightings_near(self._sql, self._feeder.name, instant_ns, reach)

    def _open(self, first: Sighting) -> int:
        if not quiet_sensors(self._feeder, [first]):
            return pending.open_event(self._sql, self._feeder.name, self._now_ns)
        event_id = pending.open_event(self._sql, self._feeder.name, self._deadline_ns)
        self._start_asking(event_id)
        return event_id

    def _join(self, event_id: int, members: list[Sighting], new: Sighting) -> None:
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
