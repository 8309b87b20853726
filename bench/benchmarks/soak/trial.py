"""One seeded soak. The seed picks the targets and pauses; the scheduler decides the rest."""

import random
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from bench.benchmarks.soak.alarms import AlarmAudit, audit_alarms, read_notice_ledger
from bench.benchmarks.soak.audit import SoakAudit, audit, read_ledger
from bench.benchmarks.soak.faults import CHANNELS, FEEDER, RepeatingFault
from bench.benchmarks.soak.site import SoakSite
from bench.devices.adc import SimulatedAdc
from bench.devices.port import Pace
from gateway.outbox.open_findings import OpenFindings
from waveform.errors import WavegateError
from waveform.protocol.alarms import RESUMED_WITHIN_S
from waveform.protocol.topics import GatewayId

_SPEED = 4.0  # eight faults a real second
_PATIENCE_S = 180.0  # generous, for a loaded machine
_GPS_TIMED_NS = 1_000_000  # with a worse clock, a report cannot be matched to its fault
_LONGEST_PAUSE_S = 0.6  # several faults long, so that kills fall at every stage of delivery
_OVERLAP_SHARE = 0.4  # so that both single and overlapping failures are common


class SoakResult(NamedTuple):
    kills: Counter[str]
    events: int
    events_stored_twice: int
    audit: SoakAudit
    alarms: AlarmAudit
    seconds: float


def soak(folder: Path, *, kills: int, events: int, seed: int) -> SoakResult:
    """Kill so many times with SIGKILL, spread over at least so many stored events."""
    started_s = time.monotonic()
    fault = RepeatingFault(every_cycles=30, samples_per_cycle=64)
    with ExitStack() as running:
        site = SoakSite(running, folder, fault.rate_hz)
        trial = _SoakTrial(site, fault, random.Random(seed))
        with ExitStack() as adcs:
            pace, calmed = Pace(_SPEED), threading.Event()
            for sensor, gateway in site.gateways.items():
                signal = fault.with_outages(sensor, calmed)
                adcs.enter_context(SimulatedAdc(gateway.port, signal, CHANNELS, pace=pace))
            trial.kill_among_events(kills, events)
            calmed.set()
            trial.wait_for_alarms_to_end()
        trial.drain()
        ledgers = {
            GatewayId(FEEDER.name, n): read_ledger(g.state) for n, g in site.gateways.items()
        }
        alarms = audit_alarms(ledgers, read_notice_ledger(site.store.database))
        with site.store.database.reading() as sql:
            stored = [message for (message,) in sql.rows("SELECT message FROM reports")]
        entries = trial.entries_by_fault().values()
    twice = sum(len(event_ids) > 1 for event_ids in entries)
    seconds = time.monotonic() - started_s
    return SoakResult(
        trial.kills, len(entries), twice, audit(chain(*ledgers.values()), stored), alarms, seconds
    )


class _SoakTrial:
    def __init__(self, site: SoakSite, fault: RepeatingFault, chance: random.Random) -> None:
        self.kills: Counter[str] = Counter()
        self._site = site
        self._fault = fault
        self._chance = chance
        self._turns = self._shuffled_turns()

    def kill_among_events(self, kills: int, events: int) -> None:
        while (done := self.kills.total()) < kills:
            self._wait_for_events(events * (done + 1) // (kills + 1))
            self._kill_one()
            # A second kill comes while the first target is starting, or its backlog draining.
            while self.kills.total() < kills and self._chance.random() < _OVERLAP_SHARE:
                self._kill_one()
        self._wait_for_events(events)

    def wait_for_alarms_to_end(self) -> None:
        """A gateway that has just started closes what it does not find again, after a while."""
        time.sleep(RESUMED_WITHIN_S / _SPEED)

        def is_none_open() -> bool:
            files = (OpenFindings(gateway.state) for gateway in self._site.gateways.values())
            return all(finding.final for file in files for finding in file.stored)

        self._wait_until(is_none_open)  # if one stays open, the audit counts it as wrong

    def drain(self) -> None:
        """Restart the gateways with no ADC, and stop them once their outboxes are empty."""
        gateways = self._site.gateways.values()
        for gateway in gateways:
            gateway.kill()
        since_ns = time.time_ns()
        for gateway in gateways:
            gateway.start()

        def drained() -> bool:
            beats = [state.heartbeat for state in self._site.store.gateways()]
            return all(beat and beat.sent_ns > since_ns and not beat.backlog for beat in beats)

        self._wait_until(drained)  # if they do not drain, the audit counts what is left as lost
        for gateway in gateways:
            gateway.kill()

    def entries_by_fault(self) -> dict[int, set[int]]:
        """For each injected fault that was stored, the ids of its associated events."""
        query = "SELECT onset_ns, event_id FROM reports WHERE triggered = 1 AND uncertainty_ns < ?"
        entries = defaultdict(set)
        with self._site.store.database.reading() as sql:
            for onset_ns, event_id in sql.rows(query, _GPS_TIMED_NS):
                if self._fault.is_fault(number := self._fault.number_at(onset_ns)):
                    entries[number].add(event_id)
        return entries

    def _shuffled_turns(self) -> Iterator[str]:
        """In rounds, so that even a short run kills each kind."""
        while True:
            yield from self._chance.sample(list(self._site.targets), len(self._site.targets))

    def _kill_one(self) -> None:
        kind = next(self._turns)
        target = self._chance.choice(self._site.targets[kind])
        time.sleep(self._chance.uniform(0, _LONGEST_PAUSE_S))
        self._site.require_running()
        target.kill()
        self.kills[kind] += 1
        time.sleep(self._chance.uniform(0, _LONGEST_PAUSE_S))
        target.start()

    def _wait_for_events(self, count: int) -> None:
        if not self._wait_until(lambda: len(self.entries_by_fault()) >= count):
            raise WavegateError(f"the soak stalled short of {count} stored events")

    def _wait_until(self, condition: Callable[[], bool]) -> bool:
        deadline_s = time.monotonic() + _PATIENCE_S
        while not (met := condition()) and time.monotonic() < deadline_s:
            self._site.require_running()
            time.sleep(0.2)
        return met
