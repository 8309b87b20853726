"""Numbers the scans of an IIO buffer, which carry no index and are dropped silently.

Only their time stamps show a loss. A busy kernel makes one stamp late and then catches up, but
a lost scan makes all that follow late, so what counts is the least lateness of the next few.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from waveform.arrays import Integers
from waveform.timebase import NS_PER_S

LOOKAHEAD_SCANS = 32  # more ride out a longer kernel delay, but hold samples back longer
_MOST_COUNTABLE_SCANS = 1_000  # over more, the two clocks may differ by half a scan


class Stretch(NamedTuple):
    """Scans with none lost between them."""

    scans: slice
    first_index: int
    end_ns: int  # the last one's stamp, without the kernel's passing delays
    follows_loss: bool
    begins_run: bool  # its indices say nothing of the time since the last stretch


class ScanIndexer:
    def __init__(self, rate_hz: float) -> None:
        self._period_ns = NS_PER_S / rate_hz
        self._end_index = 0
        self._latest_ns: int | None = None

    def stretches(self, stamps_ns: Integers) -> Iterator[Stretch]:
        """Number all but the last `LOOKAHEAD_SCANS`, which must begin the next call."""
        is_first = self._latest_ns is None
        origin_ns = int(stamps_ns[0]) if self._latest_ns is None else self._latest_ns
        due_ns = np.arange(1, len(stamps_ns) + 1) * self._period_ns
        late_ns = sliding_window_view(stamps_ns - origin_ns - due_ns, LOOKAHEAD_SCANS + 1).min(1)
        behind = np.rint((late_ns - late_ns[0] * is_first) / self._period_ns).astype(np.int64)
        lost = np.diff(behind, prepend=0)
        for first, end in pairwise(sorted({0, *np.flatnonzero(lost).tolist(), len(lost)})):
            is_countable = 0 <= lost[first] <= _MOST_COUNTABLE_SCANS
            first_index = self._end_index + (int(lost[first]) if is_countable else 0)
            self._end_index = first_index + end - first
            self._latest_ns = end_ns = origin_ns + round(due_ns[end - 1] + late_ns[end - 1])
            begins_run = not is_countable or (is_first and first == 0)
            yield Stretch(slice(first, end), first_index, end_ns, bool(lost[first] > 0), begins_run)
