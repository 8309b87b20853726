"""A transient run of a circuit, with the operations by which an event waits and switches."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bench.emt.arcs import CassieArcs
from bench.emt.circuit import Matrices, Tap
from bench.emt.statespace import Stepper, current_index
from waveform.arrays import Booleans, Complexes, Floats
from waveform.events import StepKind

# Given the event's own voltages and currents, a row each, marks the steps at which to stop.
Condition = Callable[[Floats, Floats], Booleans]


class TransientRun:
    """Steps a circuit and keeps what its sensors read. `port` is the event's own measuring point.

    Once the time is up every method returns at once, so an event needs no checks of its own.
    """

    def __init__(
        self,
        circuit: Matrices,
        state: Floats,
        sensors: Sequence[Tap],
        port: Tap,
        cycles: float,
        steps_per_cycle: int,
    ) -> None:
        self.step_s = float(2 * np.pi / circuit.omegas[0] / steps_per_cycle)
        self.step = 0
        self.first_change_step: int | None = None
        self.last_change_step = 0
        self.story: list[tuple[StepKind, int]] = []  # what the event has noted, and at which step
        self._arcs: CassieArcs | None = None
        self._arc_siemens: Floats = np.zeros(circuit.arc_count)
        self._circuit, self._state, self._port = circuit, state, port
        self._taps = [port, *sensors]
        self._steps_per_cycle = steps_per_cycle
        self._port_rows = len(port.nodes) + len(port.branches)
        self._steppers: dict[bytes, Stepper] = {}
        self._stepper: Stepper | None = None
        width = self._port_rows + 6 * len(sensors)
        self._readings = np.zeros((round(cycles * steps_per_cycle), width))

    @property
    def finished(self) -> bool:
        return self.step == len(self._readings)

    @property
    def cycles(self) -> float:
        """The time since the start."""
        return self.step / self._steps_per_cycle

    @property
    def sensor_readings(self) -> Floats:
        return self._readings[:, self._port_rows :].T

    def port_ahead(self) -> tuple[Floats, Floats]:
        """The port's voltages and currents over the coming step."""
        ahead = self._current_stepper().readings[: self._port_rows] @ self._state
        return ahead[: len(self._port.nodes)], ahead[len(self._port.nodes) :]

    def close(self, *branches: int) -> None:
        self._switch(branches, closed=True)

    def open(self, *branches: int) -> None:
        self._switch(branches, closed=False)
        for branch in branches:
            self.set_current(branch, 0.0)

    def set_current(self, branch: int, current_a: float) -> None:
        if (index := current_index(self._circuit, branch)) is not None:
            self._state[index] = current_a

    def set_arc_voltage(self, voltage_v: float) -> None:
        self._state[-1] = voltage_v

    def strike(self, arcs: CassieArcs) -> None:
        """From now on these arcs burn in the port's first branches."""
        self._arcs, self._arc_siemens = arcs, arcs.struck_siemens

    def quench(self) -> None:
        self._arcs = None
        self._state[-self._circuit.arc_count :] = 0.0

    def note(self, kind: StepKind) -> None:
        if not self.finished:
            self.story.append((kind, self.step))

    def transform_emfs(self, branches: Sequence[int], matrix: Complexes) -> None:
        """Multiply the fundamental EMFs of these branches by a matrix."""
        emfs = self._circuit.emfs.copy()
        emfs[branches, 0] = matrix @ emfs[branches, 0]
        self._change(replace(self._circuit, emfs=emfs))
        self._steppers.clear()

    def wait(self, until_cycles: float = np.inf, condition: Condition | None = None) -> None:
        """Run up to a time, or up to the first step that meets the condition."""
        end = round(min(until_cycles * self._steps_per_cycle, len(self._readings)))
        while self.step < end:
            stepper = self._current_stepper()
            steps = min(self._steps_per_cycle // 2 - 1, end - self.step)
            states, siemens = self._trajectory(stepper, steps)
            readings = states[:-1] @ stepper.readings.T
            if condition is not None:
                port = np.split(readings.T[: self._port_rows], [len(self._port.nodes)])
                met = condition(port[0], port[1])
                if met.any():
                    steps = int(met.argmax())
                    end = self.step + steps
            self._readings[self.step : self.step + steps] = readings[:steps]
            self._state, self.step = states[steps], self.step + steps
            self._arc_siemens = siemens[steps]

    def open_at_current_zeros(self, *branches: int) -> None:
        """Open each of these branches of the port as a breaker does, when its current reverses."""
        rows = [self._port.branches.index(branch) for branch in branches]
        while rows and not self.finished:
            signs = np.sign(self.port_ahead()[1])
            self.wait(condition=_reversal(rows, signs))
            reversed_now = self.port_ahead()[1] * signs <= 0
            self.open(*(self._port.branches[row] for row in rows if reversed_now[row]))
            rows = [row for row in rows if not reversed_now[row]]

    def _trajectory(self, stepper: Stepper, steps: int) -> tuple[Floats, Floats]:
        """This state and the next `steps`, and the arcs' conductances in each.

        An arc's voltage is solved for together with its current, so any conductance is stable.
        """
        siemens = np.tile(self._arc_siemens, (steps + 1, 1))
        if self._arcs is None:
            return stepper.trajectory(self._state, steps), siemens
        count = self._circuit.arc_count
        response = stepper.readings[len(self._port.nodes) :][:count]
        driven, own, identity = response[:, :-count], response[:, -count:], np.eye(count)
        arc_v = self._arcs.voltages_v((self.step + np.arange(steps)) * self.step_s)
        states = np.tile(self._state, (steps + 1, 1))
        for step, state in enumerate(states[:-1]):
            now = siemens[step]
            state[-count:] = volts = np.linalg.solve(now * identity - own, driven @ state[:-count])
            states[step + 1] = stepper.transition @ state
            siemens[step + 1] = self._arcs.after_step(now, now * volts, arc_v[step], self.step_s)
        return states, siemens

    def _switch(self, branches: Sequence[int], *, closed: bool) -> None:
        positions = self._circuit.closed.copy()
        positions[list(branches)] = closed
        self._change(replace(self._circuit, closed=positions))

    def _change(self, circuit: Matrices) -> None:
        self._circuit, self._stepper, self.last_change_step = circuit, None, self.step
        if self.first_change_step is None:
            self.first_change_step = self.step

    def _current_stepper(self) -> Stepper:
        if self._stepper is None:
            positions = self._circuit.closed.tobytes()
            if positions not in self._steppers:
                self._steppers[positions] = Stepper(self._circuit, self._taps, self.step_s)
            self._stepper = self._steppers[positions]
        return self._stepper


def _reversal(rows: list[int], signs: Floats) -> Condition:
    return lambda _, currents: np.any(currents[rows] * signs[rows, None] <= 0, axis=0)
