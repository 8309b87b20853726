"""The change of a wave from one cycle to the next, and the period that makes it smallest.

Periods are in samples and need not be whole.
"""

import math

import numpy as np

from waveform.arrays import Floats
from waveform.signals import Layout

MAX_FREQUENCY_DEVIATION = 0.1  # of nominal; wide for a grid, yet keeps 50 and 60 Hz apart
_MAX_CHANGE_TO_LOCK = 0.5  # of the wave's power; noise alone has 2
_FIT_STEPS = 4  # Newton steps, each of which about squares the relative error


def history_needed(period: float) -> int:
    """How many samples `cycle_change` reads before the first one that it compares."""
    return math.floor(period) + 1


def cycle_change(samples: Floats, count: int, period: float) -> Floats:
    """x(t) - x(t - period) for the last `count` samples of each row."""
    whole = math.floor(period)
    fraction, step = period - whole, 2 * math.pi / period
    # Unlike straight-line weights, these are exact for the fundamental even at 12 samples a cycle.
    nearer = math.sin(step * (1 - fraction)) / math.sin(step)
    further = math.sin(step * fraction) / math.sin(step)
    change = samples[:, -count - whole : -whole] * -nearer
    change -= samples[:, -count - whole - 1 : -whole - 1] * further
    change += samples[:, -count:]
    return change


def corrected_period(samples: Floats, change: Floats, period: float, nominal: float) -> float:
    """One Newton step toward the true period, or none where the rows hold no steady wave.

    A wrong period leaves a change in proportion to the wave's slope.
    """
    count, quarter = change.shape[1], round(period / 4)
    slope = (
        samples[:, -count - quarter : -quarter] - samples[:, -count - 3 * quarter : -3 * quarter]
    )
    slope_power = float(np.vdot(slope, slope))
    if not float(np.vdot(change, change)) < _MAX_CHANGE_TO_LOCK * slope_power / 4:
        return period
    period += float(np.vdot(change, slope)) / slope_power * period / math.pi
    shortest, longest = (nominal / (1 + sign * MAX_FREQUENCY_DEVIATION) for sign in (1, -1))
    return min(max(period, shortest), longest)


def fit_period(samples: Floats, layout: Layout) -> float:
    """The period of a steady stretch of a little over one cycle or more; else the nominal one."""
    period = nominal = layout.samples_per_cycle
    reference = samples[reference_rows(samples, layout)]
    for _ in range(_FIT_STEPS):
        count = samples.shape[1] - history_needed(period)
        if count < 2:
            return nominal
        change = cycle_change(reference, count, period)
        period = corrected_period(reference, change, period, nominal)
    return period if history_needed(period) < samples.shape[1] else nominal


def reference_rows(samples: Floats, layout: Layout) -> list[int]:
    """The rows to take the frequency from: the voltages, unless they are absent or dead."""
    voltages, currents = layout.rows("voltage", "efield"), layout.rows("current")
    if not voltages or not currents:
        return voltages or currents
    cycle = samples[voltages, -round(layout.samples_per_cycle) :]
    power = np.abs(np.fft.rfft(cycle, axis=1)[:, 1:]) ** 2
    return voltages if power[:, 0].sum() > 0.5 * power.sum() else currents
