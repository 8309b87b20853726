"""Putting the rows of a file on one even grid, as they stream by.

The interpolator is Lagrange's through eight samples. At 12 samples a cycle it is within 0.01 % on
the fundamental, and unlike a long sinc it does not ring far ahead of a fault's onset.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from waveform.arrays import Floats
from waveform.files.timeaxis import TimeAxis

_NODES = 8  # see the module's docstring
_ON_A_SAMPLE = 1e-4  # of a sample; an offset this small is rounding, and is not interpolated
_MAX_VALUES_AT_ONCE = 2**18  # bounds the memory of one block


class _Rows:
    """A window that moves forward over a stream of [channel, row] pieces."""

    def __init__(self, pieces: Iterable[Floats]) -> None:
        self._pieces = iter(pieces)
        self._held = next(self._pieces)
        self._first = 0

    def between(self, first: int, end: int) -> Floats:
        while self._first + self._held.shape[1] < end:
            spent = min(max(0, first - _NODES - self._first), self._held.shape[1])
            self._held = np.concatenate([self._held[:, spent:], next(self._pieces)], axis=1)
            self._first += spent
        return self._held[:, first - self._first : end - self._first]


class Span(NamedTuple):
    """The grid indices, from `first` up to `end`, that are taken from one stretch."""

    stretch: TimeAxis
    first: int
    end: int


def grid_spans(stretches: Iterable[TimeAxis], rate_hz: float, coarse_hz: float) -> list[Span]:
    """Share the grid out among the stretches.

    A much slower stretch that is below `coarse_hz` cannot carry the harmonics of its neighbours,
    so joining them would make a step. Its ends are left as gaps.
    """
    spans, done = [], 0
    for stretch in stretches:
        is_coarse = stretch.rate_hz < min(coarse_hz, rate_hz / 1.5)
        margin_s = is_coarse * (_NODES / 2 - 1) / stretch.rate_hz
        first, end = grid_range(stretch, rate_hz, margin_s)
        if end > max(first, done):
            spans.append(Span(stretch, max(first, done), end))
            done = end
    return spans


def grid_range(axis: TimeAxis, rate_hz: float, margin_s: float = 0.0) -> tuple[int, int]:
    """The first grid index within an axis, and the one after its last."""
    first_s, last_s = float(axis.seconds[0]) + margin_s, float(axis.seconds[-1]) - margin_s
    return (
        math.ceil(first_s * rate_hz - _ON_A_SAMPLE),
        math.floor(last_s * rate_hz + _ON_A_SAMPLE) + 1,
    )


def resample(
    pieces: Iterable[Floats],
    spans: Iterable[Span],
    rate_hz: float,
    skews_s: Floats,
    block_size: int,
) -> Iterator[tuple[int, Floats]]:
    """Yield blocks as their first grid index and their samples, as [channel, sample].

    Rows that lie on the grid are passed on untouched. A channel's skew is how long after its
    row's time it was sampled.
    """
    rows = _Rows(pieces)
    block_size = max(1, min(block_size, _MAX_VALUES_AT_ONCE // len(skews_s)))
    for stretch, start, stop in spans:
        offsets = stretch.rows - stretch.seconds * rate_hz
        shift = round(offsets[0])
        is_on_grid = np.abs(offsets - shift).max() < _ON_A_SAMPLE and not skews_s.any()
        for first in range(start, stop, block_size):
            end = min(first + block_size, stop)
            if is_on_grid:
                yield first, rows.between(first + shift, end + shift)
            else:
                yield first, _sample_at(np.arange(first, end) / rate_hz, rows, stretch, skews_s)


def _sample_at(times_s: Floats, rows: _Rows, stretch: TimeAxis, skews_s: Floats) -> Floats:
    positions = np.interp(times_s, stretch.seconds, stretch.rows)
    # A skew is a part of one sampling interval; the window reaches no further back.
    lags = np.clip(skews_s * stretch.rate_hz, -1, 1)
    first = max(int(stretch.rows[0]), math.floor(positions[0]) - _NODES)
    end = min(int(stretch.rows[-1]), math.ceil(positions[-1]) + _NODES) + 1
    window = rows.between(first, end)
    result = np.empty((len(window), len(positions)), window.dtype)
    for lag in set(lags.tolist()):
        result[lags == lag] = interpolate(window[lags == lag], positions - lag - first)
    return result


def interpolate(samples: Floats, positions: Floats) -> Floats:
    """Evenly spaced [channel, sample] values at fractional positions."""
    count = min(_NODES, samples.shape[1])
    firsts = np.clip(
        np.floor(positions).astype(int) - (count - 1) // 2, 0, samples.shape[1] - count
    )
    distances = positions - firsts - np.arange(count)[:, None]
    distances[distances == 0] = 1e-30
    # The barycentric form: for even spacing, the weights are alternating binomial coefficients.
    binomials = np.array([(-1) ** node * math.comb(count - 1, node) for node in range(count)])
    weights = binomials[:, None] / distances
    weights = (weights / weights.sum(axis=0)).astype(samples.dtype)
    result = np.zeros((len(samples), len(positions)), samples.dtype)
    for node in range(count):
        result += weights[node] * samples.take(firsts + node, axis=1)
    return result
