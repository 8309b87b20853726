"""The locator's outbox: JSON for other programs, committed together with its event or alarm."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from locator.storage.database import Sql, placeholders

Channel = Literal["mqtt", "webhook"]
Subject = Literal["events", "alarms"]


class Announcement(NamedTuple):
    feeder: str
    subject: Subject
    body: str


def add_announcement(sql: Sql, channel: Channel, announcement: Announcement, now_ns: int) -> None:
    sql.execute(
        "INSERT INTO announcements (channel, feeder, subject, body, created_ns)"
        " VALUES (?, ?, ?, ?, ?)",
        *(channel, *announcement, now_ns),
    )


def waiting_announcements(
    sql: Sql, channel: Channel, token: str, limit: int
) -> dict[int, Announcement]:
    """By id, oldest first, for the feeders of one locator."""
    rows = sql.rows(
        "SELECT id, feeder, subject, body FROM announcements JOIN feeders ON name = feeder"
        " WHERE channel = ? AND owner = ? ORDER BY id LIMIT ?",
        *(channel, token, limit),
    )
    return {row[0]: Announcement(*row[1:]) for row in rows}


def remove_announcements(sql: Sql, ids: Sequence[int]) -> None:
    sql.execute(f"DELETE FROM announcements WHERE id IN ({placeholders(ids)})", *ids)


def expire_announcements(sql: Sql, created_before_ns: int) -> int:
    return sql.execute("DELETE FROM announcements WHERE created_ns < ?", created_before_ns)
