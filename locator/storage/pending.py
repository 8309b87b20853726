"""Events that wait to be located, and their report requests. Both survive a restart."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from locator.storage.database import Row, Sql, placeholders
from waveform.timebase import NS_PER_S

# Nothing is put off for this long, unless the clock has since been set back.
LONGEST_WAIT_NS = 600 * NS_PER_S


class PendingEvent(NamedTuple):
    event_id: int
    feeder: str
    attempts: int  # times that locating it began and did not end


class RequestSchedule(NamedTuple):
    """An event whose missing reports are being requested: a row of `inquiries`."""

    event_id: int
    feeder: str
    rounds: int  # of requests so far


class UnavailableSensors(NamedTuple):
    """The sensors that an event need not wait for."""

    declined: set[str]
    offline: set[str]


def open_event(sql: Sql, feeder: str, due_ns: int) -> int:
    event_id: int = sql.value(
        "INSERT INTO pending (feeder, due_ns) VALUES (?, ?) RETURNING event_id", feeder, due_ns
    )
    return event_id


def reopen_event(sql: Sql, event_id: int, feeder: str, due_ns: int) -> None:
    """Have it located again. If it is waiting already, its due time is kept."""
    sql.execute(
        "INSERT INTO pending (event_id, feeder, due_ns) VALUES (?, ?, ?) ON CONFLICT DO NOTHING",
        *(event_id, feeder, due_ns),
    )


def make_due(sql: Sql, event_id: int, now_ns: int) -> None:
    """Make a waiting event due now."""
    sql.execute(
        "UPDATE pending SET due_ns = ? WHERE event_id = ? AND due_ns > ?", now_ns, event_id, now_ns
    )


def postpone(sql: Sql, event_id: int, due_ns: int) -> None:
    sql.execute("UPDATE pending SET due_ns = ? WHERE event_id = ?", due_ns, event_id)


def due_events(sql: Sql, token: str, now_ns: int, limit: int) -> list[PendingEvent]:
    return [PendingEvent(*row) for row in _due(sql, "pending", "attempts", token, now_ns, limit)]


def add_attempts(sql: Sql, event_ids: Sequence[int], change: int) -> None:
    if event_ids:
        sql.execute(
            "UPDATE pending SET attempts = attempts + ?"
            f" WHERE event_id IN ({placeholders(event_ids)})",
            *(change, *event_ids),
        )


def close_events(sql: Sql, event_ids: Sequence[int]) -> None:
    if event_ids:
        sql.execute(
            f"DELETE FROM pending WHERE event_id IN ({placeholders(event_ids)})", *event_ids
        )


def count_waiting(sql: Sql, token: str) -> int:
    count: int = sql.value(
        "SELECT count(*) FROM pending JOIN feeders ON name = feeder WHERE owner = ?", token
    )
    return count


def is_settled(sql: Sql) -> bool:
    """No event waits to be located, and no sensor's answer is awaited."""
    return not sql.rows("SELECT 1 FROM pending UNION ALL SELECT 1 FROM inquiries LIMIT 1")


def schedule_requests(sql: Sql, schedule: RequestSchedule, due_ns: int) -> None:
    sql.execute(
        "INSERT INTO inquiries (event_id, feeder, rounds, due_ns) VALUES (?, ?, ?, ?)"
        " ON CONFLICT (event_id) DO UPDATE SET rounds = excluded.rounds, due_ns = excluded.due_ns",
        *(*schedule, due_ns),
    )


def due_requests(sql: Sql, token: str, now_ns: int, limit: int) -> list[RequestSchedule]:
    return [RequestSchedule(*row) for row in _due(sql, "inquiries", "rounds", token, now_ns, limit)]


def stop_requests(sql: Sql, event_id: int) -> None:
    sql.execute("DELETE FROM inquiries WHERE event_id = ?", event_id)


def decline(sql: Sql, event_id: int, sensor: str) -> None:
    """Note that a sensor has no samples of an event."""
    sql.execute(
        "INSERT INTO declined (event_id, sensor) SELECT event_id, ? FROM inquiries"
        " WHERE event_id = ? ON CONFLICT DO NOTHING",
        *(sensor, event_id),
    )


def unavailable_sensors(sql: Sql, event_id: int, feeder: str) -> UnavailableSensors:
    rows = sql.rows(
        "SELECT 0, sensor FROM declined WHERE event_id = ?"
        " UNION ALL SELECT 1, sensor FROM gateways WHERE feeder = ? AND online = 0",
        *(event_id, feeder),
    )
    unavailable = UnavailableSensors(set(), set())
    for reason, sensor in rows:
        unavailable[reason].add(sensor)
    return unavailable


def next_due_ns(sql: Sql, token: str) -> int | None:
    """When a locator next has something to locate or to request."""
    earliest = "SELECT min(due_ns) AS due_ns FROM {} JOIN feeders ON name = feeder WHERE owner = ?"
    both = f"{earliest.format('pending')} UNION ALL {earliest.format('inquiries')}"
    due_ns: int | None = sql.value(f"SELECT min(due_ns) FROM ({both}) AS dues", token, token)
    return due_ns


def _due(
    sql: Sql,
    table: Literal["pending", "inquiries"],
    counter: str,
    token: str,
    now_ns: int,
    limit: int,
) -> list[Row]:
    return sql.rows(
        f"SELECT event_id, feeder, {counter} FROM {table} JOIN feeders ON name = feeder"
        " WHERE owner = ? AND (due_ns <= ? OR due_ns > ?) ORDER BY due_ns LIMIT ?",
        *(token, now_ns, now_ns + LONGEST_WAIT_NS, limit),
    )
