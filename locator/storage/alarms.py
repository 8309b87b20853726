"""The broken-conductor alarms that other programs have been told of.

An alarm is active while its event is a broken conductor that nobody has reviewed. That is read
from the event itself, so it holds whichever process labels it, or locates it again.
"""

from locator.storage.database import Sql
from locator.storage.schema import CATEGORY

_ACTIVE = f"{CATEGORY} = 'open_conductor' AND labelled_ns IS NULL"


def unannounced(sql: Sql, token: str) -> list[int]:
    """The events of a locator's feeders whose alarm is yet to be raised."""
    rows = sql.rows(
        f"SELECT id FROM events WHERE {_ACTIVE} AND id NOT IN (SELECT event_id FROM raised_alarms)"
        " AND (SELECT owner FROM feeders WHERE name = feeder) = ? ORDER BY onset_ns",
        token,
    )
    return [event_id for (event_id,) in rows]


def ended(sql: Sql, token: str) -> dict[int, str]:
    """By event, the notices that raised the alarms which are no longer active."""
    rows = sql.rows(
        "SELECT event_id, notice FROM raised_alarms JOIN feeders ON name = raised_alarms.feeder"
        f" WHERE owner = ? AND NOT EXISTS (SELECT 1 FROM events WHERE id = event_id AND {_ACTIVE})",
        token,
    )
    return dict(rows)


def note_raised(sql: Sql, event_id: int, feeder: str, notice: str) -> None:
    sql.execute("INSERT INTO raised_alarms VALUES (?, ?, ?)", event_id, feeder, notice)


def note_cleared(sql: Sql, event_id: int) -> None:
    sql.execute("DELETE FROM raised_alarms WHERE event_id = ?", event_id)
