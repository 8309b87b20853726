"""This locator's share of the feeders.

Each feeder goes to the running locator that scores highest for it (rendezvous hashing). All
locators reach the same answer without talking, and when one comes or goes only its share moves.
"""

import hashlib
import logging
import secrets
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Self

from locator.feeder.model import Feeder
from locator.storage import leases
from locator.storage.database import Database, Sql, StorageError
from waveform.timebase import to_ns

_log = logging.getLogger(__name__)


def share_of(name: str, offers: Mapping[str, Collection[str]]) -> frozenset[str]:
    """The feeders that fall to `name`, given those that each locator is configured for."""

    def winner(feeder: str) -> str:
        able = (locator for locator, feeders in offers.items() if feeder in feeders)
        return max(
            able, key=lambda locator: hashlib.sha256(f"{locator}\0{feeder}".encode()).digest()
        )

    return frozenset(feeder for feeder in offers.get(name, ()) if winner(feeder) == name)


class Lease:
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
            leases.evict(sql, self.name)  # so that a restart need not wait out its own lease
        with self.database.writing() as sql:
            leases.describe_feeders(sql, self.feeders.values())
        self.renew()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(StorageError), self.database.writing() as sql:  # failing that, it runs out
            leases.leave(sql, self.token)

    def renew(self) -> bool:
        """Bring `held` up to date. False if the lease had ended, and others may have served it."""
        with self.database.writing() as sql:
            unbroken = leases.renew(sql, self.token, self._lease_ns)
            if not (unbroken or self._join(sql)):
                _log.error("another locator is running as %r, so this one stands by", self.name)
                self.held = frozenset()
                return False
            if (running := leases.running(sql)) != self._running:
                self._share, self._running = share_of(self.name, leases.offers(sql)), running
            held = leases.hold(sql, self.token, self._share)
        if held != self.held:
            _log.info("serving %d of %d feeders", len(held), len(self.feeders))
        self.held = held
        return unbroken

    @contextmanager
    def writing(self) -> Iterator[Sql]:
        """A transaction on the held feeders. Nobody can take them over until it has ended."""
        with self.database.writing() as sql:
            leases.require_lease(sql, self.token)
            yield sql

    def _join(self, sql: Sql) -> bool:
        return leases.join(sql, self.token, self.name, self.feeders, self._lease_ns)
