"""A ring buffer of the latest samples, a minute by default, with their times."""

from bisect import bisect_right
from collections import deque
from typing import NamedTuple

import numpy as np

from waveform.arrays import Floats
from waveform.signals import Block
from waveform.timebase import ClockQuality, to_ns, to_seconds


class _BlockTiming(NamedTuple):
    """The timing of one stored block, and where its gapless run of blocks began."""

    position: int
    start_ns: int
    rate_hz: float
    clock: ClockQuality
    run_start: int


class RingBuffer:
    """Samples addressed by position: the count of samples stored before them.

    Positions run on across a gap, so readers keep within one run; `run_around` gives its bounds.
    """

    def __init__(self, channel_count: int, capacity: int) -> None:
        # Written now, unlike np.zeros, so the sample loop never waits for the kernel to find pages.
        self._samples = np.full((channel_count, capacity), 0, np.float32)
        self._capacity = capacity
        self._timings: deque[_BlockTiming] = deque()
        self.end = 0

    @property
    def oldest(self) -> int:
        return max(0, self.end - self._capacity)

    def append(self, block: Block, *, after_gap: bool) -> None:
        """Store a block, which must be shorter than the ring buffer."""
        run_start = self.end if after_gap or not self._timings else self._timings[-1].run_start
        self._timings.append(
            _BlockTiming(self.end, block.start_ns, block.rate_hz, block.clock, run_start)
        )
        count, offset = block.samples.shape[1], self.end % self._capacity
        fits = min(count, self._capacity - offset)
        self._samples[:, offset : offset + fits] = block.samples[:, :fits]
        if fits < count:
            self._samples[:, : count - fits] = block.samples[:, fits:]
        self.end += count
        while len(self._timings) > 1 and self._timings[1].position <= self.oldest:
            self._timings.popleft()

    def samples(self, first: int, end: int) -> Floats:
        """Possibly a view, valid until the next `append`."""
        start = first % self._capacity
        stop = start + end - first
        if stop <= self._capacity:
            return self._samples[:, start:stop]
        return np.hstack([self._samples[:, start:], self._samples[:, : stop - self._capacity]])

    def around(self, position: int, before: int, after: int) -> Block:
        """Copy the samples around a position, within its gapless run, using its block's timing."""
        run_start, run_end = self.run_around(position)
        first, end = max(run_start, position - before), min(run_end, position + after)
        timing = self._timing_at(position)
        start_ns = timing.start_ns + to_ns((first - timing.position) / timing.rate_hz)
        return Block(first, start_ns, timing.rate_hz, self.samples(first, end).copy(), timing.clock)

    def run_around(self, position: int) -> tuple[int, int]:
        start = self._timing_at(position).run_start
        later = bisect_right(self._timings, start, key=lambda timing: timing.run_start)
        end = self._timings[later].position if later < len(self._timings) else self.end
        return max(start, self.oldest), end

    def position_at(self, instant_ns: int) -> int | None:
        """The nearest sample, past `end` for an instant yet to come; None if it is not held."""
        end = self.end
        # Newest first: after the clock has stepped back, the later labels are the better ones.
        for timing in reversed(self._timings):
            offset = round(to_seconds(instant_ns - timing.start_ns) * timing.rate_hz)
            position = timing.position + offset
            if offset >= 0 and (position < end or end == self.end):
                return position if position >= self.oldest else None
            end = timing.position
        return None

    def _timing_at(self, position: int) -> _BlockTiming:
        index = bisect_right(self._timings, position, key=lambda timing: timing.position)
        return self._timings[max(0, index - 1)]
