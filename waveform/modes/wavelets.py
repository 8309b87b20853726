"""The empirical wavelet transform: bands that the signal's own spectrum lays out."""

from bisect import bisect
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from waveform.arrays import Floats

_LEAST_PEAK = 0.1  # of the highest; lower would let noise peaks split a band
_PEAK_REACH = 4  # bins; Yoshida's estimator reads two on each side, and they must stay in the band


def band_edges(values: Floats, include_bin: int) -> list[int]:
    """The lowest bin between each two peaks. `include_bin` counts as a peak, however low."""
    magnitudes = abs(np.fft.rfft(values))
    around = sliding_window_view(np.pad(magnitudes, _PEAK_REACH), 2 * _PEAK_REACH + 1).max(axis=1)
    peaks = np.flatnonzero((magnitudes == around) & (magnitudes > _LEAST_PEAK * magnitudes.max()))
    others = peaks[abs(peaks - include_bin) > 2 * _PEAK_REACH].tolist()
    clearance = _PEAK_REACH - 1
    return [
        low + clearance + int(magnitudes[low + clearance : high - clearance + 1].argmin())
        for low, high in pairwise(sorted([include_bin, *others]))
        if high - low > 2 * clearance
    ]


def mono_component(values: Floats, peak_bin: int) -> Floats:
    """The band round one peak, cut out by a Meyer wavelet: (5) to (9) in the paper."""
    spectrum = np.fft.rfft(values)
    edges = band_edges(values, peak_bin)
    bins = np.arange(len(spectrum))
    above = bisect(edges, peak_bin)
    for edge in edges[max(0, above - 1) : above + 1]:
        half_width = max(0.5, (abs(edge - peak_bin) - 2) / 2)
        outwards = (bins - edge) * np.sign(edge - peak_bin)
        spectrum *= np.cos(np.pi / 2 * _meyer(0.5 + outwards / (2 * half_width)))
    return np.fft.irfft(spectrum, len(values))


def _meyer(x: Floats) -> Floats:
    x = np.clip(x, 0, 1)
    return x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)
