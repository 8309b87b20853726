"""Relates this computer's clock to the converter's, from the times at which samples arrive."""

from collections import deque

from waveform.timebase import NS_PER_S

_REMEMBERED_ARRIVALS = 48
_CLOCK_DIFFERENCE = 200e-6


class Arrivals:
    """A sample never arrives before it is taken, so the promptest arrival is nearest the truth."""

    def __init__(self) -> None:
        self._marks: deque[tuple[float, int]] = deque(maxlen=_REMEMBERED_ARRIVALS)

    def add(self, local_s: float, host_ns: int) -> None:
        self._marks.append((local_s, host_ns))

    def forget(self) -> None:
        self._marks.clear()

    def local_s(self, host_ns: int) -> float | None:
        """The latest local time that had certainly been reached at a host time."""
        spans = ((local_s, (host_ns - mark_ns) / NS_PER_S) for local_s, mark_ns in self._marks)
        reached = (local_s + span_s - _CLOCK_DIFFERENCE * abs(span_s) for local_s, span_s in spans)
        return max(reached, default=None)

    def host_ns(self, local_s: float) -> int:
        return min(
            mark_ns + round((local_s - mark_s) * NS_PER_S) for mark_s, mark_ns in self._marks
        )
