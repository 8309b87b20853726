"""A feeder's three-phase circuit equations at complex frequencies.

Arrays run over frequency first, then bus or branch, then phase. Branch k feeds bus k + 1.
"""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from msgspec.structs import replace
from scipy.sparse import coo_matrix
from scipy.sparse.linalg import SuperLU, spilu, splu

from locator.feeder.model import (
    Branch,
    Capacitor,
    Connection,
    Feeder,
    Line,
    Load,
    Regulator,
    phase_indices,
)
from locator.feeder.tree import Tree
from waveform.arrays import Complexes, Floats

_CONTACT_OHM = 1e-5  # lets a closed switch have an admittance
_LEAK_S = 1e-9  # gives an absent phase and an unearthed winding a voltage
_ROOT_S = 1.0  # stands for the source; the fit makes no use of its value
_LAGGING_DELTA = (np.eye(3) - np.roll(np.eye(3), -1, axis=1)) / np.sqrt(3)  # Va - Vc, and so on
_STRAIGHT = np.hstack([np.eye(3), -np.eye(3)])
_WINDINGS = {
    "YNyn0": (np.eye(3), np.eye(3)),
    "Dyn1": (_LAGGING_DELTA, np.eye(3)),
    "Dyn11": (_LAGGING_DELTA.T, np.eye(3)),
    "YNd1": (np.eye(3), _LAGGING_DELTA.T),
    "YNd11": (np.eye(3), _LAGGING_DELTA),
    "Dd0": (_LAGGING_DELTA, _LAGGING_DELTA),
}


class Circuit:
    """The nodal equations of a bus and all that it feeds, factorised once.

    A branch is an impedance behind ideal windings: `turns` takes its six terminal voltages,
    upstream first, to the three across that impedance. A `link` joins two buses into a ring.
    """

    def __init__(
        self,
        feeder: Feeder,
        tree: Tree,
        buses: Sequence[str],
        s: Complexes,
        link: tuple[str, str] | None = None,
    ) -> None:
        self._link = link
        self.index = {bus: number for number, bus in enumerate(buses)}
        self.branches = [tree.feeding[bus] for bus in buses[1:]]
        self.parents = np.array([self.index[tree.parent[bus]] for bus in buses[1:]], int)
        self.present = np.array([_mask(tree.phases[bus]) for bus in buses])
        self.phase_volts = np.array([tree.voltage_kv[bus] for bus in buses]) * 1e3 / np.sqrt(3)
        self.s = s
        self.order = s / (2 * np.pi * feeder.frequency_hz)  # j at the fundamental
        order = self.order[:, None, None, None]

        turns = [_turns(tree.feeding[bus], bus) for bus in buses[1:]]
        self.turns = np.reshape(turns, (-1, 3, 6))
        ohms = np.reshape([_ohms(branch) for branch in self.branches], (-1, 2, 3, 3))
        self.resistance, self.reactance = ohms[:, 0], ohms[:, 1]
        self.impedance = self.resistance + order * self.reactance
        farads = np.reshape([_farads(branch) for branch in self.branches], (-1, 3, 3))
        self.end_charging = s[:, None, None, None] * farads / 2

        # Whether a load's R and L are in series or in parallel is not known: take the mean.
        in_series, in_parallel = self._loads(feeder.loads)
        self.loads, self.load_spread = (in_parallel + in_series) / 2, (in_parallel - in_series) / 2
        self.banks = self._banks(feeder.capacitors)

    @cached_property
    def series(self) -> Complexes:
        closed = self.present[1:, :, None] * self.present[1:, None, :]
        admittance: Complexes = np.linalg.inv(self.impedance + _CONTACT_OHM * np.eye(3)) * closed
        return admittance

    @cached_property
    def _factors(self) -> "SuperLU[np.complex128]":
        matrix = self._matrix().tocsc()
        if self._link:
            return splu(matrix, permc_spec="NATURAL")
        # With nothing dropped this is exact. `splu` would set aside 8 MB for fill on 33 buses.
        return spilu(matrix, drop_tol=0, fill_factor=2, drop_rule="basic", permc_spec="NATURAL")

    def solve(self, injected: Complexes) -> Complexes:
        """Bus voltages from injected currents. Any axes after the phase are separate cases."""
        flat = injected.reshape(self.s.size * self.present.size, -1)
        solved: Complexes = self._factors.solve(flat[::-1].astype(complex))[::-1]
        return solved.reshape(injected.shape)

    def at_terminals(self, voltages: Complexes) -> Complexes:
        return np.concatenate([voltages[:, self.parents], voltages[:, 1:]], axis=2)

    def series_currents(self, voltages: Complexes, drops: Complexes | float = 0.0) -> Complexes:
        """Each branch's current, given any voltage drop in it that its impedance does not make."""
        return times(self.series, times(self.turns, self.at_terminals(voltages)) - drops)

    def injections_like(self, drops: Complexes) -> Complexes:
        """The bus currents that act on the circuit as these extra drops in its branches do."""
        at_ends = times(self.turns.swapaxes(1, 2), times(self.series, drops))
        injected = np.zeros((self.s.size, *self.present.shape), complex)
        injected[:, 1:] = at_ends[..., 3:]
        np.add.at(injected.swapaxes(0, 1), self.parents, at_ends[..., :3].swapaxes(0, 1))
        return injected

    def _loads(self, loads: Sequence[Load]) -> Complexes:
        """With R and L in series, and with the two in parallel."""
        # An inverter holds its current through an event, so generation adds no admittance.
        loads = [load for load in loads if load.bus in self.index and load.kw >= 0]
        kw, kvar = np.reshape([(load.kw, load.kvar) for load in loads], (-1, 2)).T
        order, lags = self.order[:, None], kvar > 0
        leading = kw - kvar * order
        in_series = (kw**2 + kvar**2) / np.where(lags, kw + kvar * order, 1)
        return self._connected(loads, np.where(lags, [in_series, kw + kvar / order], leading))

    def _banks(self, banks: Sequence[Capacitor]) -> Complexes:
        banks = [bank for bank in banks if bank.bus in self.index]
        return self._connected(banks, np.outer(self.order, [bank.kvar for bank in banks]))

    def _connected(self, shunts: Sequence[Load | Capacitor], kva: Complexes) -> Complexes:
        """Each bus's phase admittances, from the kVA that each shunt draws at nominal voltage."""
        buses = np.array([self.index[shunt.bus] for shunt in shunts], int)
        patterns = np.reshape([_pattern(s.phases, s.connection) for s in shunts], (-1, 3, 3))
        siemens = (kva * 1e3 / self.phase_volts[buses] ** 2)[..., None, None] * patterns
        admittances = np.zeros((*kva.shape[:-1], len(self.index), 3, 3), complex)
        np.add.at(np.moveaxis(admittances, -3, 0), buses, np.moveaxis(siemens, -3, 0))
        return admittances

    def _matrix(self) -> "coo_matrix[np.complex128]":
        """Nodes count backwards: a tree factorises without fill from its ends inwards."""
        shunts = self.loads + self.banks + _LEAK_S * np.eye(3)
        shunts[:, 0] += _ROOT_S * np.eye(3)
        blocks = self.turns.swapaxes(1, 2) @ self.series @ self.turns
        blocks[..., :3, :3] += self.end_charging
        blocks[..., 3:, 3:] += self.end_charging
        nodes = np.arange(self.s.size * self.present.size)[::-1].reshape(self.s.size, -1, 3)
        terminals = np.concatenate([nodes[:, self.parents], nodes[:, 1:]], axis=2)
        parts: list[tuple[np.ndarray, np.ndarray]] = [(shunts, nodes), (blocks, terminals)]
        if self._link:
            joined = [self.index[bus] for bus in self._link]
            contact = _STRAIGHT.T * self.present[joined].prod(axis=0) @ _STRAIGHT / _CONTACT_OHM
            parts.append((contact, nodes[:, joined].reshape(-1, 6)))
        entries = [
            np.broadcast_arrays(values, at[..., :, None], at[..., None, :]) for values, at in parts
        ]
        values, rows, columns = (np.concatenate([e[k].ravel() for e in entries]) for k in range(3))
        held = values != 0
        return coo_matrix((values[held], (rows[held], columns[held])), (nodes.size, nodes.size))


