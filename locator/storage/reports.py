"""Sensors' reports, each stored once and associated with an event."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from locator.storage.database import Sql, placeholders
from locator.storage.triggers import Trigger, best_by_sensor
from waveform.events import Step
from waveform.protocol.messages import Delivery, Finding, decode_uplink, encode
from waveform.protocol.topics import GatewayId
from waveform.report import EventEnd, Report
from waveform.timebase import to_ns, to_seconds

_TRIGGER = "sensor, onset_ns, uncertainty_ns, triggered"


class StoredTrigger(NamedTuple):
    event_id: int
    delivery_id: bytes
    trigger: Trigger
    is_of_step: bool = False  # of its event's trip or reclose, and not of its onset


class StoredReport(NamedTuple):
    trigger: Trigger
    message: bytes
    received_ns: int
    end: EventEnd | None  # the highest revision so far

    @property
    def report(self) -> Report:
        report = report_in(self.message)
        return report.with_end(self.end) if self.end else report


class FaultSequence(NamedTuple):
    """A fault's steps, as one sensor has told them."""

    event_id: int
    trigger: Trigger
    steps: tuple[Step, ...]


def finding_in(message: bytes) -> Finding:
    delivery = decode_uplink(message)
    assert isinstance(delivery, Delivery)
    return delivery.finding


def report_in(message: bytes) -> Report:
    report = finding_in(message)
    assert isinstance(report, Report)
    return report


def best_reports(stored: Sequence[StoredReport], nominal_hz: float) -> dict[str, Report]:
    """Of one event's reports, the one to use for each sensor."""
    by_trigger = {entry.trigger: entry for entry in stored}
    best = best_by_sensor(list(by_trigger), nominal_hz)
    chosen = {sensor: by_trigger[trigger].report for sensor, trigger in best.items()}
    for trigger, _, _, end in stored:
        # A sensor that triggered late was asked again, but its steps go with its own trigger.
        if end and trigger != best[trigger.sensor]:
            report = chosen[trigger.sensor]
            chosen[trigger.sensor] = report.with_end(_counted_from(end, report.onset_ns))
    return chosen


def _counted_from(end: EventEnd, onset_ns: int) -> EventEnd:
    late_s = max(0.0, to_seconds(end.onset_ns - onset_ns))
    steps = (replace(s, after_s=s.after_s and s.after_s + late_s) for s in end.steps)
    return replace(end, onset_ns=onset_ns, duration_s=end.duration_s + late_s, steps=tuple(steps))


def triggers_near(sql: Sql, feeder: str, instant_ns: int, window_ns: int) -> list[StoredTrigger]:
    rows = sql.rows(
        f"SELECT event_id, delivery_id, of_step, {_TRIGGER} FROM reports"
        " WHERE feeder = ? AND onset_ns BETWEEN ? AND ?",
        *(feeder, instant_ns - window_ns, instant_ns + window_ns),
    )
    return [
        StoredTrigger(event_id, delivery_id, _trigger(*trigger), bool(of_step))
        for event_id, delivery_id, of_step, *trigger in rows
    ]


def add_report(sql: Sql, feeder: str, stored: StoredTrigger, message: bytes, now_ns: int) -> None:
    event_id, delivery_id, (sensor, onset_ns, uncertainty_ns, triggered), is_of_step = stored
    sql.execute(
        "INSERT INTO reports (feeder, sensor, delivery_id, event_id, onset_ns, uncertainty_ns,"
        " triggered, of_step, received_ns, message) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        *(feeder, sensor, delivery_id, event_id, onset_ns, uncertainty_ns),
        *(int(triggered), int(is_of_step), now_ns, message),
    )


def move_to_fault(sql: Sql, event_id: int, fault_id: int) -> None:
    """Keep an event's reports as those of a step of a fault."""
    sql.execute(
        "UPDATE reports SET event_id = ?, of_step = 1 WHERE event_id = ?", fault_id, event_id
    )


def add_end(sql: Sql, sender: GatewayId, end: EventEnd, now_ns: int) -> bool:
    """False for a repeat, and for a revision that a higher one has overtaken."""
    last_step_s = max((step.after_s for step in end.steps), default=0.0)
    last_step_ns = end.onset_ns + to_ns(last_step_s) if last_step_s > 0 else None
    return bool(
        sql.execute(
            "INSERT INTO ends (feeder, sensor, onset_ns, duration_s, received_ns, end_revision,"
            " end_message, last_step_ns) VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
            " ON CONFLICT (feeder, sensor, onset_ns) DO UPDATE SET"
            " duration_s = excluded.duration_s, received_ns = excluded.received_ns,"
            " end_revision = excluded.end_revision, end_message = excluded.end_message,"
            " last_step_ns = excluded.last_step_ns"
            " WHERE coalesce(ends.end_revision, -1) < excluded.end_revision",
            *(*sender, end.onset_ns, end.duration_s, now_ns, end.revision),
            *(encode(Delivery(bytes(16), end)), last_step_ns),
        )
    )


def sequences_between(sql: Sql, feeder: str, since_ns: int, until_ns: int) -> list[FaultSequence]:
    """Those that began by `until_ns` and had a step since `since_ns`, the earliest first."""
    rows = sql.rows(
        f"SELECT event_id, end_message, {_TRIGGER}"
        " FROM ends JOIN reports USING (feeder, sensor, onset_ns)"
        " WHERE feeder = ? AND last_step_ns >= ? AND onset_ns + 0 <= ?",  # + 0: not by its index
        *(feeder, since_ns, until_ns),
    )
    found = (FaultSequence(key, _trigger(*rest), _end_in(end).steps) for key, end, *rest in rows)
    return sorted(found, key=lambda sequence: sequence.trigger.onset_ns)


def reports_of(sql: Sql, event_ids: Sequence[int]) -> dict[int, list[StoredReport]]:
    """Those of each event's onset, in order of arrival."""
    rows = sql.rows(
        f"SELECT event_id, message, reports.received_ns, duration_s, end_message, {_TRIGGER}"
        " FROM reports LEFT JOIN ends USING (feeder, sensor, onset_ns)"
        f" WHERE event_id IN ({placeholders(event_ids)}) AND of_step = 0"
        " ORDER BY reports.received_ns",
        *event_ids,
    )
    reports = defaultdict(list)
    for event_id, message, received_ns, duration_s, end_message, *columns in rows:
        trigger, end = _trigger(*columns), None
        if duration_s is not None:
            end = _end_in(end_message) if end_message else EventEnd(trigger.onset_ns, duration_s)
        reports[event_id].append(StoredReport(trigger, message, received_ns, end))
    return reports


def _end_in(message: bytes) -> EventEnd:
    end = finding_in(message)
    assert isinstance(end, EventEnd)
    return end


def _trigger(sensor: str, onset_ns: int, uncertainty_ns: int, triggered: int) -> Trigger:
    return Trigger(sensor, onset_ns, uncertainty_ns, bool(triggered))
