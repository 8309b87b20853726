"""A thousand gateways, two locators, Mosquitto and PostgreSQL, all on this machine."""

import math
import os
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from bench.benchmarks.fleet.centre import Centre
from bench.benchmarks.fleet.gateways import ClientLoop
from bench.benchmarks.fleet.trial import QUIET_ONE_IN, FleetTrial, Injected, ReplayedEvent
from bench.emt.faults import HighImpedanceFault, IncipientFault, PermanentFault
from bench.emt.switching import CapacitorSwitching, LoadSwitching
from bench.feeders import ieee33
from bench.harness.gateway_process import memory_mb
from bench.records import record_event
from bench.studies.table import StudyTable
from firmware_interface.assembler import BLOCK_S
from gateway.offline import reports_on_event
from locator.feeder.model import Feeder
from models.classifier import EventClassifier
from waveform.errors import WavegateError
from waveform.timebase import to_seconds

_Row = tuple[str | float | None, ...]

_LOCATORS = 2  # the fewest that can show a failover
_START_S = 180.0  # generous, for a loaded machine
_EVENTS = (
    CapacitorSwitching(bus="9"),
    LoadSwitching(bus="24"),
    IncipientFault(bus="14"),
    HighImpedanceFault(bus="30"),
    PermanentFault(bus="20"),
)


class _Size(NamedTuple):
    feeders: int
    low_per_s: float
    high_per_s: float  # above the target, so that the locators set the figure if they fall short
    kill_per_s: float
    stage_s: float


_FULL = _Size(feeders=200, low_per_s=2, high_per_s=60, kill_per_s=50, stage_s=30)
_QUICK = _Size(feeders=20, low_per_s=2, high_per_s=10, kill_per_s=5, stage_s=4)


def run(*, quick: bool) -> list[StudyTable]:
    size = _QUICK if quick else _FULL
    feeder = ieee33()
    feeders = [replace(feeder, name=f"feeder-{number}") for number in range(size.feeders)]
    recordings = _record(feeder)
    load_average = os.getloadavg()[0]
    with ExitStack() as running:
        folder = Path(running.enter_context(tempfile.TemporaryDirectory()))
        centre = Centre(running, folder, feeders, _LOCATORS)
        network = running.enter_context(closing(ClientLoop(centre.broker.port)))
        trial = FleetTrial(network, feeders, recordings)
        _wait_for_start(network, centre, size.feeders)
        rows = [
            *_low_load(trial, size),
            *_high_load(trial, centre, size),
            *_kill(trial, centre, network, size),
        ]
    note = (
        f"Each feeder is the IEEE 33-bus feeder. Gateways replay the real pipeline's reports of"
        f" {len(_EVENTS)} simulated events, each on its own plain connection, 12 cycles and up"
        f" to {BLOCK_S} s after the onset. One event in {QUIET_ONE_IN} triggers one gateway only."
        " An event counts once its answer from all sensors is heard on MQTT. PostgreSQL syncs each"
        f" commit. All shares {os.cpu_count()} cores, whose load average was {load_average:.1f}."
    )
    title = f"{size.feeders * len(feeder.sensors)} gateways on {size.feeders} feeders"
    return [StudyTable(title, ("measure", "figure", "target"), rows, note)]


def _record(feeder: Feeder) -> list[ReplayedEvent]:
    classifier = EventClassifier.load()
    return [
        ReplayedEvent(
            event.bus, reports_on_event(record_event(feeder, event), feeder.voltage_kv, classifier)
        )
        for event in _EVENTS
    ]


def _wait_for_start(network: ClientLoop, centre: Centre, feeders: int) -> None:
    def is_ready() -> bool:
        shares = centre.shares()
        shared = len(shares) == _LOCATORS and sum(shares) == feeders
        return shared and all(state.online for state in centre.store.gateways())

    deadline_s = time.monotonic() + _START_S
    while not is_ready():
        if time.monotonic() > deadline_s or any(p.poll() is not None for p in centre.locators):
            raise WavegateError("the benchmark's locators did not start")
        network.run_until(lambda: False, 0.5)


def _low_load(trial: FleetTrial, size: _Size) -> list[_Row]:
    events = trial.run(size.low_per_s, size.stage_s)
    requested = [event for event in events if event.needs_request]
    stage = f"at {size.low_per_s} events/s"
    return [
        (f"{stage}: onset to answer, median (s)", _latency_s(events, 50), None),
        (f"{stage}: the same with quiet sensors asked (s)", _latency_s(requested, 50), None),
        (f"{stage}: onset to answer, worst (s)", _latency_s(events, 100), "under 1"),
    ]


def _high_load(trial: FleetTrial, centre: Centre, size: _Size) -> list[_Row]:
    cpu_before_s = centre.cpu_s() | {"simulated gateways": time.process_time()}
    bytes_before = centre.stored_bytes()
    events = trial.run(size.high_per_s, size.stage_s)
    cpu_after_s = centre.cpu_s() | {"simulated gateways": time.process_time()}
    start_ns = events[0].onset_ns
    done_s = [to_seconds(e.onset_ns - start_ns) + e.latency_s for e in events if e.latency_s]
    stage = f"at {size.high_per_s} events/s"
    return [
        (f"{stage}: located a second", len(done_s) / max(done_s, default=math.inf), "50"),
        (f"{stage}: onset to answer, 95th percentile (s)", _latency_s(events, 95), None),
        (f"{stage}: on the right bus (%)", 100 * _share_right(events), None),
        *(
            (f"CPU an event, {part} (ms)", 1e3 * (cpu_after_s[part] - used_s) / len(events), None)
            for part, used_s in cpu_before_s.items()
        ),
        ("memory of a locator (MB)", max(memory_mb(p.pid) for p in centre.locators), None),
        (
            "database growth an event (kB)",
            (centre.stored_bytes() - bytes_before) / 1e3 / len(events),
            None,
        ),
    ]


def _kill(trial: FleetTrial, centre: Centre, network: ClientLoop, size: _Size) -> list[_Row]:
    network.call_at(time.time() + size.stage_s / 3, centre.locators[0].kill)
    events = trial.run(size.kill_per_s, size.stage_s)
    audit = trial.audit(centre.store)
    stage = f"a locator killed at {size.kill_per_s} events/s"
    return [
        (f"{stage}: onset to answer, worst (s)", _latency_s(events, 100), None),
        (f"of {audit.reports} reports in all: lost", audit.reports_lost, "0"),
        (f"of {audit.reports} reports in all: stored twice", audit.reports_doubled, "0"),
        (f"of {audit.events} events in all: lost, or short of a sensor", audit.events_lost, "0"),
        (f"of {audit.events} events in all: stored twice", audit.events_doubled, "0"),
    ]


def _latency_s(events: Sequence[Injected], percentile: float) -> float | None:
    """An event that was never answered counts as infinitely late."""
    latencies_s = [event.latency_s or math.inf for event in events]
    return float(np.percentile(latencies_s, percentile, method="higher")) if events else None


def _share_right(events: Sequence[Injected]) -> float:
    return sum(event.found_bus == event.bus for event in events) / len(events)
