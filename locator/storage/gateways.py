"""Each gateway's link, and its latest heartbeat."""

from typing import NamedTuple

from locator.storage.database import Row, Sql
from waveform.protocol.health import Heartbeat, Offline
from waveform.protocol.messages import decode_uplink
from waveform.protocol.topics import GatewayId
from waveform.timebase import to_ns, to_seconds

GATEWAY_COLUMNS = "feeder, sensor, online, seen_ns, heartbeat, silent_ns, revoked_ns"
IS_SILENT = "(online = 1 AND silent_ns > seen_ns)"
_MISSED_HEARTBEATS = 3  # one or two may be lost or late on a poor link
_SHORTEST_INTERVAL_S = 10.0  # a broker or a link takes about so long to come back
_USUAL_INTERVAL_S = 60.0


class GatewayState(NamedTuple):
    gateway: GatewayId
    online: bool | None  # None until it is first heard
    seen_ns: int | None
    heartbeat: Heartbeat | None
    silent_ns: int | None = None  # when its heartbeats were last missed
    revoked_ns: int | None = None

    @classmethod
    def from_row(cls, row: Row) -> "GatewayState":
        """Read a row of `GATEWAY_COLUMNS`."""
        feeder, sensor, online, seen_ns, message, *rest = row
        heartbeat = decode_uplink(message) if message else None
        assert isinstance(heartbeat, Heartbeat | None)
        linked = None if online is None else bool(online)
        return cls(GatewayId(feeder, sensor), linked, seen_ns, heartbeat, *rest)

    @property
    def is_lost(self) -> bool:
        """Whether its `offline` alarm is active."""
        return self.online is False or (self.silent_ns or 0) > (self.seen_ns or 0)

    @property
    def is_revoked(self) -> bool:
        return (self.revoked_ns or 0) > (self.seen_ns or 0)

    def is_overdue(self, now_ns: int, listening_since_ns: int = 0) -> bool:
        interval_s = self.heartbeat.interval_s if self.heartbeat else _USUAL_INTERVAL_S
        unheard_s = to_seconds(now_ns - max(self.seen_ns or 0, listening_since_ns))
        return unheard_s > _MISSED_HEARTBEATS * max(interval_s, _SHORTEST_INTERVAL_S)


def gateway_state(sql: Sql, gateway: GatewayId) -> GatewayState | None:
    query = f"SELECT {GATEWAY_COLUMNS} FROM gateways WHERE feeder = ? AND sensor = ?"
    return GatewayState.from_row(row) if (row := sql.row(query, *gateway)) else None


def set_offline(sql: Sql, gateway: GatewayId, message: Offline, now_ns: int) -> None:
    sql.execute("UPDATE gateways SET online = 0 WHERE feeder = ? AND sensor = ?", *gateway)
    if message.revoked:
        query = "UPDATE gateways SET revoked_ns = ? WHERE feeder = ? AND sensor = ?"
        sql.execute(query, now_ns, *gateway)


def set_silent(sql: Sql, gateway: GatewayId, now_ns: int) -> None:
    query = "UPDATE gateways SET silent_ns = ? WHERE feeder = ? AND sensor = ?"
    sql.execute(query, now_ns, *gateway)


def save_heartbeat(sql: Sql, gateway: GatewayId, message: bytes, now_ns: int) -> bool:
    """False for a retained one that the broker repeats, which is no sign of life."""
    return bool(
        sql.execute(
            "UPDATE gateways SET heartbeat = ?, seen_ns = ?, online = 1, silent_ns = NULL"
            " WHERE feeder = ? AND sensor = ? AND (heartbeat IS NULL OR heartbeat <> ?)",
            *(message, now_ns, *gateway, message),
        )
    )


def count_notice(sql: Sql, gateway: GatewayId) -> int:
    count: int = sql.value(
        "UPDATE gateways SET notices = notices + 1 WHERE feeder = ? AND sensor = ?"
        " RETURNING notices",
        *gateway,
    )
    return count


def perhaps_silent(sql: Sql, token: str, now_ns: int) -> list[GatewayState]:
    """A locator's gateways that count as online, but were not heard just now."""
    rows = sql.rows(
        f"SELECT {GATEWAY_COLUMNS} FROM gateways WHERE online = 1 AND seen_ns < ?"
        " AND (silent_ns IS NULL OR silent_ns <= seen_ns)"
        " AND feeder IN (SELECT name FROM feeders WHERE owner = ?)",
        *(now_ns - to_ns(_MISSED_HEARTBEATS * _SHORTEST_INTERVAL_S), token),
    )
    return list(map(GatewayState.from_row, rows))


def count_by_link(sql: Sql, token: str) -> dict[int | None, int]:
    """How many gateways on a locator's feeders have each value of `online`; silent is 0."""
    query = (
        f"SELECT CASE WHEN {IS_SILENT} THEN 0 ELSE online END AS link, count(*)"
        " FROM gateways JOIN feeders ON name = feeder WHERE owner = ? GROUP BY link"
    )
    return dict(sql.rows(query, token))


def all_gateways(sql: Sql) -> list[GatewayState]:
    rows = sql.rows(f"SELECT {GATEWAY_COLUMNS} FROM gateways ORDER BY feeder, sensor")
    return [GatewayState.from_row(row) for row in rows]
