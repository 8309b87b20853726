"""Power-quality findings."""

from typing import NamedTuple

from locator.storage.database import Row, Sql
from locator.storage.reports import finding_in
from waveform.protocol.alarms import LastingFinding, with_end_not_seen
from waveform.protocol.findings import QualityFinding, SteadySummary
from waveform.protocol.topics import GatewayId

FINDING_COLUMNS = "id, feeder, sensor, message, received_ns, unwatched_ns, notices"
_INSERT = (
    "INSERT INTO findings (feeder, sensor, key, final, kind, time_ns, received_ns, message)"
    " VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (feeder, sensor, key)"
)


class StoredFinding(NamedTuple):
    id: int
    gateway: GatewayId
    finding: QualityFinding
    received_ns: int = 0  # of this version
    unwatched_ns: int | None = None  # since when its gateway is taken not to watch it
    notices: int = 0

    @classmethod
    def from_row(cls, row: Row) -> "StoredFinding":
        """Read a row of `FINDING_COLUMNS`."""
        finding_id, feeder, sensor, message, *rest = row
        finding = finding_in(message)
        assert isinstance(finding, QualityFinding)
        return cls(finding_id, GatewayId(feeder, sensor), finding, *rest)

    @property
    def lasting(self) -> LastingFinding:
        assert isinstance(self.finding, LastingFinding)
        return self.finding

    @property
    def is_open(self) -> bool:
        return not self.finding.final and self.unwatched_ns is None

    @property
    def as_known(self) -> QualityFinding:
        """With an end that was not seen, if the locator has given it up."""
        is_given_up = not (self.finding.final or self.is_open)
        return with_end_not_seen(self.lasting) if is_given_up else self.finding


def kind_of(finding: QualityFinding) -> str:
    """`voltage_event`, `oscillation`, `mode` or `steady`."""
    return str(finding.__struct_config__.tag)


def add_summary(
    sql: Sql, sender: GatewayId, summary: SteadySummary, message: bytes, now_ns: int
) -> bool:
    """False for a repeat."""
    return bool(sql.execute(f"{_INSERT} DO NOTHING", *_values(sender, summary, message, now_ns)))


def save_version(
    sql: Sql, sender: GatewayId, finding: LastingFinding, message: bytes, now_ns: int
) -> StoredFinding:
    row = sql.row(
        f"{_INSERT} DO UPDATE SET final = excluded.final, received_ns = excluded.received_ns,"
        f" message = excluded.message, unwatched_ns = NULL RETURNING {FINDING_COLUMNS}",
        *_values(sender, finding, message, now_ns),
    )
    assert row is not None
    return StoredFinding.from_row(row)


def finding_by_key(sql: Sql, sender: GatewayId, key: str) -> StoredFinding | None:
    query = f"SELECT {FINDING_COLUMNS} FROM findings WHERE feeder = ? AND sensor = ? AND key = ?"
    return StoredFinding.from_row(row) if (row := sql.row(query, *sender, key)) else None


def without_an_end(sql: Sql, token: str, given_up_since_ns: int) -> list[StoredFinding]:
    """Of a locator's feeders: those that are open, and those that it has lately given up."""
    rows = sql.rows(
        f"SELECT {FINDING_COLUMNS} FROM findings WHERE final = 0"
        " AND (unwatched_ns IS NULL OR unwatched_ns > ?)"
        " AND feeder IN (SELECT name FROM feeders WHERE owner = ?)",
        *(given_up_since_ns, token),
    )
    return list(map(StoredFinding.from_row, rows))


def set_unwatched(sql: Sql, finding_id: int, since_ns: int | None) -> None:
    sql.execute("UPDATE findings SET unwatched_ns = ? WHERE id = ?", since_ns, finding_id)


def count_notice(sql: Sql, finding_id: int) -> int:
    query = "UPDATE findings SET notices = notices + 1 WHERE id = ? RETURNING notices"
    count: int = sql.value(query, finding_id)
    return count


def _values(
    sender: GatewayId, finding: QualityFinding, message: bytes, now_ns: int
) -> tuple[str | int | bytes, ...]:
    kept = finding.key, int(finding.final), kind_of(finding), finding.time_ns
    return *sender, *kept, now_ns, message
