"""SQLite, for one site."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import MappingProxyType

from locator.storage.database import Database, Row, Sql

_BUSY_TIMEOUT_S = 10  # outlasts another writer's commit; a longer wait counts as an outage


class SqliteDatabase(Database):
    # AUTOINCREMENT never gives out an id twice, even after its row has gone.
    column_types = MappingProxyType({"id": "INTEGER PRIMARY KEY AUTOINCREMENT", "bytes": "BLOB"})
    _outages = (sqlite3.DatabaseError, OSError)
    _refusals = (sqlite3.IntegrityError, sqlite3.DataError)

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self._path = path

    def _connect(self) -> Sql:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(
            self._path, timeout=_BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False
        )
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            # An acknowledged report exists nowhere else, so a commit must outlast a power cut.
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA foreign_keys = ON")
        except sqlite3.Error:
            connection.close()
            raise
        return _SqliteSql(connection)


class _SqliteSql(Sql):
    row_lock = ""  # a writer holds the whole file

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def execute(self, statement: str, *values: object) -> int:
        return self._connection.execute(statement, values).rowcount

    def execute_many(self, statement: str, rows: Sequence[Row]) -> None:
        self._connection.executemany(statement, rows)

    def rows(self, statement: str, *values: object) -> list[Row]:
        return self._connection.execute(statement, values).fetchall()

    def now_ns(self) -> int:
        return time.time_ns()

    def lock_schema(self) -> None:
        """A writer holds the whole file already."""

    @contextmanager
    def transaction(self, *, writing: bool) -> Iterator[None]:
        self._connection.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
        with self._connection:
            yield

    def close(self) -> None:
        self._connection.close()
