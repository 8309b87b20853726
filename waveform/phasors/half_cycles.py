"""How currents change from cycle to cycle, in each half-cycle of their own phase's voltage."""

from typing import NamedTuple

import numpy as np

from waveform.arrays import Complexes, Floats
from waveform.transients.period import cycle_change, history_needed


class HalfCycles(NamedTuple):
    """Peak phasors by phase. Each is turned to its reference, so the real part is resistive."""

    loads_a: Complexes  # over the whole stretch
    # The rest is also by half-cycle. A change is from the same half of the cycle before.
    changes_a: Complexes
    residual_changes_a: Complexes  # of the sum of the currents
    reference_changes: Complexes  # as shares of the reference
    starts: Floats  # in samples


def half_cycle_changes(
    currents: Floats, references: Floats, lags_rad: Floats, period: float
) -> HalfCycles | None:
    """Each row of `references` is a phase's voltage, or a wave that lags it by a known angle.

    Half-cycles run from one zero of the voltage to the next. None if a reference is no steady wave.
    """
    history = history_needed(period)
    count, phases = currents.shape[1] - history, len(currents)
    waves = np.vstack([currents, references])
    carrier = np.exp(np.arange(count) * (-2j * np.pi / period)).astype(np.complex64)
    whole = round(count // period * period)
    steady = waves[:, history : history + whole]
    phasors = steady @ carrier[:whole] * (2 / whole)
    sizes = abs(phasors[phases:])
    if not (sizes > steady[phases:].std(axis=1)).all():  # then under half its power is fundamental
        return None
    angles = np.angle(phasors[phases:]) + lags_rad
    turns = np.exp(-1j * angles)

    changes = cycle_change(waves, count, period)
    changes = np.vstack([changes, np.broadcast_to(changes[:phases].sum(axis=0), (phases, count))])
    integrals = (changes * carrier).cumsum(axis=1).reshape(3, -1)
    zeros = (0.5 - angles[:, None] / np.pi) % 1 + np.arange(int(2 * (count - 2) / period))
    edges = zeros * (period / 2)
    # An integral up to sample n ends half a sample after it.
    fractions, before = np.modf(np.maximum(edges - 0.5, 0))
    at = before.astype(int) + count * np.arange(phases)[:, None]
    at_edges = integrals[:, at] * (1 - fractions) + integrals[:, at + 1] * fractions
    own, reference, residual = np.diff(at_edges) * (turns[:, None] * (4 / period))
    loads_a = phasors[:phases] * turns
    return HalfCycles(loads_a, own, residual, reference / sizes[:, None], history + edges[:, :-1])
