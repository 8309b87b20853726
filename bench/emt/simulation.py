"""One event on one feeder, as the true voltages and currents at its sensors."""

from dataclasses import dataclass, replace

import msgspec
import numpy as np

from bench.emt.circuit import Tap, steady_state
from bench.emt.conditions import Conditions
from bench.emt.event import SimulatedEvent
from bench.emt.network import FeederNetwork
from bench.emt.run import TransientRun
from bench.emt.splitting import SPLIT_BUS, line_between, split_line
from bench.emt.statespace import steady_state_vector
from locator.feeder.model import Feeder
from locator.feeder.tree import source_bus
from waveform.arrays import Complexes, Floats
from waveform.errors import WavegateError
from waveform.events import CYCLES_AFTER_ONSET, Step

DEFAULT_CYCLES = CYCLES_AFTER_ONSET + 2
DEFAULT_STEPS_PER_CYCLE = 1024


@dataclass(frozen=True)
class Simulation:
    """A periodic steady state, and what the event adds to it. Rows are VA to IC.

    Time 0 is a crest of the source's phase a. Column n of `superimposed` is the mean over the step
    that starts at `onset_s + n * step_s`.
    """

    nominal_hz: float
    frequency_hz: float
    steps_per_cycle: int
    orders: tuple[int, ...]
    onset_s: float
    duration_s: float | None  # None for a change that lasts
    steady: dict[str, Complexes]  # by sensor: peak phasors, a column for each of `orders`
    superimposed: dict[str, Floats]
    steps: tuple[Step, ...] = ()  # of a permanent fault

    @property
    def step_s(self) -> float:
        return 1 / (self.frequency_hz * self.steps_per_cycle)


def simulate(
    feeder: Feeder,
    event: SimulatedEvent,
    conditions: Conditions | None = None,
    *,
    cycles: float = DEFAULT_CYCLES,
    steps_per_cycle: int = DEFAULT_STEPS_PER_CYCLE,
) -> Simulation:
    """`cycles` are simulated after the onset, or after the reclose if there is one."""
    conditions = conditions or Conditions()
    if event.towards is not None:
        feeder, event, conditions = _at_own_bus(feeder, event, event.towards, conditions)
    network = FeederNetwork(feeder, conditions)
    _require_place(network, event)
    taps = {sensor.id: network.tap(sensor) for sensor in feeder.sensors}
    port, sequence = event.connect(network)
    circuit = network.circuit.matrices()
    voltages, currents = steady_state(circuit)

    crest_v = voltages[network.nodes(event.bus, event.phases)[0], 0]
    start_s = (np.radians(event.angle_deg) - np.angle(crest_v)) % (2 * np.pi) / circuit.omegas[0]
    state = steady_state_vector(circuit, voltages, currents, start_s)
    cycles += event.sequence_cycles
    run = TransientRun(circuit, state, list(taps.values()), port, cycles, steps_per_cycle)
    sequence(run)
    ends = [step for kind, step in run.story if kind in ("trip", "cleared")]
    if event.clears and not run.finished:
        ends.append(run.last_change_step)
    run.wait()
    first = run.first_change_step
    if first is None or first > steps_per_cycle:
        raise WavegateError(f"the event draws no current at bus {event.bus!r}")

    def phasors(tap: Tap) -> Complexes:
        return tap.read(voltages, currents, 1j * circuit.omegas * voltages)

    steady = {sensor: phasors(tap) for sensor, tap in taps.items()}
    middles_s = start_s + (np.arange(first, run.step) + 0.5) * run.step_s
    step_means = np.sinc(circuit.omegas * run.step_s / (2 * np.pi))[:, None]
    turns = step_means * np.exp(1j * np.outer(circuit.omegas, middles_s))
    readings = np.split(run.sensor_readings[:, first:], len(taps))
    return Simulation(
        nominal_hz=feeder.frequency_hz,
        frequency_hz=network.circuit.frequency_hz,
        steps_per_cycle=steps_per_cycle,
        orders=network.circuit.orders,
        onset_s=float(start_s + first * run.step_s),
        duration_s=(ends[0] - first) * run.step_s if ends else None,
        steady=steady,
        superimposed={
            sensor: total - (steady[sensor] @ turns).real
            for sensor, total in zip(taps, readings, strict=True)
        },
        steps=tuple(Step(kind, (step - first) * run.step_s) for kind, step in run.story),
    )


def _at_own_bus(
    feeder: Feeder, event: SimulatedEvent, towards: str, conditions: Conditions
) -> tuple[Feeder, SimulatedEvent, Conditions]:
    """The same three, with a bus put where the event strikes its line."""
    line, state = line_between(feeder, event.bus, towards), conditions.state

    def renamed(lines: tuple[tuple[str, str], ...]) -> tuple[tuple[str, str], ...]:
        first_part = (line.from_bus, SPLIT_BUS)
        return tuple(first_part if set(ends) == set(line.ends) else ends for ends in lines)

    state = msgspec.structs.replace(
        state, opened=renamed(state.opened), closed=renamed(state.closed)
    )
    feeder = msgspec.structs.replace(feeder, source=source_bus(feeder))
    return (
        split_line(feeder, (event.bus, towards), event.fraction),
        replace(event, bus=SPLIT_BUS, towards=None),
        replace(conditions, state=state),
    )


def _require_place(network: FeederNetwork, event: SimulatedEvent) -> None:
    if event.bus not in network.tree.phases:
        raise WavegateError(f"feeder {network.feeder.name!r} has no bus {event.bus!r}")
    present = network.tree.phases[event.bus]
    named = set(event.phases)
    if not named or len(named) < len(event.phases) or not named <= set(present):
        raise WavegateError(f"bus {event.bus!r} has phases {present!r}, not {event.phases!r}")
