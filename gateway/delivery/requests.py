"""The locator's requests of the ring buffer, which are queued and answered between two blocks."""

import threading
from collections.abc import Iterator

from gateway.pipeline import Pipeline
from waveform.protocol.messages import ExcerptRequest, NoSamples, ReportRequest
from waveform.report import Report
from waveform.runtime.pacing import TokenBucket
from waveform.transients.excerpt import Excerpt

_MOST_WAITING = 64  # bounds the work that a flood of requests can cause
_ANSWERS_A_TURN = 4  # each costs about as much as a block
_TIMEOUT_S = 5.0  # for samples still to come; the detector waits no further ahead either
# At 8 kB each, excerpts then take no more of a metered link than reports do in an event storm.
EXCERPT_BURST = 50
_EXCERPTS_PER_MINUTE = 5

# An excerpt request comes back as it is when the ring buffer has moved on.
Answer = Report | NoSamples | Excerpt | ExcerptRequest


class PendingRequests:
    """One thread adds and another answers."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._deadlines_s: dict[ReportRequest | ExcerptRequest, float] = {}
        self._excerpts = TokenBucket(EXCERPT_BURST, _EXCERPTS_PER_MINUTE / 60)

    def add(self, request: ReportRequest | ExcerptRequest, now_s: float) -> bool:
        """False if too many are waiting, or have come of late. The locator will ask again."""
        with self._lock:
            if request in self._deadlines_s:
                return True
            if len(self._deadlines_s) >= _MOST_WAITING:
                return False
            if isinstance(request, ExcerptRequest) and not self._excerpts.take(now_s):
                return False
            self._deadlines_s[request] = now_s + _TIMEOUT_S
            return True

    def answers(self, pipeline: Pipeline, now_s: float) -> Iterator[Answer]:
        with self._lock:
            waiting = list(self._deadlines_s.items())
        answered = 0
        for request, deadline_s in waiting:
            if answer := _answer(pipeline, request, wait=now_s < deadline_s):
                with self._lock:
                    del self._deadlines_s[request]
                yield answer
                if (answered := answered + 1) == _ANSWERS_A_TURN:
                    return


def _answer(
    pipeline: Pipeline, request: ReportRequest | ExcerptRequest, *, wait: bool
) -> Answer | None:
    """None while its samples are still coming in."""
    if isinstance(request, ReportRequest):
        return pipeline.answer(request.instant_ns, wait=wait)
    if wait and pipeline.detector.is_filling(request.instant_ns):
        return None
    return pipeline.excerpt(request.instant_ns) or request
