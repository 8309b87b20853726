"""Full waveforms, as zipped COMTRADE, gathered piece by piece.

A request is a row, so any locator's console can make it and the feeder's owner will see it.
"""

import hashlib
from typing import Literal, NamedTuple

from locator.storage.database import Row, Sql
from waveform.limits import MAX_WAVEFORM_BYTES
from waveform.protocol.messages import WaveformPiece
from waveform.protocol.topics import GatewayId

# `absent`: the gateway has no such record. `failed`: too large, damaged, or never answered.
WaveformState = Literal["wanted", "complete", "absent", "failed"]

_COLUMNS = "id, feeder, sensor, onset_ns, state, received_bytes, total_bytes, sha256"


class Transfer(NamedTuple):
    id: int
    gateway: GatewayId
    onset_ns: int
    state: WaveformState
    received_bytes: int
    total_bytes: int | None
    sha256: bytes | None


def request_waveform(
    sql: Sql, event_id: int, gateway: GatewayId, onset_ns: int, now_ns: int
) -> None:
    """One that is under way or complete stays as it is; any other starts again."""
    sql.execute(
        "INSERT INTO waveforms (event_id, feeder, sensor, onset_ns, state, requested_ns)"
        " VALUES (?, ?, ?, ?, 'wanted', ?) ON CONFLICT (event_id, sensor) DO UPDATE SET"
        " state = 'wanted', onset_ns = excluded.onset_ns, requested_ns = excluded.requested_ns"
        " WHERE waveforms.state IN ('absent', 'failed')",
        *(event_id, *gateway, onset_ns, now_ns),
    )


def transfers_of(sql: Sql, event_id: int) -> list[Transfer]:
    query = f"SELECT {_COLUMNS} FROM waveforms WHERE event_id = ? ORDER BY sensor"
    return [_transfer(row) for row in sql.rows(query, event_id)]


def wanted_transfers(sql: Sql, token: str) -> list[Transfer]:
    """The oldest of each gateway on a locator's feeders: a thin link carries one at a time."""
    rows = sql.rows(
        f"SELECT {_COLUMNS} FROM waveforms WHERE id IN (SELECT min(id) FROM waveforms"
        " JOIN feeders ON name = feeder WHERE state = 'wanted' AND owner = ?"
        " GROUP BY feeder, sensor)",
        token,
    )
    return [_transfer(row) for row in rows]


def add_piece(sql: Sql, sender: GatewayId, piece: WaveformPiece) -> Transfer | None:
    """Return the transfer as it now stands, or None if no transfer needs this piece."""
    row = sql.row(
        f"SELECT {_COLUMNS} FROM waveforms WHERE state = 'wanted'"
        " AND feeder = ? AND sensor = ? AND onset_ns = ? ORDER BY id",
        *(*sender, piece.onset_ns),
    )
    if row is None:
        return None
    transfer = _transfer(row)
    if piece.total_bytes == 0:
        return _start_over(sql, transfer, "absent")
    if piece.offset != transfer.received_bytes:
        return None
    if not piece.offset < piece.offset + len(piece.data) <= piece.total_bytes <= MAX_WAVEFORM_BYTES:
        return _start_over(sql, transfer, "failed")
    if transfer.sha256 not in (None, piece.sha256):  # the gateway has rewritten its file
        return _start_over(sql, transfer, "wanted")
    return _append(sql, transfer, piece)


def contents(sql: Sql, transfer: Transfer) -> bytes:
    query = "SELECT data FROM waveform_pieces WHERE waveform_id = ? ORDER BY start"
    return b"".join(data for (data,) in sql.rows(query, transfer.id))


def abandon_transfers(sql: Sql, requested_before_ns: int) -> None:
    """Their pieces stay, so a new request goes on from where they stopped."""
    sql.execute(
        "UPDATE waveforms SET state = 'failed' WHERE state = 'wanted' AND requested_ns < ?",
        requested_before_ns,
    )


def _append(sql: Sql, transfer: Transfer, piece: WaveformPiece) -> Transfer:
    sql.execute(
        "INSERT INTO waveform_pieces (waveform_id, start, data) VALUES (?, ?, ?)",
        *(transfer.id, piece.offset, piece.data),
    )
    transfer = transfer._replace(
        received_bytes=piece.offset + len(piece.data),
        total_bytes=piece.total_bytes,
        sha256=piece.sha256,
    )
    if transfer.received_bytes < piece.total_bytes:
        return _save(sql, transfer)
    if hashlib.sha256(contents(sql, transfer)).digest() != piece.sha256:
        return _start_over(sql, transfer, "failed")
    return _save(sql, transfer._replace(state="complete"))


def _start_over(sql: Sql, transfer: Transfer, state: WaveformState) -> Transfer:
    sql.execute("DELETE FROM waveform_pieces WHERE waveform_id = ?", transfer.id)
    return _save(
        sql, transfer._replace(state=state, received_bytes=0, total_bytes=None, sha256=None)
    )


def _save(sql: Sql, transfer: Transfer) -> Transfer:
    sql.execute(
        "UPDATE waveforms SET state = ?, received_bytes = ?, total_bytes = ?, sha256 = ?"
        " WHERE id = ?",
        *(transfer.state, transfer.received_bytes, transfer.total_bytes, transfer.sha256),
        transfer.id,
    )
    return transfer


def _transfer(row: Row) -> Transfer:
    return Transfer(row[0], GatewayId(row[1], row[2]), *row[3:])
