"""Event association: which reports belong to one event, and when it is ready to be located."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from locator.config import TimingConfig
from locator.feeder.model import Feeder
from locator.ingest import sequences
from locator.storage import excerpts, pending, reports
from locator.storage.database import Sql
from locator.storage.events import StoredEvent
from locator.storage.triggers import (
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


def missing_sensors(feeder: Feeder, triggers: Sequence[Trigger]) -> set[str]:
    return {s.id for s in feeder.sensors} - sensors_on_time(triggers, feeder.frequency_hz)


def review_missing(
    sql: Sql, feeder: Feeder, event_id: int, triggers: Sequence[Trigger], now_ns: int
) -> set[str]:
    """Make an event due if no more reports are expected. Return the sensors to request one from."""
    missing = missing_sensors(feeder, triggers)
    declined, offline = (
        pending.unavailable_sensors(sql, event_id, feeder.name) if missing else (set(), set())
    )
    if missing <= declined | offline:
        pending.make_due(sql, event_id, now_ns)
    if missing <= declined:
        pending.stop_requests(sql, event_id)
    return missing - declined  # an offline gateway may return with it still in its ring buffer


class EventAssociator:
    """Works on one feeder, inside its caller's transaction."""

    def __init__(self, sql: Sql, feeder: Feeder, timing: TimingConfig, now_ns: int) -> None:
        self._sql = sql
        self._feeder = feeder
        self._now_ns = now_ns
        # Reports of one event come close together, so a short wait saves requests and work.
        self._soon_ns = now_ns + to_ns(timing.ask_after_s)
        self._deadline_ns = now_ns + to_ns(timing.locate_after_s)
        # Located events that have turned out to be steps, each with the id of its fault.
        self.withdrawn: list[tuple[StoredEvent, int]] = []

    def add_report(self, delivery_id: bytes, new: Trigger, message: bytes) -> bool:
        """False for a repeat."""
        nearby = self._near(new.onset_ns)
        if any(
            near.delivery_id == delivery_id and near.trigger.sensor == new.sensor for near in nearby
        ):
            return False
        feeder, nominal_hz = self._feeder.name, self._feeder.frequency_hz
        stored = [(near.event_id, near.trigger) for near in nearby if not near.is_of_step]
        is_of_step = False
        if event_id := find_event(new, stored, nominal_hz):
            self._join(event_id, [s for owner, s in stored if owner == event_id], new)
        elif sequences.may_be_a_step(reports.report_in(message)) and (
            event_id := sequences.fault_with_step_at(self._sql, feeder, new, nominal_hz)
        ):
            is_of_step = True
        else:
            event_id = self._open(new)
        entry = reports.StoredTrigger(event_id, delivery_id, new, is_of_step)
        reports.add_report(self._sql, feeder, entry, message, self._now_ns)
        if new.triggered:  # its end may have come first
            self._absorb_steps(new.sensor, new.onset_ns)
        return True

    def add_end(self, sensor: str, end: EventEnd) -> bool:
        """False if it tells nothing new."""
        if not reports.add_end(self._sql, self._gateway(sensor), end, self._now_ns):
            return False
        for stored in reports.triggers_near(self._sql, self._feeder.name, end.onset_ns, 0):
            if stored.trigger.sensor == sensor and not stored.is_of_step:
                pending.reopen_event(self._sql, stored.event_id, self._feeder.name, self._soon_ns)
        self._absorb_steps(sensor, end.onset_ns)
        return True

    def add_excerpt(self, sensor: str, instant_ns: int, message: bytes | None) -> None:
        """None says that the sensor has no samples. A repeat, or one unasked for, is dropped."""
        event_id = excerpts.add_answer(self._sql, self._gateway(sensor), instant_ns, message)
        if event_id is None:
            return
        if message:
            pending.reopen_event(self._sql, event_id, self._feeder.name, self._soon_ns)
        if not excerpts.is_awaited(self._sql, event_id):
            pending.make_due(self._sql, event_id, self._now_ns)

    def add_no_samples(self, sensor: str, instant_ns: int) -> None:
        self.add_excerpt(sensor, instant_ns, None)
        nearby = [near for near in self._near(instant_ns) if not near.is_of_step]
        for event_id in {near.event_id for near in nearby}:
            members = [near.trigger for near in nearby if near.event_id == event_id]
            if leading(members).onset_ns == instant_ns:
                pending.decline(self._sql, event_id, sensor)
                review_missing(self._sql, self._feeder, event_id, members, self._now_ns)

    def _gateway(self, sensor: str) -> GatewayId:
        return GatewayId(self._feeder.name, sensor)

    def _near(self, instant_ns: int) -> list[reports.StoredTrigger]:
        window = sequences.window_ns(self._feeder.frequency_hz)
        return reports.triggers_near(self._sql, self._feeder.name, instant_ns, window)

    def _absorb_steps(self, sensor: str, onset_ns: int) -> None:
        feeder, nominal_hz = self._feeder.name, self._feeder.frequency_hz
        for sequence in reports.sequences_between(self._sql, feeder, onset_ns, onset_ns):
            if (sequence.trigger.sensor, sequence.trigger.onset_ns) == (sensor, onset_ns):
                absorbed = sequences.absorb_steps(self._sql, feeder, sequence, nominal_hz)
                self.withdrawn += [(event, sequence.event_id) for event in absorbed]

    def _open(self, first: Trigger) -> int:
        if not missing_sensors(self._feeder, [first]):
            return pending.open_event(self._sql, self._feeder.name, self._now_ns)
        event_id = pending.open_event(self._sql, self._feeder.name, self._deadline_ns)
        self._start_requests(event_id)
        return event_id

    def _join(self, event_id: int, members: list[Trigger], new: Trigger) -> None:
        everyone = [*members, new]
        nominal_hz = self._feeder.frequency_hz
        if best_by_sensor(everyone, nominal_hz) == best_by_sensor(members, nominal_hz):
            return  # such as the answer of a sensor whose own trigger has arrived meanwhile
        pending.reopen_event(self._sql, event_id, self._feeder.name, self._soon_ns)
        missing = missing_sensors(self._feeder, everyone)
        if missing - missing_sensors(self._feeder, members):  # the onset has moved earlier
            self._start_requests(event_id)
        elif not (missing and new.triggered):  # else the request round reviews it
            review_missing(self._sql, self._feeder, event_id, everyone, self._now_ns)

    def _start_requests(self, event_id: int) -> None:
        schedule = pending.RequestSchedule(event_id, self._feeder.name, rounds=0)
        pending.schedule_requests(self._sql, schedule, self._soon_ns)
