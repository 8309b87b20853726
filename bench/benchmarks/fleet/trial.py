"""Injects events into a fleet, listens for their announcements, and audits the database."""

import itertools
import random
import time
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import msgspec

from bench.benchmarks.fleet.gateways import ClientLoop, SimulatedGateway, moved
from locator.feeder.model import Feeder
from locator.storage.store import Store
from waveform.protocol.topics import ROOT, GatewayId
from waveform.report import Report
from waveform.timebase import from_iso, to_ns, to_seconds

QUIET_ONE_IN = 4  # of so many events, one triggers a single gateway
_DRAIN_S = 180.0  # generous, for a loaded machine
_MATCH_NS = to_ns(0.05)  # three cycles: far less than the gap between one feeder's events


class ReplayedEvent(NamedTuple):
    """A simulated event's true bus, and the sensors' reports, head first."""

    bus: str
    reports: Mapping[str, Report]


@dataclass
class Injected:
    onset_ns: int
    bus: str
    needs_request: bool
    latency_s: float | None = None  # until an answer from all its sensors was announced
    found_bus: str | None = None


class FleetAudit(NamedTuple):
    reports: int
    reports_lost: int
    reports_doubled: int
    events: int
    events_lost: int
    events_doubled: int


class _Notice(msgspec.Struct):
    feeder: str
    onset: str
    bus: str | None
    reporting_sensors: int


class FleetTrial:
    def __init__(
        self, network: ClientLoop, feeders: Sequence[Feeder], recordings: Sequence[ReplayedEvent]
    ) -> None:
        self._network = network
        self._recordings = recordings
        self._rng = random.Random(0)
        self._feeders = itertools.cycle(feeder.name for feeder in feeders)
        self._injected: dict[str, list[Injected]] = defaultdict(list)
        self._unanswered = 0
        self._gateways = {
            feeder.name: {
                sensor.id: SimulatedGateway(network, GatewayId(feeder.name, sensor.id), self._rng)
                for sensor in feeder.sensors
            }
            for feeder in feeders
        }
        self._everyone = [g for gateways in self._gateways.values() for g in gateways.values()]
        network.connect("listener", f"{ROOT}/+/events", self._on_notice)

    def run(self, per_s: float, duration_s: float) -> list[Injected]:
        """Inject events evenly, feeder after feeder, and wait until all is announced and sent."""
        start_s = time.time() + 0.1
        events = [self._plan(start_s + n / per_s) for n in range(round(per_s * duration_s))]
        self._network.run_until(self._is_settled, duration_s + _DRAIN_S)
        return events

    def audit(self, store: Store) -> FleetAudit:
        """Compare all that was ever injected and sent with the rows of the database."""
        with store.database.reading() as sql:
            reports = Counter(key for (key,) in sql.rows("SELECT delivery_id FROM reports"))
            rows = sql.rows("SELECT feeder, onset_ns, sensors FROM events")
        made = set().union(*(gateway.made for gateway in self._everyone))
        whole = {
            id(event)
            for feeder, onset_ns, sensors in rows
            if sensors == len(self._gateways[feeder]) and (event := self._match(feeder, onset_ns))
        }
        events = sum(map(len, self._injected.values()))
        seen = {(row[0], e.onset_ns) for row in rows if (e := self._match(row[0], row[1]))}
        return FleetAudit(
            reports=len(made),
            reports_lost=len(made - reports.keys()),
            reports_doubled=reports.total() - len(reports),
            events=events,
            events_lost=events - len(whole),
            events_doubled=len(rows) - len(seen),
        )

    def _plan(self, onset_s: float) -> Injected:
        feeder, (bus, reports) = next(self._feeders), self._rng.choice(self._recordings)
        quiet = list(reports)[1:] if self._rng.randrange(QUIET_ONE_IN) == 0 else []
        needs_request = bool(quiet) or not all(report.triggered for report in reports.values())
        event = Injected(to_ns(onset_s), bus, needs_request)
        self._injected[feeder].append(event)
        self._unanswered += 1
        self._network.call_at(onset_s, partial(self._inject, feeder, reports, event, quiet))
        return event

    def _inject(
        self, feeder: str, reports: Mapping[str, Report], event: Injected, quiet: list[str]
    ) -> None:
        for sensor, report in moved(reports, event.onset_ns, quiet).items():
            self._gateways[feeder][sensor].observe(report)

    def _on_notice(self, payload: bytes) -> None:
        notice = msgspec.json.decode(payload, type=_Notice)
        event = self._match(notice.feeder, from_iso(notice.onset))
        is_whole = notice.reporting_sensors == len(self._gateways[notice.feeder])
        if event and is_whole and event.latency_s is None:
            event.latency_s = to_seconds(time.time_ns() - event.onset_ns)
            event.found_bus = notice.bus
            self._unanswered -= 1

    def _match(self, feeder: str, onset_ns: int) -> Injected | None:
        events = self._injected[feeder]
        index = bisect(events, onset_ns - _MATCH_NS, key=lambda event: event.onset_ns)
        return next(
            (e for e in events[index : index + 1] if e.onset_ns < onset_ns + _MATCH_NS), None
        )

    def _is_settled(self) -> bool:
        return not self._unanswered and not any(gateway.outbox for gateway in self._everyone)
