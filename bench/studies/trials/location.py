"""What trials of the locator need: wrong feeder data, places between buses, and quick reports."""

import dataclasses
from collections.abc import Mapping
from functools import cache

import numpy as np
from msgspec.structs import replace

from bench.emt.conditions import Conditions
from bench.emt.event import SimulatedEvent
from bench.emt.simulation import Simulation, simulate
from bench.frontend import FrontEnd
from bench.records import ONSET_NS, record_sensor
from gateway.offline import reports_on_event
from locator.feeder.model import Feeder, Line, Matrix
from models.classifier import EventClassifier
from waveform.events import EventKind, EventWindow, Verdict
from waveform.report import Report, make_report
from waveform.signals import Record
from waveform.transients.laplace import WINDOW_CYCLES
from waveform.transients.superimposed import CYCLES_BEFORE_ONSET, cut_window

SPLIT_BUS = "between"
_LEAST_FACTOR = 0.05  # keeps a perturbed impedance or load positive
_classifier = cache(EventClassifier.load)


def with_errors(
    feeder: Feeder, rng: np.random.Generator, line_sigma: float, load_sigma: float
) -> Feeder:
    """Each line's R and X and each load's P and Q, off by its own normal share."""

    def factor(sigma: float) -> float:
        return max(_LEAST_FACTOR, float(rng.normal(1, sigma)))

    lines = tuple(_scaled(line, factor(line_sigma), factor(line_sigma)) for line in feeder.lines)
    loads = tuple(
        replace(load, kw=load.kw * factor(load_sigma), kvar=load.kvar * factor(load_sigma))
        for load in feeder.loads
    )
    return replace(feeder, lines=lines, loads=loads)


def split_line(feeder: Feeder, ends: tuple[str, str], fraction: float) -> Feeder:
    """The same feeder with `SPLIT_BUS` part of the way along a line, for an event to strike."""
    whole = next(line for line in feeder.lines if line.ends == ends)
    near = replace(_scaled(whole, fraction, fraction, fraction), to_bus=SPLIT_BUS)
    far = replace(_scaled(whole, *[1 - fraction] * 3), from_bus=SPLIT_BUS)
    sensors = tuple(
        replace(sensor, line=(first, SPLIT_BUS) if sensor.bus == first else (SPLIT_BUS, second))
        if sensor.line and {first := sensor.line[0], second := sensor.line[1]} == set(ends)
        else sensor
        for sensor in feeder.sensors
    )
    lines = tuple(
        part for line in feeder.lines for part in ((near, far) if line is whole else (line,))
    )
    return replace(feeder, lines=lines, sensors=sensors)


def simulate_briefly(
    feeder: Feeder, event: SimulatedEvent, conditions: Conditions | None = None
) -> Simulation:
    """Just as much of an event as location uses."""
    return simulate(feeder, event, conditions, cycles=WINDOW_CYCLES + 2, steps_per_cycle=512)


def reports_at_onset(
    simulation: Simulation,
    kind: EventKind,
    front_end: FrontEnd | Mapping[str, FrontEnd],
    rng: np.random.Generator,
    only_s: float | None = None,
) -> dict[str, Report]:
    """Each sensor's report, told the onset and the kind: no detector and no classifier run."""
    return {
        sensor: report_at_onset(
            record_sensor(
                simulation,
                sensor,
                front_end[sensor] if isinstance(front_end, Mapping) else front_end,
                rng,
                cycles_before=CYCLES_BEFORE_ONSET + 0.1,
                cycles_after=WINDOW_CYCLES + 0.5,
            ),
            kind,
            only_s=only_s,
        )
        for sensor in simulation.steady
    }


def reports_by_gateways(
    simulation: Simulation, feeder: Feeder, front_end: FrontEnd, rng: np.random.Generator
) -> dict[str, Report]:
    """Each sensor's report from its whole pipeline; none if no detector fires."""
    records = {name: record_sensor(simulation, name, front_end, rng) for name in simulation.steady}
    return reports_on_event(records, feeder.voltage_kv, _classifier())


def report_at_onset(
    record: Record, kind: EventKind, onset_ns: int = ONSET_NS, only_s: float | None = None
) -> Report:
    """With `only_s`, all but so much from the onset is taken to be the steady wave."""
    window = window_at_onset(record, onset_ns)
    if only_s is not None:
        steps = np.arange(window.measured.shape[1]) - window.onset_index
        inside = (steps >= 0) & (steps < only_s * window.layout.rate_hz)
        window = dataclasses.replace(window, measured=window.steady + window.superimposed * inside)
    return make_report(window, Verdict(kind, 1.0), phases="", duration_s=None, triggered=True)


def window_at_onset(record: Record, onset_ns: int = ONSET_NS) -> EventWindow:
    block = next(record.blocks(block_s=record.samples.shape[1] / record.layout.rate_hz))
    window = cut_window(block, record.layout, round(block.index_at(onset_ns)))
    assert window is not None
    return window


def _scaled(line: Line, resistance: float, reactance: float, capacitance: float = 1.0) -> Line:
    def times(value: float | Matrix | None, factor: float) -> object:
        if isinstance(value, tuple):
            return tuple(tuple(entry * factor for entry in row) for row in value)
        return None if value is None else value * factor

    factors = {"r": resistance, "x": reactance, "c": capacitance}
    names = ("r_ohm", "r0_ohm", "x_ohm", "x0_ohm", "c_nf", "c0_nf")
    return replace(line, **{name: times(getattr(line, name), factors[name[0]]) for name in names})
