"""Prometheus metrics. No label names a gateway or a feeder, so their number stays fixed."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    start_http_server,
)

from locator.config import MetricsConfig
from waveform.errors import WavegateError

Refusal = Literal["malformed", "oversized", "unknown_sender", "over_rate", "unstorable", "overflow"]

# Finest under a second, where answers usually fall, and long enough for an outage.
_BUCKETS_S = (0.005, 0.02, 0.05, 0.1, 0.25, 0.5, 0.75, 1, 2, 5, 15, 60, 600)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.messages = self._counter("messages", "Messages accepted", "type")
        self.refused = self._counter("refused_messages", "Messages refused", "reason")
        self.repeats = self._counter("repeated_deliveries", "Deliveries that were stored already")
        self.requests = self._counter("report_requests", "Requests sent to quiet sensors")
        self.excerpt_requests = self._counter("excerpt_requests", "Requests for faults' samples")
        self.located = self._counter("located_events", "Events located for the first time", "kind")
        self.relocated = self._counter("relocated_events", "Events located again")
        self.unlocated = self._counter("location_failures", "Events stored without a place")
        self.announced = self._counter("announcements", "Events and alarms handed on", "channel")
        self.abandoned = self._counter("abandoned_announcements", "Those refused or expired")
        self.errors = self._counter("errors", "Failures that the service outlived", "part")
        self.waiting = self._gauge("waiting_events", "Events yet to be located")
        self.feeders = self._gauge("feeders", "Feeders that this locator serves")
        self.gateways = self._gauge("gateways", "Gateways on those feeders", "link")
        self.broker_up = self._gauge("broker_up", "1 while connected to the broker")
        self.database_up = self._gauge("database_up", "1 while the lease can be renewed")
        self.locating_s = self._histogram("locating_seconds", "Time to compute one answer")
        self.latency_s = self._histogram("latency_seconds", "From onset to the first answer")
        for reason in get_args(Refusal):
            self.refused.labels(reason)  # a series that starts at 0 shows its first rise

    @contextmanager
    def served(self, config: MetricsConfig) -> Iterator[int]:
        """Serve /metrics, and yield the port."""
        try:
            server, _ = start_http_server(config.port, config.host, self.registry)
        except (OSError, UnicodeError) as error:
            address = f"{config.host}:{config.port}"
            raise WavegateError(f"cannot serve metrics on {address}: {error}") from error
        with server:
            try:
                yield server.server_port
            finally:
                server.shutdown()

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"wavegate_{name}", text, labels, registry=self.registry)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"wavegate_{name}", text, labels, registry=self.registry)

    def _histogram(self, name: str, text: str) -> Histogram:
        return Histogram(f"wavegate_{name}", text, buckets=_BUCKETS_S, registry=self.registry)
