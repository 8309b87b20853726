"""The similarity index of a Lissajous curve, and its adaptive threshold.

From M. Izadi's dissertation (2022), section 2.7.
"""

import numpy as np

from waveform.arrays import Floats

_DEVIATIONS = 2.5  # eta


def sliding_areas(voltages: Floats, currents: Floats, cycle: int) -> Floats:
    """Each row's area over the cycle up to each sample, from sample `cycle` on (2.17)."""
    strips = (voltages[:, 1:] + voltages[:, :-1]) / 2 * np.diff(currents)
    swept = np.pad(np.cumsum(strips, axis=1, dtype=np.float64), ((0, 0), (1, 0)))
    return np.abs(swept[:, cycle:] - swept[:, :-cycle])


def similarity_index(areas: Floats, least_area: Floats) -> Floats:
    """One less the relative change from each area to the next (2.18).

    An area passes through zero at unity power factor, so the divisor is kept above `least_area`.
    """
    divisor = np.maximum(np.maximum(areas[:, 1:], areas[:, :-1]), least_area)
    change = np.abs(np.diff(areas))
    index: Floats = 1 - np.divide(change, divisor, out=np.zeros_like(change), where=divisor > 0)
    return index


def adaptive_threshold(past_indices: Floats, alpha: float) -> Floats:
    """Each row's threshold from the median of its past indices and their deviation (2.20)."""
    median = np.median(past_indices, axis=1, keepdims=True)
    deviation = np.median(np.abs(past_indices - median), axis=1, keepdims=True)
    threshold: Floats = alpha * (median - _DEVIATIONS * deviation)
    return threshold