def times(matrices: Floats | Complexes, vectors: Complexes) -> Complexes:
    """Multiply stacks of matrices and vectors."""
    product: Complexes = np.einsum("...ij,...j->...i", matrices, vectors)
    return product


def with_loads_in_delta(feeder: Feeder) -> Feeder:
    """As they must be where the neutral is not earthed."""

    def in_delta(shunts: tuple[Load, ...] | tuple[Capacitor, ...]) -> tuple[object, ...]:
        return tuple(replace(s, connection="delta") if s.phases == "abc" else s for s in shunts)

    return replace(feeder, loads=in_delta(feeder.loads), capacitors=in_delta(feeder.capacitors))


@cache
def _mask(phases: str) -> Floats:
    return np.array([phase in phases for phase in "abc"], float)


@cache
def _pattern(phases: str, connection: Connection) -> Floats:
    mask, count = _mask(phases), len(phases)
    if connection == "wye":
        return np.diag(mask) / count
    return (count * np.diag(mask) - np.outer(mask, mask)) / (1.5 * count * (count - 1))


def _turns(branch: Branch, fed_bus: str) -> Floats:
    if isinstance(branch, Line):
        return _STRAIGHT
    if isinstance(branch, Regulator):
        at_from, at_to = np.eye(3), np.eye(3)
        present = phase_indices(branch.phases)
        at_from[present, present] = branch.ratio
    else:
        at_from, at_to = _WINDINGS[branch.vector_group]
        at_from = at_from * branch.to_kv / branch.from_kv
    upstream, downstream = (at_from, at_to) if fed_bus == branch.to_bus else (at_to, at_from)
    return np.hstack([upstream, -downstream])


def _ohms(branch: Branch) -> tuple[Floats, Floats]:
    if isinstance(branch, Line):
        return branch.resistance_ohm(), branch.reactance_ohm()
    each_phase = np.diag(_mask(branch.phases))
    if isinstance(branch, Regulator):
        return branch.r_ohm * each_phase, branch.x_ohm * each_phase
    base_ohm = 1e3 * branch.to_kv**2 / branch.kva * len(branch.phases) / 3
    one_percent = each_phase * base_ohm / 100
    return branch.r_percent * one_percent, branch.x_percent * one_percent


def _farads(branch: Branch) -> Floats:
    return branch.capacitance_nf() * 1e-9 if isinstance(branch, Line) else np.zeros((3, 3))
