"""Pairs of sensors to sweep between, and whether the event lies outside them.

`head_and_ends` chooses the sensors and `sweep` runs both sweeps for each pair. The discrepancy
index cannot detect an event outside the pairs, so `is_upstream` and `is_past` test the direction of
the superimposed power, which flows away from the event.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from locator.feeder.model import Line, Transformer
from locator.feeder.tree import Tree
from locator.location.circuit import Circuit
from locator.location.observation import Observation
from locator.location.sweep.discrepancy import Discrepancy, Pair
from locator.location.sweep.modes import RINGING, TAPERED, CommonModes
from locator.location.sweep.sweeps import BEFORE, DURING, Meter, Shunts, Sweeper
from waveform.arrays import Complexes, Floats

_ROWS = slice(TAPERED - 1, TAPERED + 1)  # higher up a line is too nearly a pure reactance
# Of the largest voltage times the largest current seen. Less may be only the loads' response.
_LEAST_SHARE = 0.1
_BACKWARD_POWER_FACTOR = -0.3  # below zero, so that a purely reactive flow does not count
_ABOVE_NOISE = 3.0  # three standard deviations
_NOISE_MARGIN = 2.0  # for the error of the steady wave that was taken away
# The ringing is used if its sweeps meet this closely, or are not far worse than the fundamental's.
_CLOSE_MISMATCH = 0.02
_FAR_WORSE = 3.0


def head_and_ends(observations: Sequence[Observation], tree: Tree) -> list[Observation]:
    """The sensor with the most others downstream of its current, then those; or none at all."""
    usable = [seen for seen in map(_with_whole_phases, observations) if seen.slots]
    groups = []
    for head in usable:
        if head.sensor.line is not None:
            below = set(tree.below(tree.fed_through(head.sensor))) - {head.sensor.bus}
            ends = [end for end in usable if end.sensor.bus in below and _shared(head, end).any()]
            groups += [[head, *ends]] if ends else []
    return max(groups, key=len, default=[])


@dataclass(frozen=True)
class Sweep:
    """One event, swept from the head to each of the other sensors."""

    circuit: Circuit
    head: Observation
    meters: list[Meter]
    discrepancy: Discrepancy
    at_ringing: bool


def sweep(
    tree: Tree,
    circuit: Circuit,
    shunts: Shunts,
    observations: Sequence[Observation],
    modes: CommonModes,
) -> Sweep:
    head, *ends = observations
    meters = [
        _meter(tree, circuit, *both) for both in zip(observations, modes.phasors, strict=True)
    ]
    sweeper = Sweeper(circuit, shunts, meters[0])
    pairs = []
    for end, meter in zip(ends, meters[1:], strict=True):
        sweeps = sweeper.sweep_to(meter)
        pairs.append(Pair(sweeps, _compared(circuit, sweeps.path, _shared(head, end))))

    rows = np.eye(len(modes.s))
    fundamental = rows[DURING] - rows[BEFORE] if modes.settled else rows[TAPERED]
    plain = Discrepancy(circuit, pairs, fundamental)
    if modes.rings:
        trials = (Discrepancy(circuit, pairs, row) for row in rows[RINGING])
        ringing = min(trials, key=lambda trial: trial.mismatch)
        # Unlike filters, or capacitance that the file leaves out, spoil a ringing's sweeps first.
        if ringing.mismatch < max(_CLOSE_MISMATCH, _FAR_WORSE * plain.mismatch):
            return Sweep(circuit, head, meters, ringing, at_ringing=True)
    return Sweep(circuit, head, meters, plain, at_ringing=False)


def crosses_delta(circuit: Circuit, path: list[int]) -> bool:
    """Whether a winding on the path keeps the zero sequence from passing."""
    branches = (circuit.branches[bus - 1] for bus in path[1:])
    return any(isinstance(b, Transformer) and b.vector_group != "YNyn0" for b in branches)


def _with_whole_phases(seen: Observation) -> Observation:
    """With the phases that have both voltage and current; if none has, as a sensor of voltage."""
    voltages = [slot for slot in seen.slots if slot < 3]
    if both := [slot for slot in voltages if slot + 3 in seen.slots]:
        return replace(seen, slots=(*both, *(slot + 3 for slot in both)))
    sensor = msgspec.structs.replace(seen.sensor, line=None)
    return replace(seen, sensor=sensor, slots=tuple(voltages))


def _shared(head: Observation, end: Observation) -> Floats:
    return np.array([phase in head.slots and phase in end.slots for phase in range(3)], float)


def _meter(tree: Tree, circuit: Circuit, seen: Observation, phasors: Complexes) -> Meter:
    metered = np.array([slot in seen.slots for slot in range(6)])
    voltage, current = np.hsplit(phasors * metered, 2)
    bus, line = circuit.index[str(seen.sensor.bus)], seen.sensor.line
    noise = seen.noise_rms * metered, seen.report.rate_hz
    if line is None:
        return Meter(bus, None, voltage, current, *noise)
    fed = tree.fed_through(seen.sensor)
    return Meter(bus, circuit.index[fed], voltage, current if fed == line[1] else -current, *noise)


def _compared(circuit: Circuit, path: list[int], phases: Floats) -> Floats:
    """The shared phases, less their mean where the path's zero sequence is unknown or broken."""
    branches = [circuit.branches[bus - 1] for bus in path[1:]]
    unknown = any(isinstance(b, Line) and not b.earth_return_known for b in branches)
    if (unknown or crosses_delta(circuit, path)) and phases.sum() > 1:
        return np.diag(phases) - np.outer(phases, phases) / float(phases.sum())
    return np.diag(phases)


def is_upstream(meters: Sequence[Meter], s: Complexes) -> bool:
    """Whether the power came in through the head."""
    return _power_share(meters[0], meters, s) > _LEAST_SHARE


def is_past(meter: Meter, meters: Sequence[Meter], s: Complexes) -> bool:
    """Whether the power came in from behind this sensor."""
    return _power_share(meter, meters, s) < -_LEAST_SHARE


def backward_phases(meter: Meter) -> str:
    """The phases whose steady power seems to flow to the source, as with a reversed current."""
    current = meter.current[BEFORE]
    power = meter.voltage[BEFORE] * current.conj()
    clear = abs(current) > _ABOVE_NOISE * meter.noise_rms[3:]
    backward = clear & (power.real < _BACKWARD_POWER_FACTOR * abs(power))
    return "".join("abc"[phase] for phase in np.flatnonzero(backward))


def _power_share(meter: Meter, meters: Sequence[Meter], s: Complexes) -> float:
    """The superimposed power that flows away from the source, over the most that there could be.

    It is 0 where noise could have made it.
    """

    def per_unit(one: Meter) -> tuple[float, float]:
        level_v = abs(one.voltage[BEFORE]).max() + 1e-30  # so that transformers do not count
        voltage, current = np.linalg.norm([one.voltage[_ROWS], one.current[_ROWS]], axis=(1, 2))
        return voltage / level_v, current * level_v

    most = np.max([per_unit(one) for one in meters], axis=0).prod()
    voltage, current = meter.voltage[_ROWS], meter.current[_ROWS]
    power = np.vdot(current, voltage).real
    noise = meter.noise_rms * _NOISE_MARGIN / np.sqrt(2 * s[TAPERED].real * meter.rate_hz)
    uncertainty = np.linalg.norm([current * noise[:3], voltage * noise[3:]])
    return float(power / most) if abs(power) > _ABOVE_NOISE * uncertainty else 0.0
