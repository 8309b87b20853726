"""Located events, and what operators say about them."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from locator.location.answer import LocatedEvent
from locator.storage.database import Row, Sql, placeholders
from waveform.events import EventKind

_ANSWER = msgspec.json.Decoder(LocatedEvent)

EVENT_COLUMNS = (
    "id, feeder, onset_ns, kind, place, peak_a, sensors, revision, located_ns,"
    " labelled_ns, labelled_by, note, answer"
)


class StoredEvent(NamedTuple):
    id: int
    feeder: str
    onset_ns: int
    kind: EventKind  # the operator's once labelled, as is `place`
    place: str | None
    peak_a: float  # the largest superimposed current at any sensor
    sensors: int  # how many reported
    revision: int  # 1, and one more each time it is located again
    located_ns: int
    labelled_ns: int | None
    labelled_by: str | None
    note: str | None
    answer: LocatedEvent

    @classmethod
    def from_row(cls, row: Row) -> "StoredEvent":
        """Read a row of `EVENT_COLUMNS`."""
        return cls._make((*row[:-1], _ANSWER.decode(row[-1])))


class LocationResult(NamedTuple):
    """The result of locating an event once."""

    event_id: int
    feeder: str
    onset_ns: int
    place: str | None
    peak_a: float
    sensors: int
    answer: LocatedEvent


class OperatorLabel(NamedTuple):
    """An operator's confirmation or correction."""

    kind: EventKind
    place: str | None
    note: str = ""
    operator: str = ""


def save_event(sql: Sql, result: LocationResult, now_ns: int) -> int:
    """Store the first answer or a later one, and return its revision. A label outlasts both."""
    answer = result.answer
    probability = next((c.probability for c in answer.candidates if c.bus == answer.bus), None)
    revision: int = sql.value(
        "INSERT INTO events (id, feeder, onset_ns, kind, phases, place, confidence,"
        " place_probability, peak_a, sensors, located_ns, answer, revision)"
        " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 1) ON CONFLICT (id) DO UPDATE SET"
        " kind = CASE WHEN events.labelled_ns IS NULL THEN excluded.kind ELSE events.kind END,"
        " place = CASE WHEN events.labelled_ns IS NULL THEN excluded.place ELSE events.place END,"
        " onset_ns = excluded.onset_ns, phases = excluded.phases,"
        " confidence = excluded.confidence, place_probability = excluded.place_probability,"
        " peak_a = excluded.peak_a, sensors = excluded.sensors, located_ns = excluded.located_ns,"
        " answer = excluded.answer, revision = events.revision + 1 RETURNING revision",
        *(result.event_id, result.feeder, result.onset_ns, answer.kind, answer.phases),
        *(result.place, answer.confidence, probability, result.peak_a, result.sensors),
        *(now_ns, msgspec.json.encode(answer).decode()),
    )
    return revision


def events_by_id(sql: Sql, event_ids: Sequence[int]) -> dict[int, StoredEvent]:
    if not event_ids:
        return {}
    query = f"SELECT {EVENT_COLUMNS} FROM events WHERE id IN ({placeholders(event_ids)})"
    return {row[0]: StoredEvent.from_row(row) for row in sql.rows(query, *event_ids)}


def label_event(sql: Sql, event_id: int, label: OperatorLabel, now_ns: int) -> bool:
    """False if there is no such event."""
    return bool(
        sql.execute(
            "UPDATE events SET kind = ?, place = ?, note = ?, labelled_by = ?, labelled_ns = ?"
            " WHERE id = ?",
            *(*label, now_ns, event_id),
        )
    )


def unlabel_event(sql: Sql, event: StoredEvent, located_place: str | None) -> None:
    sql.execute(
        "UPDATE events SET kind = ?, place = ?, note = NULL, labelled_by = NULL, labelled_ns = NULL"
        " WHERE id = ?",
        *(event.answer.kind, located_place, event.id),
    )
