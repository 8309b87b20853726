"""Coarse cycles: three resampled cycles of an event's waveform, small enough for its report."""

from typing import Annotated

import msgspec
import numpy as np

from waveform.arrays import Floats
from waveform.events import EventWindow

POINTS_PER_CYCLE = 32  # three cycles of six channels then take 594 bytes of a report
_EARLY_CYCLE = 2  # by now the ringing has died, and most arcs have gone out
_LATE_CYCLE = 10  # near the window's end, to show whether the event lasts
_STEPS_PER_OCTAVE = 4  # of the scale, so that a cycle's peak uses at least 84 % of the codes
_FULL_CODE = 127  # of a signed byte


class CoarseCycles(msgspec.Struct, frozen=True, array_like=True):
    """Up to three cycles of the superimposed VA to IC: the first, an early and a late one.

    `numbers` counts whole cycles from the onset. Each point is the mean over its 32nd of the cycle.
    A channel's cycle is packed as signed bytes: an exponent, then its points.
    """

    numbers: Annotated[
        tuple[Annotated[int, msgspec.Meta(ge=0, le=_LATE_CYCLE)], ...], msgspec.Meta(max_length=3)
    ] = ()
    packed: bytes = b""

    def __post_init__(self) -> None:
        if len(self.packed) != len(self.numbers) * 6 * (1 + POINTS_PER_CYCLE):
            raise ValueError(f"{len(self.packed)} bytes are not {len(self.numbers)} coarse cycles")

    def values(self) -> Floats:
        """Volts and amps, by cycle, channel and point."""
        codes = np.frombuffer(self.packed, np.int8).reshape(-1, 6, 1 + POINTS_PER_CYCLE)
        return codes[..., 1:] * 2.0 ** (codes[..., :1] / _STEPS_PER_OCTAVE)


def measure_cycles(window: EventWindow) -> CoarseCycles:
    last = min(_LATE_CYCLE, max(0, int(cycles_after_onset(window)) - 1))
    numbers = sorted({0, min(_EARLY_CYCLE, last), last})
    added = window.in_six_slots(on_cycle_grid(window, window.superimposed, POINTS_PER_CYCLE))
    cycles = added[:, numbers].swapaxes(0, 1)
    steps = np.maximum(abs(cycles).max(axis=2, keepdims=True) / _FULL_CODE, np.finfo(float).tiny)
    exponents = np.ceil(_STEPS_PER_OCTAVE * np.log2(steps)).clip(-_FULL_CODE, _FULL_CODE)
    codes = np.rint(cycles / 2.0 ** (exponents / _STEPS_PER_OCTAVE)).clip(-_FULL_CODE, _FULL_CODE)
    packed = np.concatenate([exponents, codes], axis=2).astype(np.int8).tobytes()
    return CoarseCycles(tuple(numbers), packed)


def cycles_after_onset(window: EventWindow) -> float:
    return float(window.measured.shape[1] - window.onset_index) / window.samples_per_cycle


def on_cycle_grid(window: EventWindow, rows: Floats, points: int, first_cycle: int = 0) -> Floats:
    """Rows of the window by cycle and point, so that the sample rate no longer shows.

    Each point is the mean over its share of the cycle. There is at least one cycle from the onset,
    filled up with zeros if need be. Missing samples are interpolated linearly.
    """
    cycles = max(1, int(cycles_after_onset(window) + 0.05)) - first_cycle
    shares = first_cycle + np.arange(cycles * points + 1) / points
    edges = window.onset_index + shares * window.samples_per_cycle
    # The exact integral of straight lines between the samples.
    rows = _interpolate_missing(rows)
    inside = edges.clip(0, rows.shape[1] - 1)
    left = np.minimum(inside.astype(int), rows.shape[1] - 2)
    beyond, start, stop = inside - left, rows[:, left], rows[:, left + 1]
    areas = rows.cumsum(axis=1)[:, left] + start * (beyond - 0.5) + (stop - start) * beyond**2 / 2
    means: Floats = np.diff(areas) / np.diff(edges)
    return means.reshape(len(rows), cycles, points)


def _interpolate_missing(rows: Floats) -> Floats:
    present = np.isfinite(rows).all(axis=0)
    if present.all():
        return rows
    indices = np.arange(rows.shape[1])
    return np.array([np.interp(indices, indices[present], row[present]) for row in rows])
