"""Pooled connections and transactions. SQL is written once, with `?` for each parameter."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from waveform.errors import WavegateError

Row = tuple[Any, ...]

_IDLE_CONNECTIONS = 4  # enough for the loop, the webhook and two console requests


class StorageError(WavegateError):
    """The database cannot be used just now. The same work may succeed later."""


class SchemaError(WavegateError):
    """The database is not one that this release can use."""


class Sql(ABC):
    """One connection, inside a transaction."""

    row_lock: str  # ends a SELECT whose rows must stay as they are until the commit

    @abstractmethod
    def execute(self, statement: str, *values: object) -> int:
        """Return the number of rows changed."""

    @abstractmethod
    def execute_many(self, statement: str, rows: Sequence[Row]) -> None: ...

    @abstractmethod
    def rows(self, statement: str, *values: object) -> list[Row]: ...

    @abstractmethod
    def now_ns(self) -> int:
        """The database's clock, which all locators share."""

    @abstractmethod
    def lock_schema(self) -> None:
        """Keep other locators from migrating until the commit."""

    @abstractmethod
    def transaction(self, *, writing: bool) -> AbstractContextManager[object]: ...

    @abstractmethod
    def close(self) -> None: ...

    def row(self, statement: str, *values: object) -> Row | None:
        return next(iter(self.rows(statement, *values)), None)

    def value(self, statement: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        row = self.row(statement, *values)
        return row[0] if row else None


class Database(ABC):
    """Safe to share between threads: each transaction has a connection to itself."""

    column_types: Mapping[str, str]  # how this database spells the types that differ
    _outages: tuple[type[Exception], ...]  # the driver's errors that become StorageError
    _refusals: tuple[type[Exception], ...]  # those among them that trying again would not cure

    def __init__(self, name: str) -> None:
        self.name = name  # for messages, so without a password
        self._idle: deque[Sql] = deque()

    def reading(self) -> AbstractContextManager[Sql]:
        return self._transaction(writing=False)

    def writing(self) -> AbstractContextManager[Sql]:
        """All or nothing, and on the disk once the block has ended."""
        return self._transaction(writing=True)

    def close(self) -> None:
        while sql := self._take_idle():
            sql.close()

    @abstractmethod
    def _connect(self) -> Sql: ...

    def _take_idle(self) -> Sql | None:
        try:
            return self._idle.pop()
        except IndexError:
            return None

    @contextmanager
    def _transaction(self, *, writing: bool) -> Iterator[Sql]:
        try:
            with self._borrow() as sql, sql.transaction(writing=writing):
                yield sql
        except self._refusals:
            raise
        except self._outages as error:
            self.close()  # after a server's restart, the idle connections are dead too
            raise StorageError(f"{self.name}: {' '.join(str(error).split())}") from error

    @contextmanager
    def _borrow(self) -> Iterator[Sql]:
        sql = self._take_idle() or self._connect()
        try:
            yield sql
        except BaseException:
            sql.close()
            raise
        if len(self._idle) < _IDLE_CONNECTIONS:
            self._idle.append(sql)
        else:
            sql.close()


def placeholders(values: Sequence[object]) -> str:
    """The placeholders of an `IN (...)` list, which must not be empty."""
    return ", ".join("?" * len(values))
