"""Power-quality findings."""

from typing import NamedTuple

from locator.storage.database import Row, Sql
from locator.storage.reports import finding_in
from waveform.protocol.findings import QualityFinding
from waveform.protocol.topics import GatewayId

FINDING_COLUMNS = "id, feeder, sensor, message"


class StoredFinding(NamedTuple):
    id: int
    gateway: GatewayId
    finding: QualityFinding

    @classmethod
    def from_row(cls, row: Row) -> "StoredFinding":
        """Read a row of `FINDING_COLUMNS`."""
        finding_id, feeder, sensor, message = row
        finding = finding_in(message)
        assert isinstance(finding, QualityFinding)
        return cls(finding_id, GatewayId(feeder, sensor), finding)


def kind_of(finding: QualityFinding) -> str:
    """`voltage_event`, `oscillation`, `mode` or `steady`."""
    return str(finding.__struct_config__.tag)


def add_finding(
    sql: Sql, sender: GatewayId, finding: QualityFinding, message: bytes, now_ns: int
) -> bool:
    """False if it tells nothing new: a repeat, or a first version that came after the final."""
    return bool(
        sql.execute(
            "INSERT INTO findings (feeder, sensor, key, final, kind, time_ns, received_ns, message)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (feeder, sensor, key) DO UPDATE SET"
            " final = 1, received_ns = excluded.received_ns, message = excluded.message"
            " WHERE findings.final < excluded.final",
            *(*sender, finding.key, int(finding.final), kind_of(finding), finding.time_ns),
            *(now_ns, message),
        )
    )
