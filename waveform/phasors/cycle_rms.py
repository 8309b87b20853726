"""One-cycle RMS refreshed each half cycle, as IEC 61000-4-30 defines it.

Each phase's windows start at the zero crossings of its own fundamental and last one measured cycle,
so their edges fall between samples.
"""

from typing import NamedTuple

import numpy as np

from waveform.arrays import Complexes, Floats, Integers

FREQUENCY_RANGE = 0.15  # either side of nominal


class CycleRms(NamedTuple):
    ends: Floats  # by row and window, in samples from the first
    rms: Floats


class Cycles(NamedTuple):
    """The fundamental of each row, one nominal cycle after another."""

    length: int  # the samples that each phasor covers
    phasors: Complexes  # peak values, against a cosine that peaks at the cycle's middle
    period: float  # the measured samples a cycle
    purity: Floats  # the fundamental's share of the mean square


def measure_cycles(rows: Floats, nominal_period: float) -> Cycles:
    """Needs a cycle or more. The period is a median, which a phase jump does not move."""
    length = round(nominal_period)
    cycles = rows[:, : rows.shape[1] // length * length].reshape(len(rows), -1, length)
    angles = 2 * np.pi * (np.arange(length) - (length - 1) / 2) / length
    phasors = (cycles @ np.cos(angles) - 1j * (cycles @ np.sin(angles))) * 2 / length
    purity = abs(phasors) ** 2 * length / (2 * np.vecdot(cycles, cycles) + 1e-30)

    turns = (phasors[:, 1:] * phasors[:, :-1].conj()).sum(axis=0)
    sound = abs(turns) > 0.002 * abs(turns).max(initial=0)
    period = nominal_period
    if sound.any():
        period = length / (1 + float(np.median(np.angle(turns[sound]))) / (2 * np.pi))
    if abs(nominal_period / period - 1) > FREQUENCY_RANGE:
        period = nominal_period
    return Cycles(length, phasors, period, purity)


def cycle_rms(rows: Floats, cycles: Cycles, aligned_at: int) -> CycleRms:
    """Every window that fits, on the zero crossings of one of the cycles, continued both ways."""
    half = cycles.period / 2
    middle = aligned_at * cycles.length + (cycles.length - 1) / 2
    crossings = middle + (0.5 - np.angle(cycles.phasors[:, aligned_at]) / np.pi) * half
    count = int((rows.shape[1] - 3) / half)
    edges = ((crossings - 1) % half + 1)[:, None] + half * np.arange(count)
    energy = _integral(np.square(rows, dtype=np.float64), edges)
    mean_squares = (energy[:, 2:] - energy[:, :-2]) / cycles.period
    return CycleRms(edges[:, 2:], np.sqrt(np.maximum(mean_squares, 0)))


def _integral(values: Floats, upto: Floats) -> Floats:
    """The running sum of each row, read between samples by a cubic."""
    sums = np.concatenate((np.zeros((len(values), 1)), values.cumsum(axis=1)), axis=1)
    places = upto + 0.5  # sums[k] ends half a sample before sample k
    whole: Integers = places.astype(int)
    x = places - whole
    rows = np.arange(len(values))[:, None]
    before, here, after, beyond = (sums[rows, whole + step] for step in (-1, 0, 1, 2))
    bend = (2 - x) * (before - 2 * here + after) + (1 + x) * (here - 2 * after + beyond)
    integral: Floats = here + x * (after - here) - x * (1 - x) * bend / 6
    return integral
