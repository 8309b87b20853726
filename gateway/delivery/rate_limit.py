"""The rate limit that keeps an event storm from using up the link and the SD card."""

from collections import defaultdict

from waveform.protocol.alarms import LastingFinding, is_alarm
from waveform.protocol.messages import Finding
from waveform.report import EventEnd, Report
from waveform.runtime.pacing import TokenBucket

_REMEMBERED = 256  # open findings; bounds the memory taken by those that never end


class RateLimiter:
    """Each category has its own allowance, and so have alarms: no storm can hide a fault.

    An end is admitted if and only if its beginning was. So no alarm stays open because its
    clearing was dropped, no step of a reported fault is lost, and no end arrives alone.
    """

    def __init__(self, burst: int, per_minute: float) -> None:
        self._buckets: dict[str, TokenBucket] = defaultdict(
            lambda: TokenBucket(burst, per_minute / 60)
        )
        self._begun: dict[str | int, bool] = {}

    def admits(self, finding: Finding, now_s: float) -> bool:
        match finding:
            case Report(triggered=False):
                return self._buckets["answer"].take(now_s)
            case Report():
                admitted = self._buckets[finding.category or finding.kind].take(now_s)
                if not admitted:  # only these, so that no storm can make it forget a fault
                    self._remember(finding.onset_ns, admitted)
                return admitted
            case EventEnd():
                return self._begun.get(finding.onset_ns, True)
        key, bucket = finding.key, self._buckets[f"{type(finding).__name__} {is_alarm(finding)}"]
        was_admitted = self._begun.pop(key, None)
        if was_admitted is None and isinstance(finding, LastingFinding) and finding.revision:
            was_admitted = True  # before a restart
        # What was dropped may have become an alarm since.
        is_news = was_admitted is None or (
            not was_admitted and is_alarm(finding) and not finding.final
        )
        admitted = bucket.take(now_s) if is_news else bool(was_admitted)
        if not finding.final:
            self._remember(key, admitted)
        return admitted

    def _remember(self, key: str | int, admitted: bool) -> None:
        self._begun[key] = admitted
        if len(self._begun) > _REMEMBERED:
            del self._begun[next(iter(self._begun))]
