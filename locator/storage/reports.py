"""Sensors' reports, each stored once and associated with an event."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from locator.storage.database import Sql, placeholders
from locator.storage.triggers import Trigger, best_by_sensor
from waveform.protocol.messages import Delivery, Finding, decode_uplink
from waveform.protocol.topics import GatewayId
from waveform.report import EventEnd, Report


class StoredTrigger(NamedTuple):
    event_id: int
    delivery_id: bytes
    trigger: Trigger


class StoredReport(NamedTuple):
    trigger: Trigger
    message: bytes
    ended_after_s: float | None  # from a later message, for a change that was reported as lasting

    @property
    def report(self) -> Report:
        report = finding_in(self.message)
        assert isinstance(report, Report)
        if self.ended_after_s is None:
            return report
        return msgspec.structs.replace(report, duration_s=self.ended_after_s)


def finding_in(message: bytes) -> Finding:
    delivery = decode_uplink(message)
    assert isinstance(delivery, Delivery)
    return delivery.finding


def best_reports(stored: Sequence[StoredReport], nominal_hz: float) -> dict[str, Report]:
    """Of one event's reports, the one to use for each sensor."""
    by_trigger = {entry.trigger: entry for entry in stored}
    best = best_by_sensor(list(by_trigger), nominal_hz)
    return {sensor: by_trigger[trigger].report for sensor, trigger in best.items()}


def triggers_near(sql: Sql, feeder: str, instant_ns: int, window_ns: int) -> list[StoredTrigger]:
    rows = sql.rows(
        "SELECT event_id, delivery_id, sensor, onset_ns, uncertainty_ns, triggered FROM reports"
        " WHERE feeder = ? AND onset_ns BETWEEN ? AND ?",
        feeder,
        instant_ns - window_ns,
        instant_ns + window_ns,
    )
    return [
        StoredTrigger(event_id, delivery_id, Trigger(sensor, onset_ns, slack_ns, bool(triggered)))
        for event_id, delivery_id, sensor, onset_ns, slack_ns, triggered in rows
    ]


def add_report(sql: Sql, feeder: str, stored: StoredTrigger, message: bytes, now_ns: int) -> None:
    event_id, delivery_id, (sensor, onset_ns, uncertainty_ns, triggered) = stored
    sql.execute(
        "INSERT INTO reports (feeder, sensor, delivery_id, event_id, onset_ns, uncertainty_ns,"
        " triggered, received_ns, message) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        *(feeder, sensor, delivery_id, event_id, onset_ns, uncertainty_ns),
        *(int(triggered), now_ns, message),
    )


def add_end(sql: Sql, sender: GatewayId, end: EventEnd, now_ns: int) -> bool:
    """False for a repeat."""
    return bool(
        sql.execute(
            "INSERT INTO ends (feeder, sensor, onset_ns, duration_s, received_ns)"
            " VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
            *(*sender, end.onset_ns, end.duration_s, now_ns),
        )
    )


def reports_of(sql: Sql, event_ids: Sequence[int]) -> dict[int, list[StoredReport]]:
    rows = sql.rows(
        "SELECT event_id, sensor, onset_ns, uncertainty_ns, triggered, message, duration_s"
        " FROM reports LEFT JOIN ends USING (feeder, sensor, onset_ns)"
        f" WHERE event_id IN ({placeholders(event_ids)}) ORDER BY reports.received_ns",
        *event_ids,
    )
    reports = defaultdict(list)
    for event_id, sensor, onset_ns, uncertainty_ns, triggered, message, duration_s in rows:
        trigger = Trigger(sensor, onset_ns, uncertainty_ns, bool(triggered))
        reports[event_id].append(StoredReport(trigger, message, duration_s))
    return reports
