"""Reading a sinusoid between the bins of a Hann-windowed DFT."""

import math
from functools import lru_cache

import numpy as np

from waveform.arrays import Floats


@lru_cache(maxsize=16)
def hann(length: int) -> Floats:
    """The periodic window, which is symmetric about sample `length / 2`."""
    return 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / length)


def offset_in_bins(below: float, peak: float, above: float) -> float:
    """How far a sinusoid lies above its peak bin, from three magnitudes. Exact for one alone."""
    return 2 * (above - below) / (below + 2 * peak + above)


def gain_at(offset: float) -> float:
    """A bin's response to a sinusoid that is less than one bin away."""
    if offset == 0:
        return 1.0
    return math.sin(math.pi * offset) / (math.pi * offset * (1 - offset**2))


def fast_length(near: float) -> int:
    """The nearest length that the FFT splits into small factors."""

    def is_smooth(length: int) -> bool:
        return (2 * 3 * 5 * 7) ** 32 % length == 0

    lengths = range(math.floor(0.9 * near), math.ceil(1.1 * near))
    return min(filter(is_smooth, lengths), key=lambda length: abs(length - near))
