"""A sliding DFT that stays exact however long it runs, and the sidebands that it shows.

The usual recursion, (13) in Zaman et al., multiplies each bin by a rounded twiddle at every sample,
so its error grows without bound. Here the twiddles come from a table, by the sample's index modulo
the window, and the sums are only added to. They are recomputed now and then to clear rounding.

`sideband_shares` removes the fundamental from such a spectrum, and `peak_bins` finds what is left.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from waveform.arrays import Complexes, Floats
from waveform.spectra.hann import hann, offset_in_bins

_WINDOWS_BETWEEN_RESETS = 64  # recomputing the sums then adds under 2 % to the work
_CLEAR_OF_NOISE = 4.0  # a peak over the quiet bins; lower passes more noise on to the fit
_SIDELOBE = 0.05  # of the highest peak; the Hann window's own sidelobes reach 0.027


class SlidingDft:
    """The lowest bins of the DFT of the last `length` samples of each row."""

    def __init__(self, rows: int, length: int, bins: int) -> None:
        turns = np.outer(np.arange(2 * length), np.arange(bins)) % length / length
        self._twiddles = np.exp(-2j * np.pi * turns)  # two laps, so that any span is a slice
        self._pairs = self._twiddles.view(np.float64)  # a real product costs half as much
        self._sums = np.zeros((rows, 2 * bins))
        self._length = length
        self._place = 0
        self._since_reset = 0
        self.window: Floats = np.zeros((rows, length))

    def slide(self, samples: Floats) -> None:
        for first in range(0, samples.shape[1], self._length):
            self._slide_within_a_window(samples[:, first : first + self._length])

    def spectrum(self) -> Complexes:
        """Equal to `np.fft.rfft(self.window)[:, :bins]`."""
        turned: Complexes = self._sums.view(np.complex128) * self._twiddles[-self._place]
        return turned

    def _slide_within_a_window(self, samples: Floats) -> None:
        count = samples.shape[1]
        joined = np.concatenate((self.window, samples), axis=1)
        self._sums += (samples - joined[:, :count]) @ self._pairs[self._place : self._place + count]
        self.window = joined[:, count:]
        self._place = (self._place + count) % self._length
        self._since_reset += count
        if self._since_reset >= _WINDOWS_BETWEEN_RESETS * self._length:
            self._sums = self.window @ self._pairs[self._place : self._place + self._length]
            self._since_reset = 0


def sideband_shares(spectrum: Complexes, length: int, fundamental_bin: float) -> Floats:
    """By row, the squared amplitude of the fundamental, then of what else is in bins 0, 1, 2...

    The fundamental is fitted and taken out first, or its leakage would hide all below a few
    per cent. `spectrum` holds the lowest bins of an unwindowed DFT.
    """
    projection = _projection(length, spectrum.shape[1], round(fundamental_bin * 32) / 32)
    squares = np.square(spectrum.view(np.float64) @ projection)
    return squares[:, ::2] + squares[:, 1::2]


def peak_bins(squared: Floats, least_squared: float) -> list[float]:
    """The peaks that stand clear of the noise, strongest first, interpolated between bins."""
    magnitudes = np.sqrt(squared).tolist()
    quiet = sorted(magnitudes)[len(magnitudes) // 3]
    least = max(least_squared**0.5, _CLEAR_OF_NOISE * quiet, _SIDELOBE * max(magnitudes))
    triples = enumerate(pairwise(pairwise(magnitudes)), start=1)
    peaks = [
        (peak, place + offset_in_bins(below, peak, above))
        for place, ((below, peak), (_, above)) in triples
        if peak > least and below < peak >= above
    ]
    return [place for _, place in sorted(peaks, reverse=True)]


@lru_cache(maxsize=16)
def _projection(length: int, bins: int, fundamental_bin: float) -> Floats:
    """Takes bins to the fundamental's phasor and the Hann bins without it, all as real pairs."""
    time = np.arange(length) / length - 0.5
    carrier = np.exp(2j * np.pi * fundamental_bin * time)
    fitted = [carrier, time * carrier, carrier**2]  # a slope absorbs an error of frequency
    shapes = np.array([*np.real(fitted)[:1], *np.imag(fitted), *np.real(fitted)[1:], time**0])

    def hann_bins(rows: Floats) -> Floats:
        windowed = np.fft.rfft(rows * hann(length), axis=1)[:, : bins - 1] * 4 / length
        return np.ascontiguousarray(windowed).view(np.float64)

    units = np.eye(2 * bins).view(np.complex128)
    smoothing = hann_bins(np.fft.irfft(units, length, axis=1))
    known = hann_bins(shapes)
    shares = np.linalg.pinv(known)
    remainder = np.eye(len(shares)) - shares @ known

    # Part of a neighbouring sinusoid goes out with the fundamental: make up for that.
    probes = hann_bins(np.cos(2 * np.pi * np.outer(np.arange(bins - 1), time) + np.pi / 4))
    kept = abs((probes @ remainder).view(np.complex128).diagonal())
    remainder /= np.repeat(np.clip(kept, 0.4, 1), 2)
    projection: Floats = smoothing @ np.hstack([shares[:, :2], remainder])
    return projection
