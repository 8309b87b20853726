"""Located events, and what operators say about them."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from locator.location.answer import LocatedEvent
from locator.location.description import category_of
from locator.storage.database import Row, Sql, placeholders
from locator.storage.schema import CATEGORY
from waveform.events import EventKind, category_of_kind

_ANSWER = msgspec.json.Decoder(LocatedEvent)

EVENT_COLUMNS = (
    "id, feeder, onset_ns, kind, place, peak_a, sensors, revision, located_ns,"
    " labelled_ns, labelled_by, note,"
    f" {CATEGORY}, CASE WHEN category_ns = labelled_ns THEN confirmed_m END, answer"
)


class StoredEvent(NamedTuple):
    id: int
    feeder: str
    onset_ns: int
    kind: EventKind  # the operator's once labelled, as are `place` and `category`
    place: str | None
    peak_a: float  # the largest superimposed current at any sensor
    sensors: int  # how many reported
    revision: int  # 1, and one more each time it is located again
    located_ns: int
    labelled_ns: int | None
    labelled_by: str | None
    note: str | None
    category: str
    confirmed_m: float | None  # the label's distance from the source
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
    category: str = ""  # by default, the one that goes with the kind
    distance_m: float | None = None  # from the source, as the crew measured it


class LabelMark(NamedTuple):
    """It changes whenever an event's label or answer does."""

    event_id: int
    labelled_ns: int
    revision: int


def save_event(sql: Sql, result: LocationResult, now_ns: int) -> int:
    """Store the first answer or a later one, and return its revision. A label outlasts both."""
    answer = result.answer
    probability = next((c.probability for c in answer.candidates if c.bus == answer.bus), None)
    unless_labelled = ", ".join(
        f"{name} = CASE WHEN events.labelled_ns IS NULL THEN excluded.{name} ELSE events.{name} END"
        for name in ("kind", "place", "category", "category_ns")
    )
    revision: int = sql.value(
        "INSERT INTO events (id, feeder, onset_ns, kind, phases, place, confidence,"
        " place_probability, peak_a, sensors, located_ns, answer, category, category_ns, outcome,"
        " revision) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 1)"
        f" ON CONFLICT (id) DO UPDATE SET {unless_labelled},"
        " onset_ns = excluded.onset_ns, phases = excluded.phases, outcome = excluded.outcome,"
        " confidence = excluded.confidence, place_probability = excluded.place_probability,"
        " peak_a = excluded.peak_a, sensors = excluded.sensors, located_ns = excluded.located_ns,"
        " answer = excluded.answer, revision = events.revision + 1 RETURNING revision",
        *(result.event_id, result.feeder, result.onset_ns, answer.kind, answer.phases),
        *(result.place, answer.confidence, probability, result.peak_a, result.sensors),
        *(now_ns, msgspec.json.encode(answer).decode()),
        *(category_of(answer), now_ns, answer.outcome),
    )
    return revision


def events_by_id(sql: Sql, event_ids: Sequence[int]) -> dict[int, StoredEvent]:
    if not event_ids:
        return {}
    query = f"SELECT {EVENT_COLUMNS} FROM events WHERE id IN ({placeholders(event_ids)})"
    return {row[0]: StoredEvent.from_row(row) for row in sql.rows(query, *event_ids)}


def delete_unlabelled(sql: Sql, event_id: int) -> bool:
    return bool(sql.execute("DELETE FROM events WHERE id = ? AND labelled_ns IS NULL", event_id))


def label_event(sql: Sql, event_id: int, label: OperatorLabel, now_ns: int) -> bool:
    """False if there is no such event."""
    label = label._replace(category=label.category or category_of_kind(label.kind))
    return bool(
        sql.execute(
            "UPDATE events SET kind = ?, place = ?, note = ?, labelled_by = ?, category = ?,"
            " confirmed_m = ?, labelled_ns = ?, category_ns = ? WHERE id = ?",
            *(*label, now_ns, now_ns, event_id),
        )
    )


def unlabel_event(sql: Sql, event: StoredEvent, located_place: str | None) -> None:
    sql.execute(
        "UPDATE events SET kind = ?, place = ?, category = ?, category_ns = located_ns,"
        " confirmed_m = NULL, note = NULL, labelled_by = NULL, labelled_ns = NULL WHERE id = ?",
        *(event.answer.kind, located_place, category_of(event.answer), event.id),
    )


def placed_labels(sql: Sql, feeder: str, limit: int) -> list[LabelMark]:
    """A feeder's latest labels that name a place."""
    rows = sql.rows(
        "SELECT id, labelled_ns, revision FROM events WHERE feeder = ? AND labelled_ns IS NOT NULL"
        " AND place IS NOT NULL ORDER BY labelled_ns DESC LIMIT ?",
        *(feeder, limit),
    )
    return list(map(LabelMark._make, rows))
