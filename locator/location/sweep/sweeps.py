"""The two sweeps between two sensors, (6) and (11) of the 2020 paper, and their loads."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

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


class Meter(NamedTuple):
    """A sensor's phasors, by row of s and phase. Buses go by their number in the circuit."""

    bus: int
    fed_bus: int | None  # the downstream end of the line that it meters; None for voltage alone
    voltage: Complexes
    current: Complexes  # away from the source
    noise_rms: Floats  # VA to IC
    rate_hz: float


@dataclass(frozen=True)
class Sweeps:
    """Each is true from its own sensor up to the event. Arrays run over bus, row and phase."""

    path: list[int]  # the head first
    forward: Complexes  # voltages
    backward: Complexes
    drawn: Complexes  # the current that an event at each bus must have taken


class Sweeper:
    def __init__(self, circuit: Circuit, shunts: Shunts, head: Meter) -> None:
        self._circuit, self._shunts, self._head = circuit, shunts, head
        # A branch obeys near @ V_near - far @ V_far = Z @ J, and takes near.T @ J from its bus.
        self._near, self._far = circuit.turns[..., :3], -circuit.turns[..., 3:]
        self._near_inverse, self._far_inverse = np.linalg.pinv([self._near, self._far])
        self._forward = {head.bus: (head.voltage, head.current)}  # all paths share their start

    def sweep_to(self, end: Meter) -> Sweeps:
        path = [end.bus]
        while path[-1] != self._head.bus:
            path.append(int(self._circuit.parents[path[-1] - 1]))
        arriving = end.current
        if end.fed_bus != end.bus:
            arriving = arriving + self._shunts.current(end.bus, end.fed_bus, end.voltage)
        backward = [(end.voltage, arriving)]
        for bus in path[:-1]:
            backward.append(self._up(bus, *backward[-1]))
        path.reverse()
        for bus in path:
            if bus not in self._forward:
                self._forward[bus] = self._down(bus)
        ahead, behind = np.array([self._forward[bus] for bus in path]), np.array(backward[::-1])
        return Sweeps(path, ahead[:, 0], behind[:, 0], ahead[:, 1] - behind[:, 1])

    def _down(self, bus: int) -> tuple[Complexes, Complexes]:
        """A bus's voltage and the current that arrives there, from those of its parent."""
        branch, parent = bus - 1, int(self._circuit.parents[bus - 1])
        charging = self._circuit.end_charging[:, branch]
        voltage, current = self._forward[parent]
        current = current - self._taken(parent, bus, voltage) - times(charging, voltage)
        series = current @ self._near_inverse[branch] * self._circuit.present[bus]
        across = voltage @ self._near[branch].T - times(self._circuit.impedance[:, branch], series)
        voltage = across @ self._far_inverse[branch].T * self._circuit.present[bus]
        return voltage, series @ self._far[branch] - times(charging, voltage)

    def _up(self, bus: int, voltage: Complexes, current: Complexes) -> tuple[Complexes, Complexes]:
        """The reverse: a parent's voltage and arriving current, from those of a bus."""
        branch, parent = bus - 1, int(self._circuit.parents[bus - 1])
        charging = self._circuit.end_charging[:, branch]
        series = (current + times(charging, voltage)) @ self._far_inverse[branch]
        across = voltage @ self._far[branch].T + times(self._circuit.impedance[:, branch], series)
        voltage = across @ self._near_inverse[branch].T
        current = series @ self._near[branch] + times(charging, voltage)
        return voltage, current + self._taken(parent, bus, voltage)

    def _taken(self, bus: int, towards: int, voltage: Complexes) -> Complexes | float:
        """What leaves the path at a bus. A head that meters its outgoing line sees none of it."""
        if bus == self._head.bus != self._head.fed_bus:
            return 0.0
        return self._shunts.current(bus, towards, voltage)
