"""A feeder's three-phase circuit equations at complex frequencies.

Arrays run over frequency first, then bus or branch, then phase. Branch k feeds bus k + 1.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.linalg import spilu

from locator.feeder.model import (
    Branch,
    Capacitor,
    Feeder,
    Line,
    Load,
    Regulator,
    Transformer,
    phase_indices,
)
from locator.feeder.tree import Tree
from waveform.arrays import Complexes, Floats

_CONTACT_OHM = 1e-5  # lets a closed switch have an admittance
_LEAK_S = 1e-9  # gives an absent phase and an unearthed winding a voltage
_ROOT_S = 1.0  # stands for the source; the fit makes no use of its value
_LAGGING_DELTA = (np.eye(3) - np.roll(np.eye(3), -1, axis=1)) / np.sqrt(3)  # Va - Vc, and so on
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
    upstream first, to the three across that impedance.
    """

    def __init__(self, feeder: Feeder, tree: Tree, buses: Sequence[str], s: Complexes) -> None:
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
        closed = self.present[1:, :, None] * self.present[1:, None, :]
        self.series = np.linalg.inv(self.impedance + _CONTACT_OHM * np.eye(3)) * closed
        farads = np.reshape([_farads(branch) for branch in self.branches], (-1, 3, 3))
        self.end_charging = s[:, None, None, None] * farads / 2

        # Whether a load's R and L are in series or in parallel is not known: take the mean.
        in_series, in_parallel = self._loads(feeder.loads)
        self.loads, self.load_spread = (in_parallel + in_series) / 2, (in_parallel - in_series) / 2
        matrix = self._matrix(self.loads + self._banks(feeder.capacitors)).tocsc()
        # With nothing dropped this is exact. `splu` would set aside 8 MB for fill on 33 buses.
        self._factors = spilu(matrix, drop_tol=0, fill_factor=2, drop_rule="basic")

    def solve(self, injected: Complexes) -> Complexes:
        """Bus voltages from injected currents. Any axes after the phase are separate cases."""
        flat = injected.reshape(self.s.size * self.present.size, -1)
        solved: Complexes = self._factors.solve(flat.astype(complex))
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
        np.add.at(injected, (slice(None), self.parents), at_ends[..., :3])
        return injected

    def _loads(self, loads: Sequence[Load]) -> Complexes:
        admittances = np.zeros((2, self.s.size, len(self.index), 3, 3), complex)
        for load in loads:
            # An inverter holds its current through an event, so generation adds no admittance.
            if load.bus in self.index and load.kw >= 0:
                siemens = _load_admittances(load.kw, load.kvar, self.order)
                admittances[:, :, self.index[load.bus]] += self._connected(load, siemens)
        return admittances

    def _banks(self, banks: Sequence[Capacitor]) -> Complexes:
        admittances = np.zeros((self.s.size, len(self.index), 3, 3), complex)
        for bank in banks:
            if bank.bus in self.index:
                siemens = self._connected(bank, bank.kvar * self.order)
                admittances[:, self.index[bank.bus]] += siemens
        return admittances

    def _connected(self, shunt: Load | Capacitor, kva: Complexes) -> Complexes:
        """Phase admittances that draw so many kVA in all at nominal voltage."""
        mask = _mask(shunt.phases)
        count = len(shunt.phases)
        pattern = np.diag(mask) / count
        if shunt.connection == "delta":
            pattern = (count * np.diag(mask) - np.outer(mask, mask)) / (1.5 * count * (count - 1))
        scaled: Floats = pattern * 1e3 / self.phase_volts[self.index[shunt.bus]] ** 2
        return kva[..., None, None] * scaled

    def _matrix(self, shunts: Complexes) -> "coo_matrix[np.complex128]":
        shunts = shunts + _LEAK_S * np.eye(3)
        shunts[:, 0] += _ROOT_S * np.eye(3)
        blocks = self.turns.swapaxes(1, 2) @ self.series @ self.turns
        blocks[..., :3, :3] += self.end_charging
        blocks[..., 3:, 3:] += self.end_charging
        nodes = np.arange(self.s.size * self.present.size).reshape(self.s.size, -1, 3)
        terminals = np.concatenate([nodes[:, self.parents], nodes[:, 1:]], axis=2)
        entries = [
            np.broadcast_arrays(values, at[..., :, None], at[..., None, :])
            for values, at in ((shunts, nodes), (blocks, terminals))
        ]
        values, rows, columns = (np.concatenate([e[k].ravel() for e in entries]) for k in range(3))
        return coo_matrix((values, (rows, columns)), shape=(nodes.size, nodes.size))


def times(matrices: Floats | Complexes, vectors: Complexes) -> Complexes:
    """Multiply stacks of matrices and vectors."""
    product: Complexes = np.einsum("...ij,...j->...i", matrices, vectors)
    return product


def _mask(phases: str) -> Floats:
    return np.array([phase in phases for phase in "abc"], float)


def _turns(branch: Branch, fed_bus: str) -> Floats:
    at_from = at_to = np.eye(3)
    if isinstance(branch, Regulator):
        at_from = np.eye(3)
        present = phase_indices(branch.phases)
        at_from[present, present] = branch.ratio
    elif isinstance(branch, Transformer):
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


def _load_admittances(kw: float, kvar: float, order: Complexes) -> Complexes:
    """In kVA at nominal voltage, for R and L in series and for the two in parallel."""
    if kvar <= 0:
        return np.array([kw - kvar * order] * 2)
    return np.array([(kw**2 + kvar**2) / (kw + kvar * order), kw + kvar / order])
