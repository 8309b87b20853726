"""The counts in a heartbeat, and what the recent ones mean to an operator."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Literal

Count = Literal[
    "events",
    "findings_acknowledged",
    "findings_resent",
    "findings_suppressed",
    "findings_evicted",
    "findings_dropped",
    "outboxes_set_aside",
    "records_evicted",
    "records_skipped",
    "requests_dropped",
    "messages_refused",
]

_RECENT_S = 3_600.0
_TROUBLE: dict[Count, str] = {
    "findings_suppressed": "an event storm passed the rate limit; some findings were only counted",
    "findings_evicted": "the outbox is full; its least valuable findings were dropped",
    "findings_dropped": "the disk stalled; some findings never reached the outbox",
    "outboxes_set_aside": "a damaged outbox was set aside; the findings that were whole are kept",
    "records_skipped": "some events' waveforms were not kept",
    "messages_refused": "malformed messages came from the broker",
}


class Tally:
    """Shared by all threads."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._counts: Counter[str] = Counter()
        self._latest_s: dict[Count, float] = {}

    def add(self, name: Count, amount: int = 1) -> None:
        if amount:
            with self._lock:
                self._counts[name] += amount
                self._latest_s[name] = self._clock()

    def counts(self) -> dict[str, int]:
        with self._lock:
            return dict(self._counts)

    def problems(self) -> list[str]:
        """What went wrong within the last hour."""
        since_s = self._clock() - _RECENT_S
        return [
            text for name, text in _TROUBLE.items() if self._latest_s.get(name, since_s) > since_s
        ]
