"""What reached the outboxes, set against what the locator stored."""

import sqlite3
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from gateway.outbox.entry import OutboxEntry
from gateway.outbox.store import FILE_NAME
from gateway.outbox.table import OutboxTable
from waveform.errors import WavegateError
from waveform.protocol.messages import Delivery, decode_uplink
from waveform.report import Report

# The trigger writes in the transaction that stores a finding, so the ledger is exact whenever
# the gateway is killed. The gateway itself knows nothing of it.
_LEDGER = """
CREATE TABLE ledger (sealed BLOB);
CREATE TRIGGER keep_ledger AFTER INSERT ON parcels BEGIN
    INSERT INTO ledger VALUES (NEW.sealed);
END;
"""


class SoakAudit(NamedTuple):
    reports: int
    lost: int
    stored_twice: int
    never_in_outbox: int


def start_ledger(state: Path) -> None:
    state.mkdir(parents=True)
    OutboxTable(state / FILE_NAME, 2**20).close()
    with closing(sqlite3.connect(state / FILE_NAME)) as outbox:
        outbox.executescript(_LEDGER)


def read_ledger(state: Path) -> list[bytes]:
    """The messages that ever reached an outbox. Its gateway must have stopped."""
    try:
        with closing(sqlite3.connect(state / FILE_NAME)) as outbox:
            rows = outbox.execute("SELECT sealed FROM ledger").fetchall()
    except sqlite3.Error as error:
        raise WavegateError(f"the outbox in {state} did not survive the soak: {error}") from error
    return [entry.payload for (sealed,) in rows if (entry := OutboxEntry.unseal(sealed))]


def audit(entered: Iterable[bytes], stored: Iterable[bytes]) -> SoakAudit:
    """Reports are compared by content, so one that came back under a new id counts as twice."""
    expected, found = set(_reports(entered)), Counter(_reports(stored))
    return SoakAudit(
        reports=len(expected),
        lost=len(expected - found.keys()),
        stored_twice=sum(copies > 1 for copies in found.values()),
        never_in_outbox=len(found.keys() - expected),
    )


def _reports(messages: Iterable[bytes]) -> list[Report]:
    findings = (m.finding for m in map(decode_uplink, messages) if isinstance(m, Delivery))
    return [finding for finding in findings if isinstance(finding, Report)]
