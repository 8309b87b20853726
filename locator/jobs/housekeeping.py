"""Periodic tasks: retention, expiry of waveform requests and announcements, and the gauges."""

import logging
import time
from collections.abc import Callable

from locator.config import LocatorConfig
from locator.metrics import Metrics
from locator.storage import announcements, gateways, pending, retention, waveforms
from locator.storage.database import Database, Sql
from locator.storage.leases import Lease
from waveform.timebase import to_ns

_log = logging.getLogger(__name__)

_DAY_NS = to_ns(86_400)
# A waveform request or an announcement outlasts a long outage, but does not pile up for ever.
_EXPIRY_NS = 7 * _DAY_NS
_DELETE_BUDGET_S = 0.1  # the longest that one round of deleting holds up reports
_LINKS = {1: "online", 0: "offline", None: "never_heard"}


def delete_expired(lease: Lease, config: LocatorConfig, metrics: Metrics) -> None:
    now_ns = time.time_ns()
    with lease.database.writing() as sql:
        waveforms.abandon_transfers(sql, now_ns - _EXPIRY_NS)
        expired = announcements.expire_announcements(sql, now_ns - _EXPIRY_NS)
    if expired:
        metrics.abandoned.inc(expired)
        _log.warning("dropped %d announcements that nobody has taken for a week", expired)
    _delete_older(lease.database, config.retention_days, retention.delete_some)
    _delete_older(lease.database, config.trend_retention_days, retention.delete_some_trends)


def refresh_gauges(lease: Lease, metrics: Metrics) -> None:
    with lease.database.reading() as sql:
        metrics.waiting.set(pending.count_waiting(sql, lease.token))
        counts = gateways.count_by_link(sql, lease.token)
    for online, link in _LINKS.items():
        metrics.gateways.labels(link).set(counts.get(online, 0))


def _delete_older(database: Database, days: float, delete: Callable[[Sql, int], int]) -> None:
    deadline_s = time.monotonic() + _DELETE_BUDGET_S
    while days and time.monotonic() < deadline_s:
        with database.writing() as sql:
            if not delete(sql, time.time_ns() - round(days * _DAY_NS)):
                return
