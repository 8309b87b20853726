"""The console's searches. Each reads an index alone and stops early, however much is stored."""

from collections.abc import Sequence
from typing import NamedTuple

from locator.storage.database import Sql, placeholders
from locator.storage.events import StoredEvent, events_by_id
from locator.storage.findings import FINDING_COLUMNS, StoredFinding
from locator.storage.gateways import IS_SILENT
from locator.storage.schema import CATEGORY
from waveform.events import CATEGORIES, EventKind, is_fault

MOST_COUNTED = 100  # counting earlier events stops here, so a busy place does not slow the list
_FAULTS = tuple(filter(is_fault, CATEGORIES))

Position = tuple[int, int]  # an event's onset and id, by which events are ordered


class EventFilter(NamedTuple):
    """None lets everything through."""

    feeder: str | None = None
    kind: EventKind | None = None
    phases: str | None = None
    places: Sequence[str] | None = None  # any of them
    min_confidence: float | None = None
    min_peak_a: float | None = None
    since_ns: int | None = None
    until_ns: int | None = None
    labelled: bool | None = None
    category: str | None = None
    outcome: str | None = None


class Fault(NamedTuple):
    feeder: str
    place: str
    phases: str
    onset_ns: int


_CONDITIONS = {
    "feeder": "feeder = ?",
    "kind": "kind = ?",
    "category": f"{CATEGORY} = ?",
    "outcome": "outcome = ?",
    "phases": "phases = ?",
    "min_confidence": "confidence >= ?",
    "min_peak_a": "peak_a >= ?",
    "since_ns": "onset_ns >= ?",
    "until_ns": "onset_ns < ?",
}


def find_events(
    sql: Sql, wanted: EventFilter, limit: int, before: Position | None = None
) -> list[StoredEvent]:
    """Newest first."""
    given = {name: value for name in _CONDITIONS if (value := getattr(wanted, name)) is not None}
    conditions, values = ["TRUE", *(_CONDITIONS[name] for name in given)], [*given.values()]
    if wanted.places:
        conditions.append(f"place IN ({placeholders(wanted.places)})")
        values += wanted.places
    if wanted.labelled is not None:
        conditions.append(f"labelled_ns IS {'NOT NULL' if wanted.labelled else 'NULL'}")
    if before:
        conditions.append("(onset_ns, id) < (?, ?)")
        values += before
    rows = sql.rows(
        f"SELECT id FROM events WHERE {' AND '.join(conditions)}"
        " ORDER BY onset_ns DESC, id DESC LIMIT ?",
        *(*values, limit),
    )
    found = events_by_id(sql, [event_id for (event_id,) in rows])
    return [found[event_id] for (event_id,) in rows if event_id in found]


def count_earlier(sql: Sql, event: StoredEvent, places: Sequence[str]) -> int:
    """Earlier events of its category at these places, up to `MOST_COUNTED`. Faults are one."""
    if not places:
        return 0
    alike = _FAULTS if is_fault(event.category) else (event.category,)
    count: int = sql.value(
        "SELECT count(*) FROM (SELECT 1 FROM events WHERE feeder = ? AND onset_ns < ?"
        f" AND place IN ({placeholders(places)})"
        f" AND {CATEGORY} IN ({placeholders(alike)}) LIMIT ?) AS counted",
        *(event.feeder, event.onset_ns, *places, *alike, MOST_COUNTED),
    )
    return count


def incipient_faults(sql: Sql, feeder: str | None, since_ns: int, limit: int) -> list[Fault]:
    """Newest first."""
    rows = sql.rows(
        "SELECT feeder, place, phases, onset_ns FROM events WHERE kind = 'incipient_fault'"
        f" AND onset_ns >= ? AND place IS NOT NULL {'AND feeder = ?' if feeder else ''}"
        " ORDER BY onset_ns DESC LIMIT ?",
        *(since_ns, *filter(None, [feeder]), limit),
    )
    return list(map(Fault._make, rows))


def find_findings(
    sql: Sql, kind: str, feeder: str | None, sensor: str | None, since_ns: int, limit: int
) -> list[StoredFinding]:
    """Newest first."""
    given = {name: value for name, value in (("feeder", feeder), ("sensor", sensor)) if value}
    rows = sql.rows(
        f"SELECT {FINDING_COLUMNS} FROM findings WHERE kind = ? AND time_ns >= ?"
        f"{''.join(f' AND {name} = ?' for name in given)} ORDER BY time_ns DESC LIMIT ?",
        *(kind, since_ns, *given.values(), limit),
    )
    return list(map(StoredFinding.from_row, rows))


def lasting_findings(sql: Sql, limit: int) -> list[StoredFinding]:
    """Those whose end has not been reported, newest first."""
    query = (
        f"SELECT {FINDING_COLUMNS} FROM findings WHERE final = 0 AND unwatched_ns IS NULL"
        " ORDER BY time_ns DESC LIMIT ?"
    )
    return list(map(StoredFinding.from_row, sql.rows(query, limit)))


def feeder_names(sql: Sql) -> list[str]:
    rows = sql.rows("SELECT name FROM feeders WHERE retired_ns IS NULL ORDER BY name")
    return [name for (name,) in rows]


def count_offline(sql: Sql) -> int:
    return int(sql.value(f"SELECT count(*) FROM gateways WHERE online = 0 OR {IS_SILENT}"))
