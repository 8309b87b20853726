"""The locator's loop: receive, store, acknowledge, ask, locate, announce.

All that matters is in the database between any two steps, so the process may die at any point.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from locator.config import LocatorConfig
from locator.ingest.intake import Intake
from locator.ingest.requests import Fetcher, ask_quiet_sensors
from locator.ingest.subscriptions import Subscriptions
from locator.ingest.validation import Arrival, Validator
from locator.jobs.housekeeping import refresh_gauges, tidy_up
from locator.jobs.locating import Locating
from locator.metrics import Metrics
from locator.outputs.mqtt import Announcer
from locator.storage import pending
from locator.storage.database import StorageError
from locator.storage.leases import Lease
from waveform.protocol.mqtt import MqttLink
from waveform.runtime.systemd import Systemd
from waveform.timebase import to_seconds

_log = logging.getLogger(__name__)

_SHORTEST_TURN_S = 0.04  # under load, what arrives in this time shares one commit
_LONGEST_WAIT_S = 0.25
_MESSAGES_A_TURN = 250


@dataclass
class _Step:
    name: str
    run: Callable[[], object]
    every_s: float = 0.0
    even_in_outage: bool = False
    due_s: float = 0.0


class Loop:
    def __init__(
        self, config: LocatorConfig, lease: Lease, link: MqttLink, metrics: Metrics
    ) -> None:
        self._lease = lease
        self._link = link
        self._metrics = metrics
        self._screen = Validator(lease.feeders.values(), metrics)
        announcer = Announcer(lease, link, metrics, webhook=config.webhook is not None)
        self._intake = Intake(lease, link, announcer, config.timing, metrics)
        self._locating = Locating(lease, announcer, config.cached_feeders, metrics)
        self._backlog: deque[Arrival] = deque()
        self._subscriptions = Subscriptions(link, lease.feeders, lease.held)
        self._overflows = 0
        self._wait_s = 0.0
        self._outage: str | None = None
        renewal_s = min(1.0, config.timing.lease_s / 5)
        self._steps = [
            _Step("lease", self._renew_lease, renewal_s, even_in_outage=True),
            _Step("greeting", self._subscriptions.greet),
            _Step("intake", self._take_in),
            _Step("asking", partial(ask_quiet_sensors, lease, link, metrics)),
            _Step("locating", self._locating.locate_due),
            _Step("announcing", announcer.publish),
            _Step("fetching", Fetcher(lease, link).request_pieces),
            _Step("upkeep", partial(tidy_up, lease, config, metrics), 10.0),
            _Step("gauges", partial(refresh_gauges, lease, metrics), 2.0),
            _Step("planning", self._plan_wait),
        ]

    def add_chore(self, name: str, run: Callable[[], object], every_s: float) -> None:
        """Add work that does not need the database."""
        self._steps.append(_Step(name, run, every_s, even_in_outage=True))

    def run(self, stopping: threading.Event, systemd: Systemd) -> None:
        while not stopping.is_set():
            if not self._backlog:
                self._attempt("receiving", self._receive)
            started_s = time.monotonic()
            self._turn()
            systemd.feed_watchdog()
            systemd.show_status(self._status())
            if not self._backlog:
                stopping.wait(started_s + _SHORTEST_TURN_S - time.monotonic())

    def _turn(self) -> None:
        self._wait_s = _LONGEST_WAIT_S
        for step in self._steps:
            now_s = time.monotonic()
            if now_s < step.due_s or (self._outage and not step.even_in_outage):
                continue
            step.due_s = now_s + step.every_s
            self._attempt(step.name, step.run)
        if self._outage:
            self._intake.set_aside(self._backlog)
            self._backlog.clear()

    def _attempt(self, name: str, run: Callable[[], object]) -> None:
        try:
            run()
        except StorageError as error:
            self._metrics.errors.labels(name).inc()
            _log.error("%s failed: %s", name, error)
            self._attempt("lease", self._renew_lease)  # is it worth trying the other steps?
        except Exception:
            self._metrics.errors.labels(name).inc()
            _log.exception("%s failed", name)

    def _receive(self) -> None:
        self._backlog.extend(self._screen.admit(self._link.receive(self._wait_s)))
        overflows = self._link.dropped
        self._metrics.refused.labels("overflow").inc(overflows - self._overflows)
        self._overflows = overflows

    def _take_in(self) -> None:
        count = min(len(self._backlog), _MESSAGES_A_TURN)
        self._intake.take([self._backlog.popleft() for _ in range(count)])

    def _renew_lease(self) -> None:
        try:
            unbroken = self._lease.renew()
        except StorageError as error:
            self._begin_outage(str(error))
            return
        if not unbroken or self._lease.held != self._subscriptions.feeders:
            self._locating.forget_learning()
        self._subscriptions.follow(self._lease.held, afresh=not unbroken)
        if self._outage:
            _log.info("the database is back")
            self._subscriptions.greet_again()
        self._outage = None
        self._metrics.database_up.set(1)
        self._metrics.feeders.set(len(self._lease.held))

    def _begin_outage(self, cause: str) -> None:
        if cause != self._outage:
            _log.error("%s; gateways keep their reports until this has passed", cause)
        self._outage = cause
        self._metrics.errors.labels("database").inc()
        self._metrics.database_up.set(0)

    def _plan_wait(self) -> None:
        with self._lease.database.reading() as sql:
            due_ns = pending.next_due_ns(sql, self._lease.token)
        if due_ns is not None:
            self._wait_s = min(max(0.0, to_seconds(due_ns - time.time_ns())), _LONGEST_WAIT_S)

    def _status(self) -> str:
        serving = f"serving {len(self._lease.held)} of {len(self._lease.feeders)} feeders"
        return self._outage or self._link.problem or serving
