"""What each bus draws, with the laterals that hang from it, under the thesis's load models."""

from typing import Literal

import numpy as np

from locator.location.circuit import Circuit, times
from waveform.arrays import Complexes, Floats

LoadModel = Literal["impedance", "current", "power"]
_EXPONENTS: dict[LoadModel, int] = {"impedance": 2, "current": 1, "power": 0}  # thesis (B.1)
_HOLDING_PU = (0.7, 1.3)  # outside this no load holds its current or power; it is an impedance
_LEAK_S = 1e-9 * np.eye(3)  # gives an absent phase a voltage
BEFORE, DURING = 0, 1  # the rows of the fundamental, which set the loads' operating voltage


class Shunts:
    """Arrays run over the circuit's rows of s, then phase. Buses go by their number in it."""

    def __init__(self, circuit: Circuit, parallel_shares: Floats, model: LoadModel) -> None:
        """For each row, how much of a load has its R and L in parallel rather than in series."""
        self._circuit, self._exponent = circuit, _EXPONENTS[model]
        leaning = 2 * parallel_shares[:, None, None, None] - 1
        # With the loads and then without, as the difference is what follows the voltage.
        own = [circuit.banks + circuit.loads + leaning * circuit.load_spread]
        if model != "impedance":
            own.append(circuit.banks)
        self._at_bus, self._into_branch = _reduced(circuit, np.stack(own))

    def current(self, bus: int, but_for: int | None, voltage: Complexes) -> Complexes:
        """Into a bus's load and its laterals, but for the one that leads to a given bus."""
        admittance = self._at_bus[:, :, bus]
        if but_for is not None:
            admittance = admittance - self._into_branch[:, :, but_for - 1]
        nominal = times(admittance[0], voltage)
        if len(admittance) == 1:
            return nominal
        operating = voltage[np.minimum(np.arange(len(voltage)), DURING)]
        level_pu = abs(operating) / (np.sqrt(2) * self._circuit.phase_volts[bus])
        factor = level_pu.clip(*_HOLDING_PU) ** (self._exponent - 2)
        return nominal + times(admittance[0] - admittance[1], (factor - 1) * voltage)


def _reduced(circuit: Circuit, own: Complexes) -> tuple[Complexes, Complexes]:
    """The admittance of all that each bus feeds, and that seen into each branch from upstream."""
    blocks = circuit.turns.swapaxes(1, 2) @ circuit.series @ circuit.turns
    near = blocks[..., :3, :3] + circuit.end_charging
    far = blocks[..., 3:, 3:] + circuit.end_charging + _LEAK_S
    at_bus, into_branch = own.copy(), np.empty_like(own[:, :, 1:])
    for branch in reversed(range(len(circuit.parents))):
        block = blocks[:, branch]
        passed = np.linalg.solve(far[:, branch] + at_bus[:, :, branch + 1], block[None, :, 3:, :3])
        into_branch[:, :, branch] = near[:, branch] - block[:, :3, 3:] @ passed
        at_bus[:, :, circuit.parents[branch]] += into_branch[:, :, branch]
    return at_bus, into_branch
