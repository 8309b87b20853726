"""Which locator serves which feeder.

A locator holds its feeders for as long as its row in `locators` lives. Every transaction that
works on them first locks that row, so a take-over cannot overlap the old owner's last commit.

Each feeder goes to the running locator that scores highest for it (rendezvous hashing). All
locators reach the same answer without talking, and when one comes or goes only its share moves.
"""

import hashlib
import logging
import secrets
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Self

import msgspec

from locator.feeder.model import Feeder
from locator.storage.database import Database, Sql, StorageError
from locator.storage.feeders import describe_feeders
from waveform.timebase import to_ns

_log = logging.getLogger(__name__)


class LeaseLostError(StorageError):
    """Another locator has taken over, so this one may not write."""


class Lease:
    """This locator's lease, and the feeders that it holds through it."""

    def __init__(
        self, database: Database, name: str, feeders: Collection[Feeder], lease_s: float
    ) -> None:
        self.database = database
        self.name = name
        self.token = secrets.token_hex(8)  # tells this run from others of the same name
        self.feeders = {feeder.name: feeder for feeder in feeders}
        self.held: frozenset[str] = frozenset()
        self._lease_ns = to_ns(lease_s)
        self._running: frozenset[str] = frozenset()
        self._share: frozenset[str] = frozenset()

    def __enter__(self) -> Self:
        with self.database.writing() as sql:
            _evict(sql, self.name)  # so that a restart need not wait out its own lease
        with self.database.writing() as sql:
            describe_feeders(sql, self.feeders.values())
        self.renew()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(StorageError), self.database.writing() as sql:  # failing that, it runs out
            _leave(sql, self.token)

    def renew(self) -> bool:
        """Bring `held` up to date. False if the lease had ended, and others may have served it."""
        with self.database.writing() as sql:
            unbroken = _extend(sql, self.token, self._lease_ns)
            if not (unbroken or self._join(sql)):
                _log.error("another locator is running as %r, so this one stands by", self.name)
                self.held = frozenset()
                return False
            if (now_running := _running_tokens(sql)) != self._running:
                self._share = share_of(self.name, _configured_feeders(sql))
                self._running = now_running
            held = _hold(sql, self.token, self._share)
        if held != self.held:
            _log.info("serving %d of %d feeders", len(held), len(self.feeders))
        self.held = held
        return unbroken

    @contextmanager
    def writing(self) -> Iterator[Sql]:
        """A transaction on the held feeders. Nobody can take them over until it has ended."""
        with self.database.writing() as sql:
            _require_lease(sql, self.token)
            yield sql

    def _join(self, sql: Sql) -> bool:
        return _register(sql, self.token, self.name, self.feeders, self._lease_ns)


def share_of(name: str, offers: Mapping[str, Collection[str]]) -> frozenset[str]:
    """The feeders that fall to `name`, given those that each locator is configured for."""

    def winner(feeder: str) -> str:
        able = (locator for locator, feeders in offers.items() if feeder in feeders)
        return max(
            able, key=lambda locator: hashlib.sha256(f"{locator}\0{feeder}".encode()).digest()
        )

    return frozenset(feeder for feeder in offers.get(name, ()) if winner(feeder) == name)


def _register(sql: Sql, token: str, name: str, feeders: Collection[str], lease_ns: int) -> bool:
    """Enter the list of running locators. False if another of the same name is in it."""
    return bool(
        sql.execute(
            "INSERT INTO locators (token, name, feeders, expires_ns) VALUES (?, ?, ?, ?)"
            " ON CONFLICT DO NOTHING",
            token,
            name,
            msgspec.json.encode(sorted(feeders)).decode(),
            sql.now_ns() + lease_ns,
        )
    )


def _extend(sql: Sql, token: str, lease_ns: int) -> bool:
    """Extend our lease, and end those that have run out. False if ours has been ended."""
    now_ns = sql.now_ns()
    kept = sql.execute(
        "UPDATE locators SET expires_ns = ? WHERE token = ?", now_ns + lease_ns, token
    )
    sql.execute("DELETE FROM locators WHERE expires_ns < ?", now_ns)
    return bool(kept)


def _evict(sql: Sql, name: str) -> None:
    """End the lease that an earlier run under this name has left behind."""
    sql.execute("DELETE FROM locators WHERE name = ?", name)


def _leave(sql: Sql, token: str) -> None:
    sql.execute("DELETE FROM locators WHERE token = ?", token)


def _running_tokens(sql: Sql) -> frozenset[str]:
    """The tokens of all running locators."""
    return frozenset(token for (token,) in sql.rows("SELECT token FROM locators"))


def _configured_feeders(sql: Sql) -> dict[str, frozenset[str]]:
    """By a running locator's name, the feeders in its configuration."""
    rows = sql.rows("SELECT name, feeders FROM locators")
    return {name: frozenset(msgspec.json.decode(feeders)) for name, feeders in rows}


def _hold(sql: Sql, token: str, wanted: Collection[str]) -> frozenset[str]:
    """Let go of the feeders not wanted, take those that are free, and return all now held."""
    held = _held(sql, token)
    if held == wanted:
        return held
    sql.execute_many(
        "UPDATE feeders SET owner = NULL WHERE name = ?",
        [(name,) for name in sorted(held.difference(wanted))],
    )
    sql.execute_many(
        "UPDATE feeders SET owner = ? WHERE name = ? AND owner IS NULL",
        [(token, name) for name in sorted(set(wanted) - held)],
    )
    return _held(sql, token)


def _require_lease(sql: Sql, token: str) -> None:
    if not sql.row(f"SELECT 1 FROM locators WHERE token = ? {sql.row_lock}", token):
        raise LeaseLostError("this locator's lease has ended")


def _held(sql: Sql, token: str) -> frozenset[str]:
    return frozenset(n for (n,) in sql.rows("SELECT name FROM feeders WHERE owner = ?", token))
