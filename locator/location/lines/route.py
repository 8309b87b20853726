"""The way from the source to one bus, and the long-line equations along it.

A position is a share of the whole way: of its length, or of its impedance where a length is
missing. A state is the six phasors VA to IC, with the currents flowing away from their own end.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from locator.feeder.model import Feeder, Line, Load, Regulator, phase_indices
from locator.feeder.tree import Tree
from waveform.arrays import Complexes, Floats
from waveform.transients.inception import phase_crest_v

_MOST_TAPS = 2  # with more loaded buses it is a distribution feeder, which the fit knows better
_STEPS = 24  # the misfit is close to a straight line over so short a step
_LEAST_SHARE = 1e-6  # keeps the ends of a line with no length apart
# An overhead line, for what the file leaves out: Z0 less Z1 over X1, C0 over C1, surge impedance.
_USUAL_EARTH_RETURN, _USUAL_C0_SHARE, _USUAL_SURGE_OHM = 0.5 + 2.1j, 0.6, 350.0
_WAVE_M_PER_S = 2.95e8
_OVERHEAD_OHM_PER_M = 0.22e-3  # with less reactance it may be a cable, whose waves are slower
_SERIES_TERMS = 7  # of the exponential; ample for a step of 100 km


@dataclass(frozen=True)
class Steps:
    """The route in short steps. Arrays run over the end that they count from, then the node."""

    positions: Floats
    transfer: Complexes  # from that end's state to the node's
    series_ohm: Complexes  # phase matrices, summed from that end
    shunt_siemens: Complexes


class Route:
    def __init__(self, feeder: Feeder, buses: list[str], lines: list[Line]) -> None:
        self.feeder, self.buses, self.lines = feeder, buses, lines
        self.crest_v = phase_crest_v(feeder.voltage_kv)
        lengths_m = [line.length_m for line in lines if line.length_m is not None]
        self.length_m = sum(lengths_m) if len(lengths_m) == len(lines) and any(lengths_m) else None
        self._sections_ohm = np.array([_series_ohm(line) for line in lines])
        self.series_ohm: Complexes = np.cumsum([np.zeros((3, 3)), *self._sections_ohm], axis=0)
        self.ohm = complex(positive_sequence(self.series_ohm[-1]))
        sizes = np.array(lengths_m) if self.length_m else abs(positive_sequence(self._sections_ohm))
        reached = np.cumsum([0, *np.maximum(sizes / (sizes.sum() or 1), _LEAST_SHARE)])
        self.positions: Floats = reached / reached[-1]  # of the buses

    @property
    def earth_return_known(self) -> bool:
        return all(line.earth_return_known for line in self.lines)

    @property
    def capacitance_known(self) -> bool:
        return any(line.c_nf for line in self.lines)

    @cached_property
    def taps(self) -> list[Load]:
        return [load for load in self.feeder.loads if load.bus in self.buses[1:-1]]

    def distance_m(self, position: float) -> float | None:
        return None if self.length_m is None else round(float(position * self.length_m), 1)

    def spot(self, position: float) -> tuple[tuple[str, str], float]:
        """The line at a position, and the fraction from that line's `from` end."""
        number = int(np.searchsorted(self.positions[1:-1], position))
        start, end = self.positions[number : number + 2]
        fraction, line = float((position - start) / (end - start)), self.lines[number]
        return line.ends, round(fraction if line.to_bus != self.buses[number] else 1 - fraction, 4)

    def position_of(self, ends: tuple[str, str], fraction: float) -> float:
        start, end = (self.positions[self.buses.index(bus)] for bus in ends)
        return float(start + fraction * (end - start))

    @cached_property
    def steps(self) -> Steps:
        positions, series, shunt = [0.0], [], []
        for number, (start, end) in enumerate(pairwise(self.positions)):
            count = int(np.ceil(_STEPS * (end - start)))
            positions += np.linspace(start, end, count + 1)[1:].tolist()
            series += [self._sections_ohm[number] / count] * count
            shunt += [self._shunt_siemens(number) / count] * count
            shunt[-1] = shunt[-1] + self._tap_siemens(self.buses[number + 1])
        z, y = np.array(series), np.array(shunt)
        passes = _exponential(-np.block([[0 * z, z], [y, 0 * y]]))
        transfer = np.tile(np.eye(6, dtype=complex), (2, len(positions), 1, 1))
        for step in range(len(passes)):
            transfer[0, step + 1] = passes[step] @ transfer[0, step]
            transfer[1, -step - 2] = passes[-step - 1] @ transfer[1, -step - 1]
        return Steps(np.array(positions), transfer, _from_each_end(z), _from_each_end(y))

    def _shunt_siemens(self, number: int) -> Complexes:
        line, omega = self.lines[number], 2 * np.pi * self.feeder.frequency_hz
        if self.capacitance_known:
            return 1j * omega * 1e-9 * line.capacitance_nf()
        x_ohm = positive_sequence(self._sections_ohm[number]).imag
        siemens = x_ohm / _USUAL_SURGE_OHM**2
        if line.length_m and x_ohm > _OVERHEAD_OHM_PER_M * line.length_m:
            siemens = (omega * line.length_m / _WAVE_M_PER_S) ** 2 / x_ohm
        return np.asarray(1j * siemens * (np.eye(3) + (_USUAL_C0_SHARE - 1) / 3))

    def _tap_siemens(self, bus: str) -> Complexes:
        kva = sum(complex(load.kw, -load.kvar) for load in self.taps if load.bus == bus)
        if bus != self.buses[-1]:
            kva += sum(1j * bank.kvar for bank in self.feeder.capacitors if bank.bus == bus)
        return np.asarray(kva / 1e3 / self.feeder.voltage_kv**2 * (np.eye(3) - 1 / 3), complex)


