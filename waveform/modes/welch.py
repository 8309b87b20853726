"""The gate: whether Welch's spectrum has a peak that is worth the full analysis."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from waveform.arrays import Floats
from waveform.spectra.hann import hann

_PROMINENCE = 5.0
_NEIGHBOURS = 8  # bins on each side, beyond the peak's own


def welch_squares(values: Floats, segment: int) -> Floats:
    """The mean periodogram of half-overlapping segments; a sinusoid reads its squared amplitude."""
    segments = sliding_window_view(values, segment)[:: segment // 2]
    level = segments.mean(axis=1, keepdims=True)
    spectra = np.fft.rfft((segments - level) * hann(segment)) * (4 / segment)
    squares: Floats = np.square(abs(spectra)).mean(axis=0)
    return squares


def has_peak(values: Floats, segment: int, least_amplitude: float = 0.0) -> bool:
    """A peak must stand over both its sides, so the slope of a wandering load is none."""
    squares = welch_squares(values, segment)
    tops = (squares[2:-1] > squares[1:-2]) & (squares[2:-1] >= squares[3:])
    for place in np.flatnonzero(tops & (squares[2:-1] > least_amplitude**2)).tolist():
        peak = place + 2
        below = squares[max(0, peak - 1 - _NEIGHBOURS) : peak - 1]
        above = squares[peak + 2 : peak + 2 + _NEIGHBOURS]
        sides = [sorted(side.tolist())[len(side) // 2] for side in (below, above) if len(side)]
        if squares[peak] > _PROMINENCE * max(sides):
            return True
    return False
