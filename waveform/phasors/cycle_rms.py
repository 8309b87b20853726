"""One-cycle RMS refreshed each half cycle, as IEC 61000-4-30 defines it.

Each phase's windows start at the zero crossings of its own fundamental and last one measured cycle,
so their edges fall between samples.
"""

from typing import NamedTuple

import numpy as np

from waveform.arrays import Complexes, Floats, Integers

FREQUENCY_RANGE = 0.15  # either side of nominal: 42.5 to 57.5 Hz on a 50 Hz network
_HAS_CROSSINGS = 0.6  # of purity: noise stays below it even at 12 samples a cycle


class CycleRms(NamedTuple):
    """By row and window."""

    ends: Floats  # in samples from the first
    rms: Floats
    purity: Floats  # the fundamental's share of the mean square


def measure_period(rows: Floats, nominal_period: float) -> float:
    """The samples in a cycle, as a median over the cycles, which a phase jump does not move."""
    length = round(nominal_period)
    cycles = rows[:, : rows.shape[1] // length * length].reshape(len(rows), -1, length)
    phasors = cycles @ np.exp(-2j * np.pi * np.arange(length) / length)
    turns = (phasors[:, 1:] * phasors[:, :-1].conj()).sum(axis=0)
    sound = abs(turns) > 0.002 * abs(turns).max(initial=0)
    if not sound.any():
        return nominal_period
    period = length / (1 + float(np.median(np.angle(turns[sound]))) / (2 * np.pi))
    return period if abs(nominal_period / period - 1) <= FREQUENCY_RANGE else nominal_period


def cycle_rms(rows: Floats, period: float) -> CycleRms:
    """Nearly every window that fits. The rows must be longer than a period."""
    half, length = period / 2, round(period)
    count = max(0, int((rows.shape[1] - 4) / half) - 2)
    turning = rows * np.exp(-2j * np.pi * np.arange(rows.shape[1]) / period)
    sums, energies = _running_sums(turning), _running_sums(np.square(rows, dtype=np.float64))
    by_row = np.arange(len(rows))[:, None]

    def fundamentals(starts: Floats) -> Complexes:
        firsts = np.minimum(starts + 1, rows.shape[1] - length).astype(int)
        return np.asarray((sums[by_row, firsts + length] - sums[by_row, firsts]) * 2 / length)

    def to_crossing(starts: Floats, phasors: Complexes) -> Floats:
        return np.asarray(((0.5 - np.angle(phasors) / np.pi) * half - starts) % half)

    def measure(starts: Floats) -> CycleRms:
        starts = np.clip(starts, 1, rows.shape[1] - 3 - period)
        energy = _between_samples(energies, starts + period) - _between_samples(energies, starts)
        mean_squares = np.maximum(energy, 0) / period
        purity = abs(fundamentals(starts)) ** 2 / (2 * mean_squares + 1e-30)
        return CycleRms(starts + period, np.sqrt(mean_squares), purity)

    first = np.ones((len(rows), 1))
    starts = first + to_crossing(first, fundamentals(first)) + half * np.arange(count)
    # After a phase jump the crossings lie elsewhere, and each window moves to its nearest. One that
    # straddles the jump has none of its own, and takes those of its purer neighbour. On a dead
    # phase the windows run on as they were.
    near: Integers = np.clip(np.add.outer(np.arange(count), [0, -1, 1]), 0, count - 1)
    purity = measure(starts).purity[:, near]
    purest = near[np.arange(count), purity.argmax(axis=2)]
    phasors = fundamentals(starts[by_row, purest])
    shifts = to_crossing(starts - half / 2, phasors) - half / 2
    return measure(starts + np.where(purity.max(axis=2) > _HAS_CROSSINGS, shifts, 0))


def _running_sums(values: np.ndarray) -> np.ndarray:
    return np.concatenate((np.zeros((len(values), 1)), values.cumsum(axis=1)), axis=1)


def _between_samples(sums: Floats, upto: Floats) -> Floats:
    """Each row's running sum, read by a cubic."""
    places = upto + 0.5  # sums[k] ends half a sample before sample k
    whole: Integers = places.astype(int)
    x = places - whole
    rows = np.arange(len(sums))[:, None]
    before, here, after, beyond = (sums[rows, whole + step] for step in (-1, 0, 1, 2))
    bend = (2 - x) * (before - 2 * here + after) + (1 + x) * (here - 2 * after + beyond)
    integral: Floats = here + x * (after - here) - x * (1 - x) * bend / 6
    return integral
