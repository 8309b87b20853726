"""The rate limit that keeps an event storm from using up the link and the SD card."""

from collections import defaultdict

from waveform.protocol.messages import Finding
from waveform.report import EventEnd, Report
from waveform.runtime.pacing import TokenBucket

_REMEMBERED = 256  # open findings; bounds the memory taken by those that never end


class RateLimiter:
    """Each kind has its own allowance, so a chattering load cannot hide a fault.

    An end is admitted if and only if its beginning was. So no alarm stays open because its
    clearing was dropped, and no end arrives alone.
    """

    def __init__(self, burst: int, per_minute: float) -> None:
        self._buckets: dict[str, TokenBucket] = defaultdict(
            lambda: TokenBucket(burst, per_minute / 60)
        )
        self._begun: dict[str | int, bool] = {}

    def admits(self, finding: Finding, now_s: float) -> bool:
        key: str | int
        match finding:
            case Report(triggered=False):
                return self._buckets["answer"].take(now_s)
            case Report():
                kind, key, lasts = str(finding.kind), finding.onset_ns, finding.duration_s is None
            case EventEnd():
                kind, key, lasts = "end", finding.onset_ns, False
            case _:
                kind, key, lasts = type(finding).__name__, finding.key, not finding.final
        admitted = self._begun.pop(key) if key in self._begun else self._buckets[kind].take(now_s)
        if lasts:
            self._remember(key, admitted)
        return admitted

    def _remember(self, key: str | int, admitted: bool) -> None:
        self._begun[key] = admitted
        if len(self._begun) > _REMEMBERED:
            del self._begun[next(iter(self._begun))]
