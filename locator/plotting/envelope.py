"""A signal of any length, reduced as it streams by to what a chart can show."""

import math
from collections.abc import Iterator

import numpy as np

from locator.plotting.axes import Axis, linear_axis, prefixed
from locator.plotting.chart import Area, Chart, Polyline, Tone
from waveform.arrays import Floats
from waveform.signals import Block, Layout, Quantity

_COLUMNS = 1_600  # more than a chart has pixels, and even, so that pairs can merge
_MOST_CYCLES = 100  # more cycles than this run together on a chart
_UNITS: dict[Quantity, tuple[str, str]] = {
    "voltage": ("Voltage", "V"),
    "efield": ("Electric field", "V/m"),
    "current": ("Current", "A"),
}


class Envelope:
    """The least and the greatest value in each column, so that no spike is lost.

    It keeps the samples from index `first` up to `end`. When they outgrow the columns, each pair of
    columns becomes one. NaN marks a column that had no sample.
    """

    def __init__(self, rows: int, first: int = 0, end: int = 2**62, step: int = 1) -> None:
        self._first, self._end = first, end
        self._length = 0
        self._step = step  # samples in a column
        self._bounds = np.full((2, rows, _COLUMNS), np.nan)

    def add(self, first_index: int, samples: Floats) -> None:
        start = max(first_index, self._first)
        samples = samples[:, start - first_index : max(0, self._end - first_index)]
        if not samples.size:
            return
        offset = start - self._first
        self._length = max(self._length, offset + samples.shape[1])
        while self._length > self._step * self._bounds.shape[2]:
            self._halve()
        columns = np.arange(offset // self._step, (offset + samples.shape[1] - 1) // self._step + 1)
        starts = (columns * self._step - offset).clip(min=0)
        for bound, extreme in zip(self._bounds, (np.fmin, np.fmax), strict=True):
            bound[:, columns] = extreme(
                bound[:, columns], extreme.reduceat(samples, starts, axis=1)
            )

    def add_block(self, block: Block) -> None:
        self.add(block.first_index, block.samples)

    @property
    def indices(self) -> Floats:
        """The middle of each column that has been reached."""
        starts = np.arange(0, self._length, self._step)
        return self._first + (starts + np.minimum(starts + self._step, self._length) - 1) / 2

    @property
    def bounds(self) -> Floats:
        """The lows and the highs, each by row and column."""
        return self._bounds[..., : len(self.indices)]

    def mark(
        self, row: int, x: Floats, tone: Tone, name: str, unit: float = 1.0
    ) -> Area | Polyline:
        low, high = self.bounds[:, row] / unit
        if self._step == 1:
            return Polyline(x, low, tone, name, "thin")
        return Area(x, low, high, tone, name, outlined=True)

    def _halve(self) -> None:
        half = self._bounds.shape[2] // 2
        for bound, extreme in zip(self._bounds, (np.fmin, np.fmax), strict=True):
            bound[:, :half] = extreme(bound[:, ::2], bound[:, 1::2])
            bound[:, half:] = np.nan
        self._step *= 2


def least_step(layout: Layout, samples: int) -> int:
    """Where the cycles are too many to tell apart, a column holds one, and shows its crests."""
    cycle = layout.samples_per_cycle
    return math.ceil(cycle) if samples > _MOST_CYCLES * cycle else 1


def waveform_charts(layout: Layout, envelope: Envelope, x: Floats, axis: Axis) -> Iterator[Chart]:
    """One chart for each quantity. `x` places the envelope's columns on `axis`."""
    for quantity, (title, base_unit) in _UNITS.items():
        if rows := layout.rows(quantity):
            bounds = envelope.bounds[:, rows]
            unit, size = prefixed(base_unit, bounds)
            phases = [layout.channels[row].phase for row in rows]
            marks = [
                envelope.mark(row, x, phase, f"Phase {phase.upper()}", size)
                for row, phase in zip(rows, phases, strict=True)
            ]
            y = linear_axis(f"{title}, {unit}", bounds / size)
            yield Chart(title, f"{title} of each phase against time.", axis, y, marks, "low")
