"""A sliding DFT that stays exact however long it runs.

The usual recursion, (13) in Zaman et al., multiplies each bin by a rounded twiddle at every sample,
so its error grows without bound. Here the twiddles come from a table, by the sample's index modulo
the window, and the sums are only added to. What rounding leaves in them is wiped now and then.
"""

import numpy as np

from waveform.arrays import Complexes, Floats

_WINDOWS_BETWEEN_WIPES = 64


class SlidingDft:
    """The lowest bins of the DFT of the last `length` samples of each row."""

    def __init__(self, rows: int, length: int, bins: int) -> None:
        turns = np.outer(np.arange(2 * length), np.arange(bins)) % length / length
        self._twiddles = np.exp(-2j * np.pi * turns)  # two laps, so that any span is a slice
        self._pairs = self._twiddles.view(np.float64)  # a real product costs half as much
        self._sums = np.zeros((rows, 2 * bins))
        self._length = length
        self._place = 0
        self._since_wipe = 0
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
        self._since_wipe += count
        if self._since_wipe >= _WINDOWS_BETWEEN_WIPES * self._length:
            self._sums = self.window @ self._pairs[self._place : self._place + self._length]
            self._since_wipe = 0
