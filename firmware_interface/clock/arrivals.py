"""Relates this computer's clock to the ADC's, from the times at which samples arrive."""

from collections import deque

from waveform.timebase import NS_PER_S

_REMEMBERED_ARRIVALS = 48  # about 5 s of blocks: likely to hold a prompt one, with little drift
_CLOCK_DIFFERENCE = 200e-6  # allowed between the two crystals: 100 ppm each


class Arrivals:
    """A sample never arrives before it is taken, so the promptest arrival is nearest the truth."""

    def __init__(self) -> None:
        self._arrivals: deque[tuple[float, int]] = deque(maxlen=_REMEMBERED_ARRIVALS)

    def add(self, local_s: float, host_ns: int) -> None:
        self._arrivals.append((local_s, host_ns))

    def forget(self) -> None:
        self._arrivals.clear()

    def local_s(self, host_ns: int) -> float | None:
        """The latest local time that had certainly been reached at a host time."""
        spans = (
            (local_s, (host_ns - arrived_ns) / NS_PER_S) for local_s, arrived_ns in self._arrivals
        )
        reached = (local_s + span_s - _CLOCK_DIFFERENCE * abs(span_s) for local_s, span_s in spans)
        return max(reached, default=None)

    def host_ns(self, local_s: float) -> int:
        return min(
            arrived_ns + round((local_s - sampled_s) * NS_PER_S)
            for sampled_s, arrived_ns in self._arrivals
        )
