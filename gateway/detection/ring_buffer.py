"""The last minute of samples, with their times."""

from bisect import bisect_right
from collections import deque
from typing import NamedTuple

import numpy as np

from waveform.arrays import Floats
from waveform.signals import Block
from waveform.timebase import ClockQuality, to_ns, to_seconds


class _Stamp(NamedTuple):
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
        self._stamps: deque[_Stamp] = deque()
        self.end = 0

    @property
    def oldest(self) -> int:
        return max(0, self.end - self._capacity)

    def append(self, block: Block, *, after_gap: bool) -> None:
        """Store a block, which must be shorter than the ring."""
        run_start = self.end if after_gap or not self._stamps else self._stamps[-1].run_start
        self._stamps.append(_Stamp(self.end, block.start_ns, block.rate_hz, block.clock, run_start))
        count, offset = block.samples.shape[1], self.end % self._capacity
        fits = min(count, self._capacity - offset)
        self._samples[:, offset : offset + fits] = block.samples[:, :fits]
        if fits < count:
            self._samples[:, : count - fits] = block.samples[:, fits:]
        self.end += count
        while len(self._stamps) > 1 and self._stamps[1].position <= self.oldest:
            self._stamps.popleft()

    def samples(self, first: int, end: int) -> Floats:
        """Possibly a view, valid until the next `append`."""
        start = first % self._capacity
        stop = start + end - first
        if stop <= self._capacity:
            return self._samples[:, start:stop]
        return np.hstack([self._samples[:, start:], self._samples[:, : stop - self._capacity]])

    def around(self, position: int, before: int, after: int) -> Block:
        """A copy of as much as its run holds round a position, timed as that position was."""
        run_start, run_end = self.run_around(position)
        first, end = max(run_start, position - before), min(run_end, position + after)
        stamp = self._stamp_at(position)
        start_ns = stamp.start_ns + to_ns((first - stamp.position) / stamp.rate_hz)
        return Block(first, start_ns, stamp.rate_hz, self.samples(first, end).copy(), stamp.clock)

    def run_around(self, position: int) -> tuple[int, int]:
        start = self._stamp_at(position).run_start
        later = bisect_right(self._stamps, start, key=lambda stamp: stamp.run_start)
        end = self._stamps[later].position if later < len(self._stamps) else self.end
        return max(start, self.oldest), end

    def position_at(self, instant_ns: int) -> int | None:
        """The nearest sample, past `end` for an instant yet to come; None if it is not held."""
        end = self.end
        # Newest first: after the clock has stepped back, the later labels are the better ones.
        for stamp in reversed(self._stamps):
            offset = round(to_seconds(instant_ns - stamp.start_ns) * stamp.rate_hz)
            position = stamp.position + offset
            if offset >= 0 and (position < end or end == self.end):
                return position if position >= self.oldest else None
            end = stamp.position
        return None

    def _stamp_at(self, position: int) -> _Stamp:
        index = bisect_right(self._stamps, position, key=lambda stamp: stamp.position)
        return self._stamps[max(0, index - 1)]
