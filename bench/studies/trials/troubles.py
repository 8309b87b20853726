"""Faults on utility feeders, each with one of the troubles that the field brings.

`draw_scenario` draws a feeder, how it really is, and an event. `observe` runs any scenario through
the simulator, the sensors and the gateways' pipelines.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Literal, NamedTuple, get_args

import msgspec
import numpy as np

from bench.emt.conditions import Conditions, Generator
from bench.emt.event import SimulatedEvent
from bench.emt.faults import BrokenConductor, IncipientFault, PermanentFault
from bench.emt.simulation import Simulation, simulate
from bench.feeders import log_uniform
from bench.frontend import FrontEnd, SaturatingCore
from bench.records import ONSET_NS, record_sensor
from bench.studies.trials.field import field_conditions
from bench.studies.trials.location import with_errors
from bench.studies.trials.utility_feeders import utility_feeder
from gateway.offline import RecordedGateway, gather_excerpts, gather_reports
from locator.feeder.model import Feeder, Line
from locator.feeder.tree import Tree
from locator.location.answer import FeederState
from locator.location.engine import EventLocator
from models.classifier import EventClassifier
from waveform.events import CYCLES_AFTER_ONSET
from waveform.report import Report
from waveform.transients.excerpt import Excerpt

Trouble = Literal[
    "none",
    "no sensor on the lateral",
    "one sensor",
    "sub-cycle arc",
    "cable",
    "blown fuse",
    "trip and reclose",
    "broken conductor",
    "bank off",
    "unlisted generation",
    "ring closed",
    "load moved by switches",
    "tie closed",
    "section transferred",
    "switches not in the file",
    "clipped current",
    "saturated CT",
    "ratio and phase errors",
]
TROUBLES: tuple[Trouble, ...] = get_args(Trouble)

_ON_LATERALS = ("no sensor on the lateral", "blown fuse")
_ANYWHERE = ("one sensor", "sub-cycle arc", "cable")
_STEPS_PER_CYCLE = 512
_classifier = cache(EventClassifier.load)


@dataclass(frozen=True)
class FeederScenario:
    feeder: Feeder  # as the locator is told it
    event: SimulatedEvent
    actual: Feeder | None = None  # as it is; None where the file is true
    conditions: Conditions = field(default_factory=Conditions)
    front_ends: Mapping[str, FrontEnd] = field(default_factory=dict)  # by sensor; else the usual
    # The head's full scale, and its CT's knee, as shares of the event's largest current.
    clips_at: float | None = None
    saturates_at: float | None = None


class Observed(NamedTuple):
    """The arguments of `EventLocator.locate`. With no report, no gateway noticed the event."""

    reports: dict[str, Report]
    excerpts: dict[str, Excerpt]


def observe(
    scenario: FeederScenario, rng: np.random.Generator, onset_ns: int = ONSET_NS
) -> Observed:
    feeder, event = scenario.feeder, scenario.event
    simulation = simulate(
        scenario.actual or feeder, event, scenario.conditions, steps_per_cycle=_STEPS_PER_CYCLE
    )
    cycles_after = CYCLES_AFTER_ONSET + 1 + event.sequence_cycles
    gateways = {}
    for sensor, front_end in _front_ends(scenario, simulation).items():
        record = record_sensor(
            simulation, sensor, front_end, rng, cycles_after=cycles_after, onset_ns=onset_ns
        )
        gateways[sensor] = RecordedGateway(record, feeder.voltage_kv, _classifier())
    reports = gather_reports(gateways)
    wanted = EventLocator(feeder).excerpts_wanted(reports) if reports else {}
    return Observed(reports, gather_excerpts(gateways, wanted))


def draw_scenario(rng: np.random.Generator, trouble: Trouble) -> FeederScenario:
    sensors = 1 if trouble == "one sensor" else int(rng.integers(2, 5))
    feeder = utility_feeder(rng, sensors, cable_share=0.7 if trouble == "cable" else 0.0)
    conditions = replace(
        field_conditions(rng, feeder),
        state=_state(rng, feeder, trouble),
        generators=_generators(rng, feeder) if trouble == "unlisted generation" else (),
        tie_mva=feeder.voltage_kv * rng.uniform(2, 6),
        tie_lag_deg=rng.uniform(-1, 3),
    )
    return FeederScenario(
        feeder=feeder.without_switches() if trouble == "switches not in the file" else feeder,
        event=draw_event(rng, feeder, trouble),
        actual=_as_built(rng, feeder),
        conditions=conditions,
        front_ends={sensor.id: _front_end(rng, feeder, trouble) for sensor in feeder.sensors},
        clips_at=rng.uniform(0.4, 0.8) if trouble == "clipped current" else None,
        saturates_at=rng.uniform(0.4, 1.0) if trouble == "saturated CT" else None,
    )


def draw_event(rng: np.random.Generator, feeder: Feeder, trouble: Trouble) -> SimulatedEvent:
    """Anywhere along a line. Unless the trouble says otherwise, it lies between sensors."""
    tree = Tree(feeder)
    line = _draw_line(rng, feeder, tree, trouble)
    event = _draw_fault(rng, tree, line, trouble)
    return replace(event, towards=line.to_bus, fraction=rng.uniform(0.02, 0.98))


def _draw_fault(
    rng: np.random.Generator, tree: Tree, line: Line, trouble: Trouble
) -> SimulatedEvent:
    phase = str(rng.choice(list(line.phases)))
    if trouble == "broken conductor":
        ohm = log_uniform(rng, 200, 2000) if rng.random() < 0.5 else None
        return BrokenConductor(bus=line.from_bus, phases=phase, ohm=ohm)
    if trouble == "sub-cycle arc":
        return _incipient_fault(rng, line, phase)
    fault = _short_circuit(rng, line, phase)
    if trouble == "blown fuse":
        *_, first = (bus for bus in tree.towards_source(line.to_bus) if bus.startswith("l"))
        return replace(fault, fuse_bus=first, cleared_after_cycles=rng.uniform(0.3, 3))
    if trouble == "trip and reclose":
        fault = replace(fault, breaker_bus="t1", cleared_after_cycles=rng.uniform(2.5, 6))
        return replace(fault, dead_cycles=rng.uniform(18, 30), reclose_fails=rng.random() < 0.3)
    return fault


def _draw_line(rng: np.random.Generator, feeder: Feeder, tree: Tree, trouble: Trouble) -> Line:
    watched = {bus for sensor in feeder.sensors for bus in tree.towards_source(str(sensor.bus))}
    lines = [line for line in feeder.lines if line.switch is None]
    if trouble in _ON_LATERALS:
        lines = [line for line in lines if line.to_bus.startswith("l")]
    elif trouble not in _ANYWHERE:
        lines = [line for line in lines if line.to_bus in watched]
    if trouble == "section transferred":  # the section itself is then another feeder's concern
        moved = tree.below(_closed_switches(feeder)[1][1])
        lines = [line for line in lines if line.to_bus not in moved]
    lengths_m = np.array([line.length_m for line in lines])
    return lines[rng.choice(len(lines), p=lengths_m / lengths_m.sum())]


def _short_circuit(rng: np.random.Generator, line: Line, phase: str) -> PermanentFault:
    """Most are from one phase to earth, and most burn as an arc of restless length."""
    several = line.phases == "abc" and rng.random() < 0.4
    return PermanentFault(
        bus=line.from_bus,
        phases=str(rng.choice(["ab", "bc", "ac", "abc"])) if several else phase,
        ohm=log_uniform(rng, 0.1, 3 if several else 15),
        earthed=not several or rng.random() < 0.5,
        angle_deg=rng.uniform(-60, 40) + 180 * rng.integers(2),
        arc_v=rng.uniform(200, 1000) if rng.random() < 0.75 else None,
        time_constant_s=log_uniform(rng, 1e-4, 1e-3),
        wander=rng.uniform(0.05, 0.3),
        seed=int(rng.integers(2**32)),
    )


def _incipient_fault(rng: np.random.Generator, line: Line, phase: str) -> IncipientFault:
    return IncipientFault(
        bus=line.from_bus,
        phases=phase,
        ohm=log_uniform(rng, 0.3, 4),
        angle_deg=rng.uniform(-25, 25) + 180 * rng.integers(2),
        arc_v=rng.uniform(400, 1500),
        time_constant_s=log_uniform(rng, 1e-4, 6e-4),
        wander=rng.uniform(0.05, 0.3),
        seed=int(rng.integers(2**32)),
    )


def _state(rng: np.random.Generator, feeder: Feeder, trouble: Trouble) -> FeederState:
    near, far = _closed_switches(feeder)
    spare = tuple(line.ends for line in feeder.open_lines)
    ties = tuple(tie.bus for tie in feeder.ties)
    moved: dict[Trouble, FeederState] = {
        "ring closed": FeederState(closed=spare),
        "load moved by switches": FeederState(opened=(near,), closed=spare),
        "tie closed": FeederState(ties_closed=ties),
        "section transferred": FeederState(opened=(far,), ties_closed=ties),
    }
    if trouble == "switches not in the file":
        return list(moved.values())[rng.integers(3)]
    if trouble == "bank off":
        return FeederState(banks_off=(feeder.capacitors[rng.integers(len(feeder.capacitors))].bus,))
    return moved.get(trouble, FeederState())


def _closed_switches(feeder: Feeder) -> list[tuple[str, str]]:
    return [line.ends for line in feeder.lines if line.switch == "closed"]


def _generators(rng: np.random.Generator, feeder: Feeder) -> tuple[Generator, ...]:
    """Two plants that meet up to all the load. They feed a fault as inverters or machines do."""
    buses = [load.bus for load in feeder.loads if load.phases == "abc"]
    total_kw = sum(load.kw for load in feeder.loads)
    return tuple(
        Generator(bus, log_uniform(rng, 1.2, 5) * kw / 1e3, kw, earthed=False)
        for bus in rng.choice(buses, 2, replace=False).tolist()
        for kw in [total_kw * rng.uniform(0.15, 0.5)]
    )


def _as_built(rng: np.random.Generator, feeder: Feeder) -> Feeder:
    """Off its file as `accuracy` says. Half the variance is common to all lines, or all loads."""
    accuracy, half = feeder.accuracy, np.sqrt(0.5) / 100
    line_sigma, load_sigma = half * accuracy.line_percent, half * accuracy.load_percent
    r_factor, x_factor, demand = rng.lognormal(0, [line_sigma, line_sigma, load_sigma]).tolist()
    lines = tuple(line.scaled(r_factor, x_factor) for line in feeder.lines)
    loads = tuple(
        msgspec.structs.replace(load, kw=demand * load.kw, kvar=demand * load.kvar)
        for load in feeder.loads
    )
    alike = msgspec.structs.replace(feeder, lines=lines, loads=loads)
    return with_errors(alike, rng, line_sigma, load_sigma)


def _front_end(rng: np.random.Generator, feeder: Feeder, trouble: Trouble) -> FrontEnd:
    sigma = feeder.accuracy.sensor_percent / 100
    ratio_errors, leads_deg = rng.normal(0, [[sigma], [np.degrees(sigma) / 2]], (2, 6))
    if trouble == "ratio and phase errors":
        signs = rng.choice([-1, 1], (2, 6))
        ratio_errors, leads_deg = signs * rng.uniform(1, 3, (2, 6)) * [[0.01], [1]]
    return FrontEnd(
        samples_per_cycle=float(rng.choice([128, 160, 256])),
        snr_db=60,
        gains=tuple(1 + ratio_errors),
        leads_deg=tuple(leads_deg),
    )


def _front_ends(scenario: FeederScenario, simulation: Simulation) -> dict[str, FrontEnd]:
    chosen = {sensor: scenario.front_ends.get(sensor, FrontEnd()) for sensor in simulation.steady}
    head = scenario.feeder.sensors[0].id
    peak_a = float(abs(simulation.superimposed[head][3:]).max())
    if scenario.clips_at:
        crest_v, load_a = abs(simulation.steady[head][:, 0]).reshape(2, 3).max(axis=1)
        full_scale = (2 * crest_v, load_a + scenario.clips_at * peak_a)
        chosen[head] = replace(chosen[head], full_scale=full_scale)
    if scenario.saturates_at:
        chosen[head] = replace(chosen[head], core=SaturatingCore(scenario.saturates_at * peak_a))
    return chosen
