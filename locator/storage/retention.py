"""Deleting what is old, a little at a time, so that reports never wait long for it.

Age counts from when the locator stored a thing, since a gateway's clock may be years out.
"""

from locator.storage.database import Sql, placeholders

_BATCH = 200  # rows in one transaction; more would delete faster and block reports longer


def delete_some(sql: Sql, stored_before_ns: int) -> int:
    """Return how many rows went; 0 when none is left. Labelled events are kept for good."""
    return (
        _delete_events(sql, stored_before_ns)
        + _delete_findings(sql, stored_before_ns)
        + _delete_unmatched_ends(sql, stored_before_ns)
    )


def delete_some_trends(sql: Sql, stored_before_ns: int) -> int:
    """The same for steady summaries, which outweigh all else and may have to go sooner."""
    return _delete_findings(sql, stored_before_ns, "kind = 'steady'")


def _delete_events(sql: Sql, before_ns: int) -> int:
    rows = sql.rows(
        "DELETE FROM events WHERE labelled_ns IS NULL AND id IN (SELECT id FROM events"
        " WHERE located_ns < ? AND labelled_ns IS NULL"
        " AND id NOT IN (SELECT event_id FROM pending) ORDER BY located_ns LIMIT ?) RETURNING id",
        *(before_ns, _BATCH),
    )
    ids = [event_id for (event_id,) in rows]
    if ids:
        sql.execute(f"DELETE FROM reports WHERE event_id IN ({placeholders(ids)})", *ids)
    return len(ids)


def _delete_findings(sql: Sql, before_ns: int, condition: str = "TRUE") -> int:
    return sql.execute(
        f"DELETE FROM findings WHERE id IN (SELECT id FROM findings WHERE {condition}"
        " AND received_ns < ? ORDER BY received_ns LIMIT ?)",
        *(before_ns, _BATCH),
    )


def _delete_unmatched_ends(sql: Sql, before_ns: int) -> int:
    return sql.execute(
        "DELETE FROM ends WHERE (feeder, sensor, onset_ns) IN (SELECT feeder, sensor, onset_ns"
        " FROM ends LEFT JOIN reports USING (feeder, sensor, onset_ns)"
        " WHERE ends.received_ns < ? AND event_id IS NULL LIMIT ?)",
        *(before_ns, _BATCH),
    )
