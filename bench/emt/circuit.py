"""A linear circuit of coupled R-L branches and capacitances, and its steady state."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from waveform.arrays import Booleans, Complexes, Floats

EARTH = -1
# From every node to earth, so that a node which only inductors feed still has a voltage.
LEAKAGE_SIEMENS = 1e-7
# A bank with a floating star point still has this share of its capacitance to earth.
_STRAY_SHARE = 1e-5


@dataclass(frozen=True)
class Tap:
    """A measuring point: the voltages of its nodes, then the currents of its branches.

    `weights` turns the branches' currents into the point's. `shunt_f` is capacitance that lies
    between the point and the branches, whose current counts too.
    """

    nodes: Sequence[int]
    branches: Sequence[int]
    weights: Floats | None = None
    shunt_f: Floats | None = None

    def read(
        self, voltages: NDArray[Any], currents: NDArray[Any], slopes: NDArray[Any]
    ) -> NDArray[Any]:
        """Pick this tap's rows from those of all nodes and branches; `slopes` is dv/dt."""
        nodes = list(self.nodes)
        flowing = currents[list(self.branches)]
        if self.weights is not None:
            flowing = self.weights @ flowing
        if self.shunt_f is not None:
            flowing = flowing + self.shunt_f @ slopes[nodes]
        return np.vstack([voltages[nodes], flowing])


@dataclass
class EmtCircuit:
    """A netlist. Each branch obeys v_from - v_to + emf = R i + L di/dt, and can be opened.

    EMFs are peak phasors, one for each harmonic in `orders`, of which the first is 1.
    """

    frequency_hz: float
    orders: tuple[int, ...] = (1,)
    node_count: int = 0
    turns: list[dict[int, float]] = field(default_factory=list)  # of each branch, by node
    closed: list[bool] = field(default_factory=list)
    emfs: dict[int, Complexes] = field(default_factory=dict)
    arc_branch: int | None = None  # holds an arc's counter-voltage, the one nonlinear element
    arc_count: int = 1  # so many branches from `arc_branch` on hold one each
    _resistances: list[Floats] = field(default_factory=list)
    _inductances: list[Floats] = field(default_factory=list)
    _capacitances: list[tuple[list[int], Floats]] = field(default_factory=list)

    def add_nodes(self, count: int) -> list[int]:
        self.node_count += count
        return list(range(self.node_count - count, self.node_count))

    def add_branches(
        self,
        starts: Sequence[int],
        stops: Sequence[int] | int,
        r_ohm: float | Floats,
        l_h: float | Floats = 0.0,
        *,
        closed: bool = True,
    ) -> list[int]:
        """Add like branches, or with matrices coupled ones, and return their numbers."""
        ends = zip(starts, [stops] * len(starts) if isinstance(stops, int) else stops, strict=True)
        turns = [{start: 1.0, stop: -1.0} for start, stop in ends]
        return self.add_windings(turns, r_ohm, l_h, closed=closed)

    def add_windings(
        self,
        turns: Sequence[dict[int, float]],
        r_ohm: float | Floats,
        l_h: float | Floats,
        *,
        closed: bool = True,
    ) -> list[int]:
        """Add branches across weighted sums of node voltages: ideal transformers with leakage."""
        count, first = len(turns), len(self.turns)
        self.turns += turns
        self.closed += [closed] * count
        self._resistances.append(_as_matrix(r_ohm, count))
        self._inductances.append(_as_matrix(l_h, count))
        return list(range(first, first + count))

    def add_capacitance(self, nodes: Sequence[int], c_f: float | Floats) -> None:
        """Add a capacitance from each node to earth, or a nodal capacitance matrix."""
        self._capacitances.append((list(nodes), _as_matrix(c_f, len(nodes))))

    def capacitance_to_earth_f(self) -> float:
        return float(sum(matrix.sum() for _, matrix in self._capacitances))

    def matrices(self) -> "Matrices":
        incidence = np.zeros((self.node_count + 1, len(self.turns)))  # the last row is EARTH
        for branch, turns in enumerate(self.turns):
            for node, weight in turns.items():
                incidence[node, branch] = weight
        c_f = np.zeros((self.node_count, self.node_count))
        for nodes, matrix in self._capacitances:
            c_f[np.ix_(nodes, nodes)] += matrix
        c_f += _STRAY_SHARE * np.diag(c_f.diagonal())
        emfs = np.zeros((len(self.turns), len(self.orders)), complex)
        for branch, phasors in self.emfs.items():
            emfs[branch] = phasors
        return Matrices(
            incidence=incidence[:-1],
            r_ohm=block_diag(*self._resistances),
            l_h=block_diag(*self._inductances),
            c_f=c_f,
            emfs=emfs,
            omegas=2 * np.pi * self.frequency_hz * np.array(self.orders),
            closed=np.array(self.closed),
            arc_branch=self.arc_branch,
            arc_count=self.arc_count,
        )


@dataclass(frozen=True)
class Matrices:
    """A circuit with its switches in one position."""

    incidence: Floats  # a row for each node, a column for each branch
    r_ohm: Floats
    l_h: Floats
    c_f: Floats
    emfs: Complexes  # a row for each branch, a column for each of `omegas`
    omegas: Floats
    closed: Booleans
    arc_branch: int | None
    arc_count: int = 1


def steady_state(
    circuit: Matrices, injected_a: Complexes | None = None
) -> tuple[Complexes, Complexes]:
    """The peak phasors of node voltages and branch currents, a column for each harmonic.

    `injected_a` is a fundamental current driven into each node from outside.
    """
    closed = circuit.closed
    incidence = circuit.incidence[:, closed]
    r_ohm, l_h = (matrix[np.ix_(closed, closed)] for matrix in (circuit.r_ohm, circuit.l_h))
    leakage = LEAKAGE_SIEMENS * np.eye(len(incidence))
    voltages = np.zeros((len(incidence), len(circuit.omegas)), complex)
    currents = np.zeros_like(circuit.emfs)
    for column, omega in enumerate(circuit.omegas):
        admittance = np.linalg.inv(r_ohm + 1j * omega * l_h)
        emfs = circuit.emfs[closed, column]
        driven = -incidence @ (admittance @ emfs)
        if injected_a is not None and column == 0:
            driven += injected_a
        nodal = incidence @ admittance @ incidence.T + 1j * omega * circuit.c_f + leakage
        voltages[:, column] = np.linalg.solve(nodal, driven)
        currents[closed, column] = admittance @ (incidence.T @ voltages[:, column] + emfs)
    return voltages, currents


def _as_matrix(value: float | Floats, size: int) -> Floats:
    return value if isinstance(value, np.ndarray) else value * np.eye(size)
