"""Excerpts of faults, and the requests for them. A sensor gives at most one for an event.

Each row belongs to one of its sensor's reports, and is deleted with it.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from locator.storage.database import Sql, placeholders
from locator.storage.pending import LONGEST_WAIT_NS
from waveform.protocol.messages import decode_uplink
from waveform.protocol.topics import GatewayId
from waveform.transients.excerpt import Excerpt

AskedSensors = dict[str, Excerpt | None]  # None while, or if, none has come


class WantedExcerpt(NamedTuple):
    event_id: int
    gateway: GatewayId
    instant_ns: int
    rounds: int = 0  # of requests so far


def want_excerpt(sql: Sql, event_id: int, sensor: str, instant_ns: int, now_ns: int) -> None:
    sql.execute(
        "INSERT INTO excerpts (event_id, feeder, sensor, delivery_id, instant_ns, due_ns)"
        " SELECT event_id, feeder, sensor, delivery_id, ?, ? FROM reports"
        " WHERE event_id = ? AND sensor = ? LIMIT 1 ON CONFLICT DO NOTHING",
        *(instant_ns, now_ns, event_id, sensor),
    )


def due_excerpts(sql: Sql, token: str, now_ns: int, limit: int) -> list[WantedExcerpt]:
    rows = sql.rows(
        "SELECT event_id, feeder, sensor, instant_ns, rounds FROM excerpts"
        " JOIN feeders ON name = feeder WHERE owner = ? AND due_ns IS NOT NULL"
        " AND (due_ns <= ? OR due_ns > ?) ORDER BY due_ns LIMIT ?",
        *(token, now_ns, now_ns + LONGEST_WAIT_NS, limit),
    )
    return [WantedExcerpt(key, GatewayId(feeder, s), *rest) for key, feeder, s, *rest in rows]


def note_request(sql: Sql, wanted: WantedExcerpt, again_ns: int | None) -> None:
    """With no time to ask again, an answer is still taken whenever it comes."""
    sql.execute(
        "UPDATE excerpts SET rounds = rounds + 1, due_ns = ? WHERE event_id = ? AND sensor = ?",
        *(again_ns, wanted.event_id, wanted.gateway.sensor),
    )


def add_answer(sql: Sql, sender: GatewayId, instant_ns: int, message: bytes | None) -> int | None:
    """Store an excerpt, or None for "no samples". Return its event, if it was asked for and new."""
    event_id: int | None = sql.value(
        "UPDATE excerpts SET message = ?, due_ns = NULL WHERE feeder = ? AND sensor = ?"
        " AND instant_ns = ? AND message IS NULL RETURNING event_id",
        *(message, *sender, instant_ns),
    )
    return event_id


def is_awaited(sql: Sql, event_id: int) -> bool:
    query = "SELECT 1 FROM excerpts WHERE event_id = ? AND due_ns IS NOT NULL LIMIT 1"
    return bool(sql.rows(query, event_id))


def excerpts_of(sql: Sql, event_ids: Sequence[int]) -> dict[int, AskedSensors]:
    rows = sql.rows(
        "SELECT event_id, sensor, message FROM excerpts"
        f" WHERE event_id IN ({placeholders(event_ids)})",
        *event_ids,
    )
    asked: dict[int, AskedSensors] = defaultdict(dict)
    for event_id, sensor, message in rows:
        excerpt = message and decode_uplink(message)
        assert isinstance(excerpt, Excerpt | None)
        asked[event_id][sensor] = excerpt
    return asked
