"""The discrepancy index, thesis (3.9) to (3.11), and how sure its minimum is."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from locator.feeder.model import Accuracy
from locator.location.circuit import Circuit
from locator.location.sweep.sweeps import Sweeps
from waveform.arrays import Complexes, Floats

_FRACTIONS = np.linspace(0, 0.5, 51)  # from the best bus towards a neighbour
_LEAST_DRAWN = 0.02  # of the most that any bus would have drawn; less is model error
_LOAD_WEIGHT = 0.03  # how much of the loads' error reaches the index, beside the lines'


@dataclass(frozen=True)
class Pair:
    """The head and one other sensor."""

    sweeps: Sweeps
    compared: Floats  # takes three phase voltages to the part of them that both sweeps know


class Discrepancy:
    """At one mode, given as a weight for each row of the sweeps. Voltages are per unit."""

    def __init__(self, circuit: Circuit, pairs: Sequence[Pair], mode: Floats) -> None:
        self._circuit, self._pairs, self._mode = circuit, pairs, mode
        # By pair and bus. Off a pair's path, a bus has the value of the one that it joins.
        self._differences = np.array(
            [self._difference(pair)[_joining_steps(circuit, pair.sweeps.path)] for pair in pairs]
        )
        self._by_pair = abs(self._differences)
        self.index: Floats = self._by_pair.sum(axis=0)
        self.on_paths = sorted({bus for pair in pairs for bus in pair.sweeps.path})
        self.possible = self._where_current_is_drawn()
        self.best = self.possible[int(self.index[self.possible].argmin())]

    @cached_property
    def best_pair(self) -> Pair:
        """Of the pairs whose path passes the best bus, the one whose sweeps meet most closely."""
        passing = [n for n, pair in enumerate(self._pairs) if self.best in pair.sweeps.path]
        return self._pairs[min(passing, key=lambda n: self._by_pair[n, self.best])]

    @property
    def mismatch(self) -> float:
        """What is left at the best bus, over the voltage that the event changed there."""
        path = self.best_pair.sweeps.path
        voltages = self._at_mode(self.best_pair, self.best_pair.sweeps.backward)
        changed = np.linalg.norm(voltages[path.index(self.best) :], axis=1).max()
        return float(self._by_pair[:, self.best].mean() / (changed + 1e-30))

    def place(self) -> tuple[int, float]:
        """The bus that a branch feeds, and how far down that branch the index is least."""
        parents = self._circuit.parents
        above = [] if self.best == self.on_paths[0] else [int(parents[self.best - 1])]
        below = self.possible if above else self.on_paths[1:]
        neighbours = [*above, *(bus for bus in below if bus and parents[bus - 1] == self.best)]
        here = self._differences[:, self.best, None, None]
        along = here + (self._differences[:, neighbours, None] - here) * _FRACTIONS
        index = abs(along).sum(axis=0)
        which, step = np.unravel_index(index.argmin(), index.shape)
        fraction = float(_FRACTIONS[step])
        return (self.best, 1 - fraction) if which < len(above) else (neighbours[which], fraction)

    def probabilities(self, accuracy: Accuracy) -> Floats:
        """For each possible bus, from the pair that speaks most clearly against it."""
        sweeps = self.best_pair.sweeps
        step = sweeps.path.index(self.best)
        true = np.concatenate([sweeps.forward[: step + 1], sweeps.backward[step + 1 :]])
        voltages = self._at_mode(self.best_pair, true)
        drops = np.linalg.norm(np.diff(voltages, axis=0), axis=1)
        sigmas = [
            accuracy.line_percent / 100 * np.linalg.norm(drops),
            accuracy.load_percent / 100 * _LOAD_WEIGHT * drops.sum(),
            accuracy.sensor_percent / 100 * np.linalg.norm(voltages[[0, -1]]),
            self._by_pair[:, self.best].max(),
        ]
        excess = (self._by_pair[:, self.possible] ** 2 - self._by_pair[:, [self.best]] ** 2).max(0)
        likelihoods: Floats = np.exp(-excess / (np.sum(np.square(sigmas)) + 1e-60))
        return likelihoods / float(likelihoods.sum())

    def _where_current_is_drawn(self) -> list[int]:
        """On a lateral that lacks the event's phases the sweeps agree too, but on no event."""
        drawn = np.zeros(len(self.index))
        for pair in self._pairs:
            path, currents = pair.sweeps.path, self._mode @ pair.sweeps.drawn
            sizes = np.linalg.norm(currents, axis=1) * self._circuit.phase_volts[path]
            drawn[path] = np.maximum(drawn[path], sizes)
        return [bus for bus in self.on_paths if drawn[bus] >= _LEAST_DRAWN * drawn.max()]

    def _difference(self, pair: Pair) -> Complexes:
        """Forward less backward, in that blend of the phases in which it changes along the path.

        Those are the event's phases. The others would only add their noise.
        """
        by_phase = self._at_mode(pair, pair.sweeps.forward - pair.sweeps.backward)
        change = by_phase[0] - by_phase[-1]
        blended: Complexes = by_phase @ change.conj() / (np.linalg.norm(change) + 1e-30)
        return blended

    def _at_mode(self, pair: Pair, voltages: Complexes) -> Complexes:
        crests_v = np.sqrt(2) * self._circuit.phase_volts[pair.sweeps.path, None]
        per_unit: Complexes = self._mode @ voltages @ pair.compared / crests_v
        return per_unit


def _joining_steps(circuit: Circuit, path: list[int]) -> list[int]:
    """For each bus, the step along the path at which it is reached."""
    on_path = {bus: step for step, bus in enumerate(path)}
    steps = [0]
    for bus, parent in enumerate(circuit.parents.tolist(), start=1):
        steps.append(on_path.get(bus, steps[parent]))
    return steps
