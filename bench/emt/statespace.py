"""A circuit as x' = A x, stepped exactly by its matrix exponential.

The state holds the voltages of the nodes that have capacitance, the currents of the branches that
have inductance, a cosine and a sine for each harmonic of the sources, and last the arcs'
counter-voltages. With the sources inside the state, no step has a truncation error.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from bench.emt.circuit import LEAKAGE_SIEMENS, Matrices, Tap
from waveform.arrays import Booleans, Complexes, Floats


class Stepper:
    """Steps one position of the switches. A reading is the mean over a step, so ringing far above
    the step rate does not fold down and a jump keeps its area."""

    def __init__(self, circuit: Matrices, taps: Sequence[Tap], step_s: float) -> None:
        system, voltages, currents = _equations(circuit)
        slopes = voltages @ system
        probes = np.vstack([tap.read(voltages, currents, slopes) for tap in taps])
        size = len(system)
        with_integrals = np.zeros((size + len(probes),) * 2)
        with_integrals[:, :size] = np.vstack([system, probes]) * step_s
        exponential = expm(with_integrals)
        self.transition: Floats = exponential[:size, :size].copy()
        self.readings: Floats = exponential[size:, :size] / step_s
        self._powers = [self.transition]

    def trajectory(self, state: Floats, steps: int) -> Floats:
        """This state and the next `steps`, one a row. Each product doubles the rows known."""
        states = np.empty((steps + 1, len(state)))
        states[0] = state
        for level in range(steps.bit_length()):
            if level == len(self._powers):
                self._powers.append(self._powers[-1] @ self._powers[-1])
            known = 2**level
            fresh = min(known, steps + 1 - known)
            states[known : known + fresh] = states[:fresh] @ self._powers[level].T
        return states


def steady_state_vector(
    circuit: Matrices, voltages: Complexes, currents: Complexes, time_s: float
) -> Floats:
    """The state at an instant of the steady state with these phasors."""
    turn = np.exp(1j * circuit.omegas * time_s)
    stored = np.vstack([voltages[_capacitive(circuit)], currents[_inductive(circuit)]])
    return np.concatenate([(stored @ turn).real, turn.real, turn.imag, [0.0] * circuit.arc_count])


def current_index(circuit: Matrices, branch: int) -> int | None:
    """Where in the state a branch's current is; None for a plain resistor."""
    inductive = _inductive(circuit)
    return int(_capacitive(circuit).sum() + inductive[:branch].sum()) if inductive[branch] else None


def _equations(circuit: Matrices) -> tuple[Floats, Floats, Floats]:
    """A, and the matrices that give every node voltage and branch current from the state."""
    capacitive, inductive, incidence = _capacitive(circuit), _inductive(circuit), circuit.incidence
    harmonics = len(circuit.omegas)
    counts = [capacitive.sum(), inductive.sum(), harmonics, harmonics, circuit.arc_count]
    charges, fluxes, cosines, sines, arc = np.split(np.eye(sum(counts)), np.cumsum(counts)[:-1])

    emfs = circuit.emfs.real @ cosines - circuit.emfs.imag @ sines
    if circuit.arc_branch is not None:
        emfs[circuit.arc_branch : circuit.arc_branch + circuit.arc_count] -= arc
    conductance = _inverse_over(circuit.r_ohm, circuit.closed & ~inductive)
    currents = conductance @ emfs
    currents[inductive] = fluxes * circuit.closed[inductive, None]

    # A node without capacitance has no state of its own: Kirchhoff's current law fixes it.
    nodal = incidence @ conductance @ incidence.T + LEAKAGE_SIEMENS * np.eye(len(incidence))
    voltages = np.zeros((len(incidence), sum(counts)))
    voltages[capacitive] = charges
    drawn = incidence @ currents
    voltages -= _inverse_over(nodal, ~capacitive) @ (nodal @ voltages + drawn)

    across = incidence.T @ voltages
    currents += conductance @ across
    charging = -_inverse_over(circuit.c_f, capacitive)[capacitive] @ (nodal @ voltages + drawn)
    reluctance = _inverse_over(circuit.l_h, circuit.closed & inductive)[inductive]
    fluxing = reluctance @ (across + emfs - circuit.r_ohm @ currents)
    omegas = circuit.omegas[:, None]
    system = np.vstack([charging, fluxing, -omegas * sines, omegas * cosines, 0 * arc])
    return system, voltages, currents


def _inverse_over(matrix: Floats, chosen: Booleans) -> Floats:
    """The inverse of the chosen rows and columns, in their places, with zeros elsewhere."""
    inverse, part = np.zeros_like(matrix), np.ix_(chosen, chosen)
    inverse[part] = np.linalg.inv(matrix[part])
    return inverse


def _capacitive(circuit: Matrices) -> Booleans:
    return circuit.c_f.diagonal() > 0


def _inductive(circuit: Matrices) -> Booleans:
    return circuit.l_h.diagonal() > 0
