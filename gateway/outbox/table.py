"""Outbox entries in one SQLite database of limited size, on disk or in memory."""

import sqlite3
from collections.abc import Iterable
from pathlib import Path

from gateway.outbox.entry import OutboxEntry
from waveform.errors import InputError

SCHEMA_VERSION = 1

# The released schema calls the entries `parcels`, and their priority `worth`.
_SCHEMA = f"""
BEGIN;
CREATE TABLE parcels (
    arrival INTEGER PRIMARY KEY,
    id BLOB NOT NULL UNIQUE,
    worth INTEGER NOT NULL,
    sealed BLOB NOT NULL
);
CREATE INDEX parcels_in_order ON parcels (worth DESC, arrival, id);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_SETTINGS = """
PRAGMA locking_mode = EXCLUSIVE;  -- needs no shared-memory file, so it opens on a full disk
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;  -- every commit is on the SD card before it returns
PRAGMA wal_autocheckpoint = 128;
PRAGMA journal_size_limit = 1048576;
PRAGMA cache_size = -512;
PRAGMA temp_store = MEMORY;
PRAGMA cell_size_check = ON;
CREATE TEMP TABLE delivered (id BLOB PRIMARY KEY) WITHOUT ROWID;
"""
_NEXT_TO_EVICT = """
SELECT arrival FROM parcels WHERE worth = (SELECT min(worth) FROM parcels) ORDER BY arrival LIMIT 1
"""


class DamageError(sqlite3.DatabaseError):
    """Damage that SQLite did not raise an error for."""


def is_damage(error: BaseException) -> bool:
    """Whether the file's content is at fault, rather than the disk's state."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # A plain SQLITE_ERROR from our fixed statements means that the schema is not what we wrote.
    damage_codes = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR
    return code in damage_codes or isinstance(error, DamageError | UnicodeDecodeError)


class OutboxTable:
    """Any method may raise sqlite3.Error. With no path, the table is in memory."""

    def __init__(self, path: Path | None, limit_bytes: int) -> None:
        self._limit_bytes = limit_bytes
        self._database = sqlite3.connect(path or ":memory:", check_same_thread=False)
        self._database.text_factory = bytes
        try:
            self._prepare(path)
        except BaseException:
            self.close()
            raise

    def __len__(self) -> int:
        return self._number("SELECT count(*) FROM parcels") - self._number(
            "SELECT count(*) FROM delivered"
        )

    def add(self, entries: Iterable[OutboxEntry]) -> int:
        """Commit them all or none, and return how many had to go to keep within the limit."""
        evicted = 0
        with self._database:
            for entry in entries:
                self._database.execute(
                    "INSERT OR IGNORE INTO parcels (id, worth, sealed) VALUES (?, ?, ?)",
                    (entry.id, entry.priority, entry.sealed()),
                )
                evicted += self._make_room()
        return evicted

    def first(self, count: int) -> list[tuple[int, bytes]]:
        """The priority and id of the entries to send first: highest priority, then oldest."""
        return self._database.execute(
            "SELECT worth, id FROM parcels WHERE id NOT IN delivered"
            " ORDER BY worth DESC, arrival LIMIT ?",
            (count,),
        ).fetchall()

    def get(self, identity: bytes) -> OutboxEntry | None:
        rows = self._database.execute("SELECT sealed FROM parcels WHERE id = ?", (identity,))
        for (sealed,) in rows.fetchall():
            entry = OutboxEntry.unseal(sealed) if isinstance(sealed, bytes) else None
            if entry is None or entry.id != identity:
                raise DamageError("a stored finding fails its checksum")
            return entry
        return None

    def mark_delivered(self, ids: Iterable[bytes]) -> None:
        """Hide these entries. It writes nothing to disk, so the backlog drains on a full one."""
        with self._database:
            self._database.executemany(
                "INSERT OR IGNORE INTO delivered SELECT id FROM parcels WHERE id = ?", zip(ids)
            )

    def delete_delivered(self) -> None:
        # In small steps, since each needs room in the log before it frees any.
        while ids := self._database.execute("SELECT id FROM delivered LIMIT 64").fetchall():
            with self._database:
                self._database.executemany("DELETE FROM parcels WHERE id = ?", ids)
                self._database.executemany("DELETE FROM delivered WHERE id = ?", ids)

    def prove_writable(self) -> None:
        self._database.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")

    def close(self) -> None:
        self._database.close()

    def _prepare(self, path: Path | None) -> None:
        self._database.executescript(_SETTINGS)
        version = self._number("PRAGMA user_version")
        if path and version > SCHEMA_VERSION:
            cause = f"it has version {version}, and this release reads up to {SCHEMA_VERSION}"
            raise InputError(path, cause)
        if version == 0:
            self._database.executescript(_SCHEMA)
        if self._database.execute("PRAGMA integrity_check(1)").fetchall() != [(b"ok",)]:
            raise DamageError("it fails SQLite's integrity check")

    def _make_room(self) -> int:
        evicted = 0
        while self._used_bytes() > self._limit_bytes:
            to_evict = self._database.execute(_NEXT_TO_EVICT).fetchone()
            if to_evict is None:
                break
            was_delivered = self._database.execute(
                "DELETE FROM delivered WHERE id = (SELECT id FROM parcels WHERE arrival = ?)",
                to_evict,
            ).rowcount
            if not self._database.execute(
                "DELETE FROM parcels WHERE arrival = ?", to_evict
            ).rowcount:
                raise DamageError("its index names a finding that is not there")
            evicted += not was_delivered
        return evicted

    def _used_bytes(self) -> int:
        pages = self._number("PRAGMA page_count") - self._number("PRAGMA freelist_count")
        return pages * self._number("PRAGMA page_size")

    def _number(self, query: str) -> int:
        return int(self._database.execute(query).fetchall()[0][0])
