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
from bench.studies.table import StudyTable
from bench.studies.trials.troubles import FeederScenario, Observed, observe
from locator.feeder.model import Feeder, Line, Load, Sensor
from locator.location.engine import EventLocator

_EVENTS = (
    CapacitorSwitching(bus="24"),
    LoadSwitching(bus="13"),
    IncipientFault(bus="9"),
    HighImpedanceFault(bus="29"),
    PermanentFault(bus="20", phases="bc"),
)
_TARGETS_MS = {33: 30.0, 8001: 500.0}
_NOTE = (
    "The IEEE 33-bus feeder with five sensors, its lines cut into ever more pieces, and one event "
    "of each kind. Times are CPU times of the whole answer, from reports and excerpts. The first "
    "event also factorises the circuit. Memory is the most that Python and numpy held at once."
)
_MORE = "The same 33 buses, with further sensors spread along the lines, and one fault."


def run(*, quick: bool) -> list[StudyTable]:
    rng, feeder = np.random.default_rng(0), ieee33()
    events = [observe(FeederScenario(feeder, event), rng) for event in _EVENTS]
    EventLocator(feeder).locate(*events[0])  # loads the classifier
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
    by_sensors = [_with_sensors(feeder, count, rng) for count in ((8,) if quick else (8, 16, 32))]
    return [
        StudyTable("Cost of locating an event", columns, rows, _NOTE),
        StudyTable("Cost of more sensors", ("sensors", "an event ms", "MB"), by_sensors, _MORE),
    ]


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


def _measure(feeder: Feeder, events: list[Observed], rounds: int) -> tuple[str | float | None, ...]:
    buses = len(feeder.lines) + 1
    megabytes = _megabytes(feeder, events[0])
    locator = EventLocator(feeder)
    first_ms = _cpu_ms(partial(locator.locate, *events[0]))
    each_ms = median(
        mean(_cpu_ms(partial(locator.locate, *seen)) for seen in events) for _ in range(rounds)
    )
    right = sum(
        event.bus in [candidate.bus for candidate in locator.locate(*seen).candidates]
        for event, seen in zip(_EVENTS, events, strict=True)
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


def _with_sensors(
    feeder: Feeder, count: int, rng: np.random.Generator
) -> tuple[str | float | None, ...]:
    free = [line for line in feeder.lines if line.ends not in [s.line for s in feeder.sensors]]
    spread = np.linspace(0, len(free) - 1, count - len(feeder.sensors)).round().astype(int)
    added = (Sensor(f"mid{k}", free[k].to_bus, free[k].ends) for k in spread.tolist())
    feeder, fault = replace(feeder, sensors=(*feeder.sensors, *added)), _EVENTS[-1]
    seen = observe(FeederScenario(feeder, fault), rng)
    locator = EventLocator(feeder)
    locator.locate(*seen)
    return count, _cpu_ms(partial(locator.locate, *seen)), _megabytes(feeder, seen)


def _megabytes(feeder: Feeder, seen: Observed) -> float:
    tracemalloc.start()
    EventLocator(feeder).locate(*seen)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes / 2**20


def _cpu_ms(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return 1e3 * (time.process_time() - started)