def route_to(feeder: Feeder, tree: Tree, bus: str) -> Route | None:
    """None if a transformer is on the way. A regulator counts as a line with no length."""
    buses = list(tree.towards_source(bus))[::-1]
    branches = [tree.feeding[fed] for fed in buses[1:]]
    lines = [
        Line(*part.ends, part.r_ohm, part.x_ohm, part.r_ohm, part.x_ohm, length_m=0.0)
        if isinstance(part, Regulator)
        else part
        for part in branches
        if isinstance(part, Line | Regulator)
    ]
    return Route(feeder, buses, lines) if lines and len(lines) == len(branches) else None


def line_route(feeder: Feeder) -> Route | None:
    """The whole feeder, if it is a line with a recorder at one end or at both."""
    plain = all(line.phases == "abc" and line.switch != "open" for line in feeder.lines)
    if not feeder.lines or not plain or feeder.regulators or feeder.transformers:
        return None
    tree = Tree(feeder)
    if any(len(children) > 1 for children in tree.children.values()):
        return None
    route = route_to(feeder, tree, tree.buses[-1])
    if route is None or not route.ohm.imag or len({tap.bus for tap in route.taps}) > _MOST_TAPS:
        return None
    buses = [sensor.bus for sensor in feeder.sensors]
    at_ends = set(buses) <= {route.buses[0], route.buses[-1]} and len(set(buses)) == len(buses)
    return route if at_ends and any(sensor.line for sensor in feeder.sensors) else None


def positive_sequence(matrices: Complexes) -> Complexes:
    return np.asarray((3 * np.trace(matrices, 0, -2, -1) - matrices.sum(axis=(-2, -1))) / 6)


def zero_sequence(matrices: Complexes) -> Complexes:
    return np.asarray(matrices.sum(axis=(-2, -1)) / 3)


@lru_cache(maxsize=4096)
def _series_ohm(line: Line) -> Complexes:
    ohms = line.resistance_ohm() + 1j * line.reactance_ohm()
    if not line.earth_return_known:
        phases = np.ix_(*[phase_indices(line.phases)] * 2)
        usual = _USUAL_EARTH_RETURN * ohms[phases].diagonal().mean().imag / 3
        ohms[phases] += usual.real * (line.r0_ohm is None) + 1j * usual.imag * (line.x0_ohm is None)
    return ohms


def _exponential(matrices: Complexes) -> Complexes:
    total = np.eye(6) + 0 * matrices
    for order in range(_SERIES_TERMS, 0, -1):
        total = np.eye(6) + matrices @ total / order
    return total


def _from_each_end(steps: Complexes) -> Complexes:
    summed = np.cumsum([0 * steps[0], *steps], axis=0)
    return np.array([summed, summed[-1] - summed])
