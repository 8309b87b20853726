"""Measures the start of a record: its line frequency, and which channels are live."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from waveform.arrays import Floats
from waveform.files.recording import Grid

_MAINS_HZ = (50.0, 60.0)
_LIVE_SHARE = 0.5  # of a channel's power at the fundamental: far above noise, yet allows distortion
_FIRST_CYCLES = 3  # a recorder keeps about so many before its trigger
_LIVE_TEST_CYCLES = 4  # more reject noise better, but miss a channel that is live only briefly


@dataclass(frozen=True)
class Activity:
    """The largest fundamental of a trace, and how far that moves; both in its own unit."""

    has_values: bool = False
    is_live: bool = False
    peak: float = 0.0
    change: float = 0.0
    at_start: float = 0.0


def first_blocks(grid: Grid, indices: Sequence[int], seconds: float) -> Iterator[Floats]:
    remaining = seconds * grid.rate_hz
    for _, samples in grid.blocks(indices, 1.0):
        yield samples
        if (remaining := remaining - samples.shape[1]) <= 0:
            return


def mains_frequency_hz(blocks: Iterable[Floats], rate_hz: float) -> float | None:
    """50 or 60, from the first block in which one of them stands out."""
    for block in blocks:
        count = min(block.shape[1], round(0.2 * rate_hz))  # short, to take in 47 to 53 Hz below
        if count < 1.5 * rate_hz / min(_MAINS_HZ):
            continue
        trials_hz = np.add.outer(_MAINS_HZ, np.arange(-3, 4))
        shares = _shares(_centred(block[:, :count]), trials_hz.ravel() / rate_hz)
        best = shares.reshape(-1, *trials_hz.shape).max(axis=2)
        if (clear := best[best.max(axis=1) > _LIVE_SHARE]).size:
            return _MAINS_HZ[int(clear.sum(axis=0).argmax())]
    return None


def measure_activity(
    blocks: Iterable[Floats], samples_per_cycle: float, count: int
) -> list[Activity]:
    """The activity of each of the `count` rows of the blocks."""
    has_values, is_live = np.zeros(count, bool), np.zeros(count, bool)
    lowest, highest = np.full(count, np.inf), np.zeros(count)
    at_start, turn = np.zeros(count), np.array([1 / samples_per_cycle])
    for number, block in enumerate(blocks):
        has_values |= np.isfinite(block).any(axis=1)
        # Over one cycle, noise at 12 samples a cycle would often pass for a fundamental.
        size = min(block.shape[1], round(_LIVE_TEST_CYCLES * samples_per_cycle))
        is_live |= (_shares(_windows(block, size), turn) > _LIVE_SHARE).any(axis=(1, 2))
        cycles = _windows(block, round(samples_per_cycle))
        amplitudes = _amplitudes(cycles, turn)[..., 0]
        if number == 0 and amplitudes.size:
            at_start = np.median(amplitudes[:, :_FIRST_CYCLES], axis=1)
        lowest = np.minimum(lowest, amplitudes.min(axis=1, initial=np.inf))
        highest = np.maximum(highest, amplitudes.max(axis=1, initial=0.0))
    columns = (has_values, is_live, highest, np.maximum(highest - lowest, 0.0), at_start)
    return [Activity(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def _windows(block: Floats, size: int) -> Floats:
    count = block.shape[1] // size
    return _centred(block[:, : count * size].reshape(len(block), count, size))


def _centred(samples: Floats) -> Floats:
    known = np.nan_to_num(samples.astype(float), posinf=0.0, neginf=0.0).clip(-1e30, 1e30)
    return np.asarray(known - known.mean(axis=-1, keepdims=True))


def _amplitudes(samples: Floats, cycles_per_sample: Floats) -> Floats:
    count = samples.shape[-1]
    angles = 2 * np.pi * np.outer(np.arange(count), cycles_per_sample)
    return np.asarray(np.hypot(samples @ np.cos(angles), samples @ np.sin(angles)) * 2 / count)


def _shares(samples: Floats, cycles_per_sample: Floats) -> Floats:
    power = np.square(samples).mean(axis=-1, keepdims=True)
    return np.asarray(_amplitudes(samples, cycles_per_sample) ** 2 / 2 / (power + 1e-60))
