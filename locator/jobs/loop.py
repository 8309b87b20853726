"""The locator's loop: receive, store, acknowledge, request reports, locate, announce.

All state is in the database between any two steps, so the process may die at any point.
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
from locator.ingest.requests import WaveformFetcher, request_excerpts, request_missing_reports
from locator.ingest.subscriptions import Subscriptions
from locator.ingest.validation import Arrival, Validator
from locator.jobs.alarms import GatewayWatch, announce_broken_conductors
from locator.jobs.housekeeping import delete_expired, refresh_gauges
from locator.jobs.locating import LocationJob
from locator.metrics import Metrics
from locator.outputs.mqtt import Announcer
from locator.storage import pending
from locator.storage.database import StorageError
from locator.storage.leases import Lease
from waveform.protocol.mqtt import MqttLink
from waveform.runtime.systemd import Systemd
from waveform.timebase import to_seconds

_log = logging.getLogger(__name__)

_MIN_PERIOD_S = 0.04  # under load, what arrives in this time shares one commit
_LONGEST_WAIT_S = 0.25  # when idle, requests from the console and lease renewals wait no longer
_MESSAGES_PER_ITERATION = 250  # bounds one commit, so a backlog cannot starve the other steps


@dataclass
class _Step:
    name: str  # the `part` label of the errors metric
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
        self._validator = Validator(lease.feeders.values(), metrics)
        announcer = Announcer(lease, link, metrics, webhook=config.webhook is not None)
        self._intake = Intake(lease, link, announcer, config.timing, metrics)
        self._locating = LocationJob(lease, announcer, config.cached_feeders, metrics)
        self._watch = GatewayWatch(lease, link, announcer)
        self._backlog: deque[Arrival] = deque()
        self._subscriptions = Subscriptions(link, lease.feeders, lease.held)
        self._overflows = 0
        self._wait_s = 0.0
        self._outage: str | None = None
        renewal_s = min(1.0, config.timing.lease_s / 5)
        self._steps = [
            _Step("lease", self._renew_lease, renewal_s, even_in_outage=True),
            _Step("greeting", self._subscriptions.greet),
            _Step("intake", self._store_backlog),
            _Step("asking", partial(request_missing_reports, lease, link, metrics)),
            _Step("locating", self._locating.locate_due),
            _Step("excerpts", partial(request_excerpts, lease, link, metrics)),
            _Step("alarms", partial(announce_broken_conductors, lease, announcer), 0.5),
            _Step("watching", self._watch.review, 5.0),
            _Step("announcing", announcer.publish),
            _Step("fetching", WaveformFetcher(lease, link).request_pieces),
            _Step("upkeep", partial(delete_expired, lease, config, metrics), 10.0),
            _Step("gauges", partial(refresh_gauges, lease, metrics), 2.0),
            _Step("planning", self._plan_wait),
        ]

    def add_task(self, name: str, run: Callable[[], object], every_s: float) -> None:
        """Add work that does not need the database."""
        self._steps.append(_Step(name, run, every_s, even_in_outage=True))

    def run(self, stopping: threading.Event, systemd: Systemd) -> None:
        while not stopping.is_set():
            if not self._backlog:
                self._attempt("receiving", self._receive)
            started_s = time.monotonic()
            self._iterate()
            systemd.feed_watchdog()
            systemd.show_status(self._status())
            if not self._backlog:
                stopping.wait(started_s + _MIN_PERIOD_S - time.monotonic())

    def _iterate(self) -> None:
        self._wait_s = _LONGEST_WAIT_S
        for step in self._steps:
            now_s = time.monotonic()
            if now_s < step.due_s or (self._outage and not step.even_in_outage):
                continue
            step.due_s = now_s + step.every_s
            self._attempt(step.name, step.run)
        if self._outage:
            self._intake.keep_health(self._backlog)
            self._backlog.clear()

    def _attempt(self, name: str, run: Callable[[], object]) -> None:
        try:
            run()
        except StorageError as error:
            self._metrics.errors.labels(name).inc()
            _log.error("%s failed: %s", name, error)
            self._attempt("lease", self._renew_lease)  # finds out if this is an outage
        except Exception:
            self._metrics.errors.labels(name).inc()
            _log.exception("%s failed", name)

    def _receive(self) -> None:
        self._backlog.extend(self._validator.admit(self._link.receive(self._wait_s)))
        overflows = self._link.dropped
        self._metrics.refused.labels("overflow").inc(overflows - self._overflows)
        self._overflows = overflows

    def _store_backlog(self) -> None:
        count = min(len(self._backlog), _MESSAGES_PER_ITERATION)
        self._intake.take([self._backlog.popleft() for _ in range(count)])

    def _renew_lease(self) -> None:
        try:
            unbroken = self._lease.renew()
        except StorageError as error:
            self._begin_outage(str(error))
            return
        served_throughout = self._lease.held & self._subscriptions.feeders if unbroken else set()
        self._locating.engines.drop(self._lease.feeders.keys() - served_throughout)
        self._subscriptions.follow(self._lease.held, afresh=not unbroken)
        if self._outage:
            _log.info("the database is back")
            self._subscriptions.greet_again()
            self._watch.listen_afresh()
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
