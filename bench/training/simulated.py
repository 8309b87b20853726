"""Labelled windows from the simulator, cut by the detector that runs in the field."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bench.emt.faults import PermanentFault
from bench.emt.simulation import DEFAULT_CYCLES, Simulation, simulate
from bench.records import ONSET_NS, record_sensor
from bench.training import out_of_class
from bench.training.imperfections import (
    cut_short,
    in_the_field,
    random_front_end,
    with_missing_samples,
    with_slots,
)
from bench.training.scenarios import UNDER_WAY_CYCLES, Scenario, random_scenario
from bench.training.sites import TrainingSite, random_site
from calibration.calibrator import Calibrator
from gateway.offline import first_window
from locator.feeder.model import Sensor, phase_indices
from waveform.errors import WavegateError
from waveform.events import EventKind, EventWindow
from waveform.signals import Block, Record
from waveform.timebase import to_ns
from waveform.transients.superimposed import cut_window

STEPS_PER_CYCLE = 256
_OUT_OF_CLASS_SHARE = 0.33  # of cases; more trades recall of the five kinds for fewer false names
_DEAD = 0.3  # of the value before the event
_VISIBLE_NOISES = 1.5  # RMS over noise in the strongest cycle; a fainter event is labelled unknown


@dataclass
class Case:
    """All that one seed gives. `pairs` are a window from nearer the source, and another."""

    windows: list[tuple[EventWindow, EventKind]] = field(default_factory=list)
    pairs: list[tuple[EventWindow, EventWindow, EventKind]] = field(default_factory=list)


def random_case(rng: np.random.Generator) -> Case:
    """One event on a feeder of its own, seen through several front ends."""
    site = random_site(rng)
    scenario = random_scenario(rng, site)
    cycles = DEFAULT_CYCLES + scenario.restriking * UNDER_WAY_CYCLES
    try:
        simulation = simulate(
            site.feeder,
            scenario.event,
            site.conditions,
            cycles=cycles,
            steps_per_cycle=STEPS_PER_CYCLE,
        )
    except WavegateError:  # the voltage there never reaches the arc's threshold
        return Case()

    case, (head, middle, end) = Case(), site.feeder.sensors
    views = []
    for sensor in (head, head, middle, end):
        if window := _observe(simulation, sensor, scenario, rng):
            kind = _kind(site, scenario, sensor, simulation) if _is_visible(window) else "unknown"
            views.append((window, kind))
            case.windows += [(window, kind), *_degraded(window, kind, site, scenario, sensor, rng)]
    for (near, kind), (far, _) in zip(views[:2], views[:1:-1], strict=False):
        if rng.random() < 0.15:
            near, far = (with_missing_samples(each, 0.15, rng) for each in (near, far))
        case.pairs.append((cut_short(near, rng) if rng.random() < 0.08 else near, far, kind))
    if rng.random() < _OUT_OF_CLASS_SHARE:
        case.windows += _out_of_class_windows(rng)
    return case


def window_at(record: Record, instant_ns: int) -> EventWindow | None:
    """The window that a gateway cuts when it is asked for an instant."""
    block = Block(0, record.start_ns, record.layout.rate_hz, record.samples)
    layout = Calibrator(record.layout, None, None).layout
    return cut_window(block, layout, round(block.index_at(instant_ns)))


def _observe(
    simulation: Simulation, sensor: Sensor, scenario: Scenario, rng: np.random.Generator
) -> EventWindow | None:
    under_way = scenario.restriking and rng.random() < 0.35
    before = -rng.uniform(1, UNDER_WAY_CYCLES - 2) if under_way else rng.uniform(2.3, 6)
    after = DEFAULT_CYCLES - 1 + under_way * UNDER_WAY_CYCLES
    front_end = random_front_end(rng)
    record = record_sensor(
        simulation, sensor.id, front_end, rng, cycles_before=before, cycles_after=after
    )
    record = in_the_field(record, rng)
    cycle_ns = to_ns(1 / simulation.frequency_hz)
    if under_way:
        return first_window(record) or window_at(record, record.start_ns + 2 * cycle_ns)
    if rng.random() < 0.05:  # something small came first, and set the detector off early
        return window_at(record, ONSET_NS - round(rng.uniform(0, 1.2) * cycle_ns))
    window = first_window(record)
    if window is not None and abs(window.onset_ns - ONSET_NS) < 2 * cycle_ns:
        return window
    return window_at(record, ONSET_NS)


def _is_visible(window: EventWindow) -> bool:
    """Whether some cycle of the first three stands out from the noise."""
    cycle = round(window.samples_per_cycle)
    squares = window.superimposed[:, window.onset_index :][:, : 3 * cycle] ** 2
    loudest = np.add.reduceat(squares, range(0, squares.shape[1], cycle), axis=1).max(axis=1)
    return bool((loudest / cycle > (_VISIBLE_NOISES * window.noise_rms) ** 2).any())


def _kind(
    site: TrainingSite, scenario: Scenario, sensor: Sensor, simulation: Simulation
) -> EventKind:
    volts_left, amps_left = _shares_left(simulation, sensor.id)
    if (
        isinstance(scenario.event, PermanentFault)
        and scenario.event.breaker_bus
        and volts_left < _DEAD
    ):
        return scenario.kind  # a sag, and then the line is dead
    if scenario.kind == "load_switching" and amps_left < _DEAD:
        return "unknown"  # a breaker has opened
    return scenario.kind if site.feeds(sensor, scenario.event.bus) else scenario.kind_from_aside


def _shares_left(simulation: Simulation, sensor: str) -> tuple[float, float]:
    """The voltage and the current at the end, over those before the event."""
    added = simulation.superimposed[sensor]
    steps = np.arange(added.shape[1] - STEPS_PER_CYCLE, added.shape[1])
    angles = 2 * np.pi * (simulation.onset_s * simulation.frequency_hz + steps / STEPS_PER_CYCLE)
    before = simulation.steady[sensor][:, 0]
    after = before + added[:, steps] @ np.exp(-1j * angles) * 2 / STEPS_PER_CYCLE
    volts, amps = abs(after).reshape(2, 3).max(axis=1) / abs(before).reshape(2, 3).max(axis=1)
    return volts, amps


def _degraded(
    window: EventWindow,
    kind: EventKind,
    site: TrainingSite,
    scenario: Scenario,
    sensor: Sensor,
    rng: np.random.Generator,
) -> Iterator[tuple[EventWindow, EventKind]]:
    """Now and then, the same window cut short, with holes, or with fewer channels."""
    way, phase = rng.random(), int(rng.choice(phase_indices(scenario.event.phases)))
    phases = [phase] if rng.random() < 0.3 else [0, 1, 2]
    if way < 0.1:
        yield cut_short(window, rng), kind
    elif way < 0.17:
        yield with_missing_samples(window, rng.uniform(0.05, 0.2), rng), kind
    elif way < 0.23:
        yield with_slots(window, [phase, phase + 3]), kind
    elif way < 0.29:  # with no current to go by, every sensor stands aside
        yield with_slots(window, phases), kind if kind == "unknown" else scenario.kind_from_aside
    elif way < 0.37 and site.feeds(sensor, scenario.event.bus):
        yield with_slots(window, [3 + phase for phase in phases]), kind


def _out_of_class_windows(rng: np.random.Generator) -> Iterator[tuple[EventWindow, EventKind]]:
    for _ in range(2):
        record = out_of_class.random_out_of_class(rng)
        onset_ns = record.start_ns + to_ns(out_of_class.CYCLES_BEFORE / record.layout.nominal_hz)
        if window := first_window(record) or window_at(record, onset_ns):
            slots = [[0, 1, 2], [3, 4, 5], [0, 3], [0, 1, 2, 3, 4, 5]][
                min(3, int(rng.integers(12)))
            ]
            window = with_slots(window, slots)
            yield cut_short(window, rng) if rng.random() < 0.08 else window, "unknown"
