"""Each gateway's link, and its latest heartbeat."""

from typing import NamedTuple

from locator.storage.database import Row, Sql
from waveform.protocol.health import Heartbeat
from waveform.protocol.messages import decode_uplink
from waveform.protocol.topics import GatewayId

GATEWAY_COLUMNS = "feeder, sensor, online, seen_ns, heartbeat"


class GatewayState(NamedTuple):
    gateway: GatewayId
    online: bool | None  # None until it is first heard
    seen_ns: int | None
    heartbeat: Heartbeat | None

    @classmethod
    def from_row(cls, row: Row) -> "GatewayState":
        """Read a row of `GATEWAY_COLUMNS`."""
        feeder, sensor, online, seen_ns, message = row
        heartbeat = decode_uplink(message) if message else None
        assert isinstance(heartbeat, Heartbeat | None)
        linked = None if online is None else bool(online)
        return cls(GatewayId(feeder, sensor), linked, seen_ns, heartbeat)


def set_online(sql: Sql, gateway: GatewayId, online: bool) -> bool:
    """True if the link was known to be in the other state."""
    was = sql.value("SELECT online FROM gateways WHERE feeder = ? AND sensor = ?", *gateway)
    if was != online:
        sql.execute(
            "UPDATE gateways SET online = ? WHERE feeder = ? AND sensor = ?", int(online), *gateway
        )
    return was is not None and was != online


def save_heartbeat(sql: Sql, gateway: GatewayId, message: bytes, now_ns: int) -> None:
    # The broker repeats a retained heartbeat to each new subscriber, which is no sign of life.
    sql.execute(
        "UPDATE gateways SET heartbeat = ?, seen_ns = ?"
        " WHERE feeder = ? AND sensor = ? AND (heartbeat IS NULL OR heartbeat <> ?)",
        *(message, now_ns, *gateway, message),
    )


def count_by_link(sql: Sql, token: str) -> dict[int | None, int]:
    """How many gateways on a locator's feeders have each value of `online`."""
    query = (
        "SELECT online, count(*) FROM gateways JOIN feeders ON name = feeder"
        " WHERE owner = ? GROUP BY online"
    )
    return dict(sql.rows(query, token))


def all_gateways(sql: Sql) -> list[GatewayState]:
    rows = sql.rows(f"SELECT {GATEWAY_COLUMNS} FROM gateways ORDER BY feeder, sensor")
    return [GatewayState.from_row(row) for row in rows]
