"""A cheap pre-check: whether Welch's spectrum has a peak that justifies the full analysis."""

import numpy as np

from waveform.arrays import Floats
from waveform.spectra.hann import hann

_PROMINENCE = 5.0  # power over the neighbours' median; lower passes more windows of noise alone
_NEIGHBOURS = 8  # bins on each side: enough for a median, few enough to follow a sloping floor


def has_peak(
    values: Floats, segment: int, least_amplitude: float = 0.0, highest: float = 0.5
) -> bool:
    """A peak must stand over both its sides, so the slope of a wandering load is none.

    It must also reach the least amplitude in one of the half-overlapping segments, and lie below
    `highest`, in cycles a sample.
    """
    firsts = range(0, len(values) - segment + 1, segment // 2)
    segments = np.array([values[first : first + segment] for first in firsts])
    centred = segments - segments.sum(axis=1, keepdims=True) / segment
    amplitudes = abs(np.fft.rfft(centred * hann(segment)))
    strong = amplitudes[:, 2:-1].max(axis=0) > least_amplitude * segment / 4
    strong[max(0, round(highest * segment) - 1) :] = False
    if not strong.any():
        return False
    squares = np.square(amplitudes).mean(axis=0)
    tops = (squares[2:-1] > squares[1:-2]) & (squares[2:-1] >= squares[3:])
    for place in np.flatnonzero(tops & strong).tolist():
        peak = place + 2
        below = squares[max(0, peak - 1 - _NEIGHBOURS) : peak - 1]
        above = squares[peak + 2 : peak + 2 + _NEIGHBOURS]
        sides = [sorted(side.tolist())[len(side) // 2] for side in (below, above) if len(side)]
        if squares[peak] > _PROMINENCE * max(sides):
            return True
    return False
