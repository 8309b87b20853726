"""Time and memory of the weighted fit, as a feeder grows."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from statistics import mean, median

import numpy as np
from msgspec.structs import replace

from bench.emt.faults import HighImpedanceFault, IncipientFault, PermanentFault
from bench.emt.switching import CapacitorSwitching, LoadSwitching
from bench.feeders import ieee33
from bench.frontend import FrontEnd
from bench.location_trials import reports_at_onset, simulate_briefly
from bench.studies.table import StudyTable
from locator.feeder.model import Feeder, Line, Load
from locator.location.engine import EventLocator
from waveform.report import Report

_EVENTS = (
    CapacitorSwitching(bus="24"),
    LoadSwitching(bus="13"),
    IncipientFault(bus="9"),
    HighImpedanceFault(bus="29"),
    PermanentFault(bus="20", phases="bc"),
)
_TARGETS_MS = {33: 20.0, 2017: 1000.0}
_NOTE = (
    "The IEEE 33-bus feeder with five sensors, its lines cut into ever more pieces, and one event "
    "of each kind. Times are CPU times of the whole answer, with the final verdict. The first "
    "event also factorises the circuit. Memory is the most that Python and numpy held at once."
)


def run(*, quick: bool) -> list[StudyTable]:
    rng, feeder = np.random.default_rng(0), ieee33()
    events = [
        reports_at_onset(simulate_briefly(feeder, event), event.kind, FrontEnd(snr_db=60), rng)
        for event in _EVENTS
    ]
    EventLocator(feeder).locate(events[0])  # loads the classifier
    rows = [
        _measure(subdivided(feeder, pieces), events, rounds=1 if quick else max(2, 20 // pieces))
        for pieces in ((1, 4) if quick else (1, 4, 16, 63, 250))
    ]
    columns = (
        "buses",
        "first event ms",
        "an event ms",
        "target ms",
        "µs a bus",
        "MB",
        "true bus listed",
    )
    return [StudyTable("Cost of locating an event", columns, rows, _NOTE)]


def subdivided(feeder: Feeder, pieces: int) -> Feeder:
    """Nearly the same circuit with more buses: each new one has a small load."""
    lines, loads = [], list(feeder.loads)
    joined = {}
    for line in feeder.lines:
        assert isinstance(line.r_ohm, float) and isinstance(line.x_ohm, float)
        buses = [line.from_bus, *(f"{line.to_bus}.{k}" for k in range(1, pieces)), line.to_bus]
        r_ohm, x_ohm = line.r_ohm / pieces, line.x_ohm / pieces
        lines += [Line(near, far, r_ohm, x_ohm) for near, far in pairwise(buses)]
        loads += [Load(bus, 1 / pieces, 0.5 / pieces) for bus in buses[1:-1]]
        joined[line.ends] = buses
    sensors = tuple(
        replace(sensor, line=tuple(buses[:2] if sensor.bus == buses[0] else buses[-2:]))
        for sensor in feeder.sensors
        if sensor.line and (buses := joined[sensor.line])
    )
    return replace(feeder, lines=tuple(lines), loads=tuple(loads), sensors=sensors)


def _measure(
    feeder: Feeder, events: list[dict[str, Report]], rounds: int
) -> tuple[str | float | None, ...]:
    buses = len(feeder.lines) + 1
    tracemalloc.start()
    EventLocator(feeder).locate(events[0])
    megabytes = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    locator = EventLocator(feeder)
    first_ms = _cpu_ms(partial(locator.locate, events[0]))
    each_ms = median(
        mean(_cpu_ms(partial(locator.locate, reports)) for reports in events) for _ in range(rounds)
    )
    right = sum(
        event.bus in [candidate.bus for candidate in locator.locate(reports).candidates]
        for event, reports in zip(_EVENTS, events, strict=True)
    )
    listed = f"{right} of {len(events)}"
    return (
        buses,
        first_ms,
        each_ms,
        _TARGETS_MS.get(buses),
        1e3 * each_ms / buses,
        megabytes,
        listed,
    )


def _cpu_ms(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return 1e3 * (time.process_time() - started)
