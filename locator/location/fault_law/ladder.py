"""The voltage at each bus below a sensor, and the current that an event there would have drawn."""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from locator.feeder.model import Feeder, Sensor
from locator.feeder.tree import Tree
from locator.location.circuit import Circuit, times
from waveform.arrays import Complexes, Floats

_LEAK_S = 1e-8  # lets a bus that feeds nothing have an impedance
_LOAD_STEP, _LOADINGS_KEPT = 0.1, 4  # far finer than it is known where the loads are
_LOAD_SCALES = (0.15, 2.5)  # outside these, it is generation or another feeder that is measured


class AtBuses(NamedTuple):
    """By grid point, bus and phase."""

    voltages: Complexes
    currents: Complexes  # into the event


class Ladder:
    """The circuit that a sensor feeds. Bus 0 is the sensor's own."""

    def __init__(self, feeder: Feeder, tree: Tree, sensor: Sensor, s: Complexes) -> None:
        assert sensor.bus is not None and sensor.line is not None
        fed = tree.fed_through(sensor)
        self.buses = tree.below(fed) if fed == sensor.bus else [sensor.bus, *tree.below(fed)]
        self._sign = 1 if fed == sensor.line[1] else -1
        self._circuit = circuit = Circuit(feeder, tree, self.buses, s)
        self._is_past_own_bus = np.array([fed == sensor.bus] + [True] * len(circuit.branches))
        self._upstream, self._downstream = circuit.turns[..., :3], -circuit.turns[..., 3:]
        self._undone = (
            np.linalg.pinv(self._upstream.swapaxes(1, 2)),
            np.linalg.pinv(self._downstream),
        )
        # A delta winding hides the zero sequence, so nothing is known of the buses past it.
        passes = np.linalg.matrix_rank(self._upstream @ self._downstream) == 3
        self.is_known, depths = np.ones(len(self.buses), bool), [0] * len(self.buses)
        levels = defaultdict(list)
        for branch, parent in enumerate(circuit.parents.tolist()):
            self.is_known[branch + 1] = self.is_known[parent] and passes[branch]
            depths[branch + 1] = depths[parent] + 1
            levels[depths[parent]].append(branch)
        self._levels = [np.array(branches) for branches in levels.values()]
        self._admittances = lru_cache(_LOADINGS_KEPT)(self._admittances_at)

    def carry(self, values: Complexes) -> AtBuses:
        """From the sensor's VA to IC at each grid point, of which the last is the steady wave."""
        circuit, voltage, current = self._circuit, values[:, :3], self._sign * values[:, 3:]
        shunts, through = self._admittances(self._load_scales(voltage[-1], current[-1]))
        voltages, currents = np.zeros((2, *shunts.shape[:3]), complex)
        voltages[:, 0], currents[:, 0] = voltage, current - times(shunts[:, 0], voltage)
        for branches in self._levels:
            near, far, present = (
                circuit.parents[branches],
                branches + 1,
                circuit.present[branches + 1],
            )
            series = times(self._undone[0][branches], currents[:, near]) * present
            series += times(through[:, branches], voltages[:, near])
            left = times(self._upstream[branches], voltages[:, near])
            left -= times(circuit.impedance[:, branches], series)
            voltages[:, far] = times(self._undone[1][branches], left) * present
            currents[:, far] = times(self._downstream[branches].swapaxes(1, 2), series)
            currents[:, far] -= times(shunts[:, far], voltages[:, far])
            currents[:, far] += currents[:, near] * (1 - present)  # still to be accounted for
        return AtBuses(voltages, currents)

    def _admittances_at(self, load_scales: tuple[float, ...]) -> tuple[Complexes, Complexes]:
        """All that each bus feeds, and each branch's current for a volt at its near end."""
        circuit = self._circuit
        shunts = circuit.banks + circuit.loads * np.sqrt(np.outer(load_scales, load_scales))
        shunts = shunts * self._is_past_own_bus[:, None, None] + _LEAK_S * np.eye(3)
        shunts[:, 1:] += circuit.end_charging
        through = np.empty_like(circuit.impedance)
        for branches in reversed(self._levels):
            up, down = self._upstream[branches], self._downstream[branches]
            beyond = down @ np.linalg.inv(shunts[:, branches + 1]) @ down.swapaxes(1, 2)
            through[:, branches] = np.linalg.inv(circuit.impedance[:, branches] + beyond) @ up
            drawn = up.swapaxes(1, 2) @ through[:, branches] + circuit.end_charging[:, branches]
            np.add.at(shunts.swapaxes(0, 1), circuit.parents[branches], drawn.swapaxes(0, 1))
        return shunts, through

    def _load_scales(self, volts: Complexes, amps: Complexes) -> tuple[float, ...]:
        """On each phase, the power that the sensor measured over that of the listed loads."""
        loads = self._circuit.loads * self._is_past_own_bus[:, None, None]
        crest_v = self._circuit.phase_volts[:, None, None]
        listed = (loads[-1] * (crest_v / crest_v[0]) ** 2).sum(axis=0) @ volts
        listed_w: Floats = (volts * listed.conj()).real
        measured_w = (volts * amps.conj()).real
        scales = (measured_w / np.maximum(listed_w, 1.0)).clip(*_LOAD_SCALES)
        return tuple(((scales / _LOAD_STEP).round() * _LOAD_STEP).tolist())
