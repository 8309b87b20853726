"""The streams that the stages share: the recent samples, and slower ones filtered from them."""

from abc import ABC, abstractmethod

import numpy as np

from waveform.signals import Block, Layout
from waveform.spectra.fir import lowpass
from waveform.spectra.tones import HARMONICS_LEFT

_SAMPLES_PER_CYCLE = 7  # of the low band: fewer cost less, but leave less room against aliasing
# The filter removes the harmonics that the fit of tones does not model.
_STOP_HARMONIC = max(HARMONICS_LEFT) + 0.8
_KEPT_S = 4.0  # covers the longest wait of a reader, which is the mode stage's hop


class Stream(ABC):
    """The last `keep` columns of one gapless run, addressed by their count from its start.

    Unlike a ring buffer it never wraps, so any span is a view that BLAS can read as it is.
    """

    def __init__(self, rows: int, keep: int, dtype: np.dtype) -> None:
        self._columns = np.zeros((rows, 2 * keep), dtype)
        self._keep = keep
        self._first = 0
        self.end = 0

    @property
    @abstractmethod
    def rate_hz(self) -> float:
        """The measured rate."""

    @abstractmethod
    def time_ns(self, index: float) -> int:
        """The time of a recent index, which may be fractional."""

    @abstractmethod
    def samples_needed(self, end: int) -> int:
        """The count of samples that it takes to reach this end."""

    @abstractmethod
    def catch_up(self, sample_count: int) -> int:
        """Compute what so many samples allow, and return the end reached."""

    def between(self, first: int, end: int) -> np.ndarray:
        """A view that is valid until the stream grows."""
        assert self._first <= first <= end <= self.end, "a stage reads what is not kept"
        return self._columns[:, first - self._first : end - self._first]

    def spans(self, first: int, count: int, length: int, step: int) -> np.ndarray:
        """The same for spans that may overlap: by row, span and column."""
        columns, end = self._columns, first + (count - 1) * step + length
        assert self._first <= first <= end <= self.end, "a stage reads what is not kept"
        by_row, by_column = columns.strides
        offset, strides = (first - self._first) * by_column, (by_row, step * by_column, by_column)
        return np.ndarray((len(columns), count, length), columns.dtype, columns, offset, strides)

    def restart(self) -> None:
        self._first = self.end = 0

    def _append(self, columns: np.ndarray) -> None:
        used, count = self.end - self._first, columns.shape[1]
        if used + count > self._columns.shape[1]:
            self._columns[:, : self._keep] = self._columns[:, used - self._keep : used]
            self._first, used = self.end - self._keep, self._keep
        self._columns[:, used : used + count] = columns
        self.end += count


class Samples(Stream):
    """The samples as they came. They are timed by the latest block."""

    def __init__(self, rows: int, keep: int) -> None:
        super().__init__(rows, keep, np.dtype(np.float32))
        self._latest = Block(0, 0, 1.0, self._columns[:, :0])

    @property
    def rate_hz(self) -> float:
        return self._latest.rate_hz

    def time_ns(self, index: float) -> int:
        return self._latest.time_ns(self._latest.end_index - self.end + index)

    def samples_needed(self, end: int) -> int:
        return end

    def catch_up(self, sample_count: int) -> int:
        return sample_count

    def follows(self, block: Block) -> bool:
        return self.end == 0 or block.first_index == self._latest.end_index

    def append(self, block: Block) -> None:
        """Add a block of at most `keep` samples."""
        self._append(block.samples)
        self._latest = block


class Filtered(Stream):
    """Every `step`th output of an FIR filter on another stream, computed when asked for."""

    def __init__(self, source: Stream, taps: np.ndarray, step: int, keep: int) -> None:
        super().__init__(len(source.between(0, 0)), keep, taps.dtype)
        self._source = source
        self._taps = taps
        self._step = step

    @property
    def rate_hz(self) -> float:
        return self._source.rate_hz / self._step

    def time_ns(self, index: float) -> int:
        return self._source.time_ns(index * self._step + (len(self._taps) - 1) / 2)

    def samples_needed(self, end: int) -> int:
        return self._source.samples_needed((end - 1) * self._step + len(self._taps))

    def catch_up(self, sample_count: int) -> int:
        first, end = self.end * self._step, self._source.catch_up(sample_count)
        if (count := (end - first - len(self._taps)) // self._step + 1) > 0:
            spans = self._source.spans(first, count, len(self._taps), self._step)
            self._append(np.vecdot(self._taps, spans))
        return self.end


class LowBand(Filtered):
    """The samples, low-pass filtered and decimated for the resonance and mode stages."""

    def __init__(self, samples: Samples, layout: Layout) -> None:
        cycle = layout.samples_per_cycle
        step = max(1, int(cycle / _SAMPLES_PER_CYCLE))
        taps = lowpass(2 / cycle, _STOP_HARMONIC / cycle).astype(np.float32)
        self.nominal_rate_hz = layout.rate_hz / step
        super().__init__(samples, taps, step, round(_KEPT_S * self.nominal_rate_hz))
