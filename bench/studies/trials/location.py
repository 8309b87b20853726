"""What trials of the locator need: wrong feeder data and quick reports."""

import dataclasses
from collections.abc import Mapping
from functools import cache

import numpy as np
from msgspec.structs import replace

from bench.emt.conditions import Conditions
from bench.emt.event import SimulatedEvent
from bench.emt.simulation import Simulation, simulate
from bench.emt.splitting import SPLIT_BUS, split_line  # noqa: F401
from bench.frontend import FrontEnd
from bench.records import ONSET_NS, record_sensor
from gateway.offline import reports_on_event
from locator.feeder.model import Feeder
from models.classifier import EventClassifier
from waveform.events import EventKind, EventWindow, Verdict
from waveform.report import Report, make_report
from waveform.signals import Record
from waveform.transients.laplace import WINDOW_CYCLES
from waveform.transients.superimposed import CYCLES_BEFORE_ONSET, cut_window

_LEAST_FACTOR = 0.05  # keeps a perturbed impedance or load positive
_classifier = cache(EventClassifier.load)


def with_errors(
    feeder: Feeder, rng: np.random.Generator, line_sigma: float, load_sigma: float
) -> Feeder:
    """Each line's R and X and each load's P and Q, off by its own normal share."""

    def factor(sigma: float) -> float:
        return max(_LEAST_FACTOR, float(rng.normal(1, sigma)))

    lines = tuple(line.scaled(factor(line_sigma), factor(line_sigma)) for line in feeder.lines)
    loads = tuple(
        replace(load, kw=load.kw * factor(load_sigma), kvar=load.kvar * factor(load_sigma))
        for load in feeder.loads
    )
    return replace(feeder, lines=lines, loads=loads)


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
