"""Labelled windows from the feeder simulator and from the bay's formulas."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bench.emt.simulation import DEFAULT_CYCLES, Simulation, simulate
from bench.records import ONSET_NS, record_sensor
from bench.training.bay.catalogue import random_bay_event
from bench.training.bay.recorder import record_in_bay
from bench.training.imperfections import (
    cut_short,
    in_the_field,
    line_to_line,
    random_front_end,
    with_missing_samples,
    with_short_lead,
    with_slots,
)
from bench.training.scenarios import UNDER_WAY_CYCLES, Scenario, random_scenario
from bench.training.sites import TrainingSite, random_site
from calibration.calibrator import Calibrator
from locator.feeder.model import Sensor
from waveform.errors import WavegateError
from waveform.events import Category, EventKind, EventWindow, kind_of_category
from waveform.signals import Block, Record
from waveform.timebase import to_ns, to_seconds
from waveform.transients.period import cycle_change, fit_period, history_needed
from waveform.transients.superimposed import cut_window

STEPS_PER_CYCLE = 256
_DEAD = 0.15  # of the value before the event
_DISPLACED = 0.3  # of the phase voltage: where earth-fault relays are commonly set
_VISIBLE_NOISES = 1.5  # RMS over noise in the strongest cycle; a fainter event is labelled `other`
_ONSET_NOISES = 4.5  # noise alone seldom passes this within the two cycles that are searched

LabelledWindow = tuple[EventWindow, Category]


@dataclass
class Case:
    """All that one seed gives. `pairs` are a window from nearer the source, and another."""

    windows: list[LabelledWindow] = field(default_factory=list)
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
            category = _category(site, scenario, sensor, simulation)
            views.append((window, category if _is_visible(window) else "other"))
            case.windows.append(_as_wired(window, category, scenario.from_aside, rng))
    for (near, category), (far, _) in zip(views[:2], views[:1:-1], strict=False):
        if rng.random() < 0.15:
            near, far = (with_missing_samples(each, 0.15, rng) for each in (near, far))
        near = cut_short(near, rng) if rng.random() < 0.08 else near
        case.pairs.append((near, far, kind_of_category(category)))
    return case


def random_bay_windows(rng: np.random.Generator, count: int) -> Iterator[LabelledWindow]:
    for _ in range(count):
        record, category = record_in_bay(random_bay_event(rng), rng)
        if rng.random() < 0.15:
            record = with_short_lead(record, ONSET_NS, rng)
        if window := triggered_window(record, ONSET_NS, rng):
            yield _as_wired(window, category, _by_voltage_alone(window, category), rng)


def triggered_window(
    record: Record, instant_ns: int, rng: np.random.Generator
) -> EventWindow | None:
    """The window at the first change from this instant on, and at times a little off it.

    It stands in for the detector, so that the networks do not depend on that one's settings.
    """
    cycle, rate_hz = record.layout.samples_per_cycle, record.layout.rate_hz
    start = int(to_seconds(instant_ns - record.start_ns) * rate_hz)
    period = fit_period(record.samples[:, :start], record.layout)
    samples, history = record.samples[:, : start + round(2 * cycle)], history_needed(period)
    delay = 0.0
    if start > history:
        change = cycle_change(samples, samples.shape[1] - history, period)
        before, after = np.split(abs(change), [start - history], axis=1)
        noise = np.sqrt((before**2).mean(axis=1)) + 0.002 * after.max(axis=1)
        delay = float((after > _ONSET_NOISES * noise[:, None]).any(axis=0).argmax())
    way = rng.random()
    if way < 0.05:  # something small came first
        delay -= rng.uniform(0, 1.2) * cycle
    elif way < 0.15:
        delay += rng.uniform(0, 0.15) * cycle
    return window_at(record, record.start_ns + to_ns((start + delay) / rate_hz))


def window_at(record: Record, instant_ns: int) -> EventWindow | None:
    """The window that a gateway cuts when it is asked for an instant."""
    block = Block(0, record.start_ns, record.layout.rate_hz, record.samples)
    layout = Calibrator(record.layout, None, None).layout
    return cut_window(block, layout, round(block.index_at(instant_ns)))


def _observe(
    simulation: Simulation, sensor: Sensor, scenario: Scenario, rng: np.random.Generator
) -> EventWindow | None:
    under_way = scenario.restriking and rng.random() < 0.35
    before = -rng.uniform(1, UNDER_WAY_CYCLES - 2) if under_way else rng.uniform(1.5, 6)
    after = DEFAULT_CYCLES - 1 + under_way * UNDER_WAY_CYCLES
    front_end = random_front_end(rng)
    record = record_sensor(
        simulation, sensor.id, front_end, rng, cycles_before=before, cycles_after=after
    )
    record = in_the_field(record, rng)
    if under_way:
        lead_ns = to_ns(rng.uniform(1.2, 2.2) / simulation.frequency_hz)
        return triggered_window(record, record.start_ns + lead_ns, rng)
    return triggered_window(record, ONSET_NS, rng)


def _is_visible(window: EventWindow) -> bool:
    """Whether some cycle of the first three stands out from the noise."""
    cycle = round(window.samples_per_cycle)
    squares = window.superimposed[:, window.onset_index :][:, : 3 * cycle] ** 2
    loudest = np.add.reduceat(squares, range(0, squares.shape[1], cycle), axis=1).max(axis=1)
    return bool((loudest / cycle > (_VISIBLE_NOISES * window.noise_rms) ** 2).any())


def _category(
    site: TrainingSite, scenario: Scenario, sensor: Sensor, simulation: Simulation
) -> Category:
    amps_left, neutral_shift = _at_the_end(simulation, sensor.id)
    if scenario.category == "high_impedance_fault" and site.floating and neutral_shift > _DISPLACED:
        return "earth_fault"
    if not site.feeds(sensor, scenario.event.bus):
        return scenario.from_aside
    if scenario.category == "load_switching" and amps_left < _DEAD:
        return "breaker_open"
    return scenario.category


def _at_the_end(simulation: Simulation, sensor: str) -> tuple[float, float]:
    """The current over that before the event, and the neutral's voltage over a phase's."""
    added = simulation.superimposed[sensor]
    steps = np.arange(added.shape[1] - STEPS_PER_CYCLE, added.shape[1])
    angles = 2 * np.pi * (simulation.onset_s * simulation.frequency_hz + steps / STEPS_PER_CYCLE)
    before = simulation.steady[sensor][:, 0]
    after = before + added[:, steps] @ np.exp(-1j * angles) * 2 / STEPS_PER_CYCLE
    return abs(after[3:]).max() / abs(before[3:]).max(), abs(after[:3].mean()) / abs(before[0])


def _by_voltage_alone(window: EventWindow, category: Category) -> Category:
    """With no current to go by, every sensor stands aside of what does not show in the voltage."""
    if category in ("earth_fault", "incipient_fault", "capacitor_switching", "other"):
        return category
    cycle = round(window.samples_per_cycle)
    first, last = (abs(part).max() for part in (window.steady[:3], window.measured[:3, -cycle:]))
    was_dead = category == "breaker_close" and first < 0.5 * last
    return category if was_dead else "external_disturbance"


def _as_wired(
    window: EventWindow, category: Category, by_voltage: Category, rng: np.random.Generator
) -> LabelledWindow:
    """The window of a sensor that may lack channels or samples, and what it can then be called."""
    strongest = int(abs(window.superimposed[3:]).max(axis=1).argmax())
    volts, amps, way = [0, 1, 2], [3, 4, 5], rng.random()
    # Only phase-to-earth voltages show these.
    by_neutral = by_voltage == "earth_fault" or category == "earth_fault"
    if way < 0.2:  # two CTs; they miss a fault from the third phase to earth, so leave out another
        amps.remove(3 + (strongest + int(rng.integers(1, 3))) % 3)
    elif way < 0.23:
        volts, amps = [strongest], [3 + strongest]
    elif way < 0.28:
        volts, amps, category = volts if rng.random() < 0.7 else [strongest], [], by_voltage
    elif way < 0.34 and not by_neutral and category != "external_disturbance":
        volts, amps = [], [amps, amps, [3, 5], [3 + strongest]][rng.integers(4)]
    elif way < 0.36 and not by_neutral:
        volts = sorted(rng.choice(3, rng.integers(1, 3), replace=False).tolist())
    if not by_neutral and rng.random() < (0.35 if len(amps) == 2 else 0.06):
        window = line_to_line(window)
    window = with_slots(window, volts + amps)
    if not _is_visible(window):
        category = "other"
    if (way := rng.random()) < 0.12:
        window = cut_short(window, rng)
    elif way < 0.16:
        window = with_missing_samples(window, rng.uniform(0.05, 0.2), rng)
    return window, category
