"""Taking each channel's own delay out, to a fraction of a sample."""

import math
from collections.abc import Sequence

import numpy as np

from waveform.arrays import Floats
from waveform.signals import Block

_HALF_TAPS = 4  # eight Lagrange taps are within 0.01 % even at 12 samples a cycle


class DelayCorrector:
    """Interpolation needs neighbours, so a few samples at each end of a run are not passed on."""

    def __init__(self, delays_samples: Sequence[float]) -> None:
        self._reach = _HALF_TAPS + math.ceil(max(map(abs, delays_samples)))
        self._kernels = [_lagrange_kernel(delay, self._reach) for delay in delays_samples]
        self._tail: Block | None = None

    def feed(self, block: Block) -> Block | None:
        joined = block.appended_to(self._tail)
        first, end = joined.first_index + self._reach, joined.end_index - self._reach
        self._tail = joined.between(max(joined.first_index, end - self._reach), joined.end_index)
        if end <= first:
            return None
        rows = zip(joined.samples, self._kernels, strict=True)
        samples = np.stack([np.correlate(row, kernel, "valid") for row, kernel in rows])
        return Block(first, joined.time_ns(first), joined.rate_hz, samples, joined.clock)


def _lagrange_kernel(delay: float, reach: int) -> Floats:
    """Weights on the samples from -reach to reach that give the value at `delay`."""
    nodes = np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1) + math.floor(delay)
    kernel = np.zeros(2 * reach + 1, np.float32)
    for node in nodes:
        others = nodes[nodes != node]
        kernel[reach + node] = np.prod((delay - others) / (node - others))
    return kernel
