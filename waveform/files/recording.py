"""What every format's reader returns: all of a file's signals, before selection and resampling."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from waveform import limits
from waveform.arrays import Booleans, Floats
from waveform.errors import InputError
from waveform.files.resampling import grid_range, grid_spans, resample
from waveform.files.timeaxis import TimeAxis
from waveform.timebase import GPS_CLOCK, ClockQuality

_COARSE = 1.35  # times the slowest rate: up to 15 samples a cycle, where the 7th harmonic is lost


@dataclass(frozen=True)
class FileTrace:
    """An analogue channel as its file describes it."""

    name: str
    unit: str = ""
    phase: str = ""
    circuit: str = ""
    skew_s: float = 0.0
    is_unscaled: bool = False


@dataclass(frozen=True)
class RawRecording:
    """`values(indices)` streams those traces as [trace, row], in primary values of their units."""

    label: str
    traces: tuple[FileTrace, ...]
    axis: TimeAxis
    values: Callable[[Sequence[int]], Iterator[Floats]]
    start_ns: int | None
    station: str = ""
    nominal_hz: float | None = None
    clock: ClockQuality = GPS_CLOCK
    warnings: list[str] = field(default_factory=list)
    status_names: tuple[str, ...] = ()
    status_values: Callable[[int], Iterator[Booleans]] = lambda _: iter(())  # of one, in pieces


class Grid:
    """A recording seen at one rate. Holes, and stretches below `slowest_hz`, are left out."""

    def __init__(self, recording: RawRecording, rate_hz: float, slowest_hz: float = 0.0) -> None:
        self.recording = recording
        self.rate_hz = rate_hz
        stretches = recording.axis.sampled(rate_hz, slowest_hz)
        self._spans = grid_spans(stretches, rate_hz, _COARSE * slowest_hz)
        self.length = grid_range(recording.axis, rate_hz)[1]
        self.covered = sum(span.end - span.first for span in self._spans)
        if self.covered > limits.MAX_EXPANSION * recording.axis.intervals:
            cause = f"its rates differ by more than the limit of {limits.MAX_EXPANSION} times"
            raise InputError(recording.label, cause)

    def blocks(self, indices: Sequence[int], block_s: float) -> Iterator[tuple[int, Floats]]:
        """Each block's first index and its samples of these traces, which may hold NaN."""
        skews_s = np.array([self.recording.traces[index].skew_s for index in indices])
        size = round(block_s * self.rate_hz)
        return resample(self._values(indices), self._spans, self.rate_hz, skews_s, size)

    def empty(self, signal_count: int, dtype: type[np.floating]) -> Floats:
        """Room for the whole grid, filled with NaN."""
        if signal_count * self.length > limits.MAX_VALUES_IN_MEMORY:
            cause = (
                f"it spans {self.length:,} samples of {signal_count} signals, and at most "
                f"{limits.MAX_VALUES_IN_MEMORY:,} values are held in memory"
            )
            raise InputError(self.recording.label, cause)
        return np.full((signal_count, self.length), np.nan, dtype)

    def _values(self, indices: Sequence[int]) -> Iterator[Floats]:
        yield from self.recording.values(indices)
        raise InputError(self.recording.label, "it changed while it was being read")
