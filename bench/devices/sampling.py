"""A signal that can be sampled at any instants, and the ADC's counts for it."""

from collections.abc import Iterable, Sequence

import numpy as np

from firmware_interface.config import ChannelConfig
from waveform.arrays import Floats, Integers
from waveform.signals import Block, Record

Signal = Iterable[Block | Record]

_TAPS = np.arange(-3, 5)
_LAGRANGE = np.linalg.inv(np.vander(_TAPS.astype(float)))  # powers of a fraction to tap weights
_ON_GRID = 1e-6  # of a sample: an offset this small is rounding, and needs no interpolation


class TrueSignal:
    """The pieces joined end to end. Only the first one's start and rate count."""

    def __init__(self, signal: Signal) -> None:
        self._pieces = iter(signal)
        first = next(self._pieces)
        self.start_ns = first.start_ns
        self.rate_hz = first.rate_hz if isinstance(first, Block) else first.layout.rate_hz
        self._held = first.samples
        self._first_index = 0

    def at(self, times_s: Floats) -> Floats:
        """The values at rising times, and fewer of them where the signal ends."""
        positions = times_s * self.rate_hz
        self._hold(int(positions[0]) + _TAPS[0], int(positions[-1]) + _TAPS[-1] + 1)
        last = self._held.shape[1] - 1
        positions = positions - self._first_index
        positions = positions[positions <= last + _ON_GRID]
        whole = np.floor(positions + _ON_GRID).astype(np.intp)
        fractions = positions - whole
        if not (fractions > _ON_GRID).any():
            return self._held[:, whole]
        weights = np.vander(fractions, len(_TAPS)) @ _LAGRANGE
        neighbours = self._held.take(np.clip(whole + _TAPS[:, None], 0, last), axis=1)
        values: Floats = (neighbours * weights.T).sum(axis=1)
        return values

    def _hold(self, first_index: int, end_index: int) -> None:
        while self._first_index + self._held.shape[1] < end_index:
            if (piece := next(self._pieces, None)) is None:
                return
            past = min(max(first_index - self._first_index, 0), self._held.shape[1])
            self._held = np.concatenate([self._held[:, past:], piece.samples], axis=1)
            self._first_index += past


def quantise(values: Floats, channels: Sequence[ChannelConfig], input_count: int) -> Integers:
    """16-bit counts, one row a sample. Inputs that nothing is wired to read zero."""
    counts = np.zeros((values.shape[1], input_count), "<i2")
    for channel, row in zip(channels, values, strict=True):
        if channel.input < input_count:
            counts[:, channel.input] = np.rint(row / channel.units_per_count).clip(-32768, 32767)
    return counts
