"""Lines, regulators and transformers as parts of a circuit."""

import math
from collections.abc import Mapping

import numpy as np

from bench.emt.circuit import EmtCircuit
from locator.feeder.model import Branch, Line, Regulator, Transformer, phase_indices
from waveform.arrays import Floats

# No branch is quite without impedance, or its current would be undefined.
_LEAST_OHM = 1e-4 + 1e-4j
# For each side of a vector group: 0 for a winding to earth, else the step to its other phase.
_WINDING_STEPS = {
    "YNyn0": (0, 0),
    "Dyn1": (-1, 0),
    "Dyn11": (1, 0),
    "YNd1": (0, 1),
    "YNd11": (0, -1),
    "Dd0": (1, 1),
}


def add_branch(
    circuit: EmtCircuit, branch: Branch, nodes: Mapping[str, list[int]], omega: float
) -> tuple[list[int], Floats]:
    """Return the conductors added, and the capacitance at each end: a line is a pi section."""
    starts, stops = nodes[branch.from_bus], nodes[branch.to_bus]
    present = phase_indices(branch.phases)
    ohm = _LEAST_OHM * np.eye(len(present))
    half_c_f: Floats = np.zeros((3, 3))
    if isinstance(branch, Line):
        turns = [{starts[phase]: 1.0, stops[phase]: -1.0} for phase in present]
        ohm += (branch.resistance_ohm() + 1j * branch.reactance_ohm())[np.ix_(present, present)]
        half_c_f = 0.5e-9 * branch.capacitance_nf()
        circuit.add_capacitance(starts, half_c_f)
        circuit.add_capacitance(stops, half_c_f)
    elif isinstance(branch, Regulator):
        ratios = zip(present, np.broadcast_to(branch.ratio, len(present)), strict=True)
        turns = [{starts[phase]: float(ratio), stops[phase]: -1.0} for phase, ratio in ratios]
        ohm += complex(branch.r_ohm, branch.x_ohm) * np.eye(len(present))
    else:
        turns = [_transformer_turns(branch, starts, stops, phase) for phase in present]
        base_ohm = 1e3 * branch.to_kv**2 / branch.kva * len(present) / 3
        ohm += complex(branch.r_percent, branch.x_percent) / 100 * base_ohm * np.eye(len(present))
    return circuit.add_windings(turns, ohm.real, ohm.imag / omega), half_c_f


def _transformer_turns(
    transformer: Transformer, starts: list[int], stops: list[int], phase: int
) -> dict[int, float]:
    """One leg's primary voltage less its secondary, as a phase voltage of the secondary."""
    sides = ((starts, transformer.to_kv / transformer.from_kv), (stops, -1.0))
    turns = {}
    for (nodes, weight), step in zip(sides, _WINDING_STEPS[transformer.vector_group], strict=True):
        turns[nodes[phase]] = weight / math.sqrt(3) if step else weight
        if step:
            turns[nodes[(phase + step) % 3]] = -weight / math.sqrt(3)
    return turns
