"""The locator's report requests, which are queued and answered between two blocks."""

import threading
from collections.abc import Iterator

from gateway.pipeline import Pipeline
from waveform.protocol.messages import NoSamples
from waveform.report import Report

_MOST_WAITING = 64  # bounds the work that a flood of requests can cause
_ANSWERS_A_TURN = 4  # each costs about as much as a block
_TIMEOUT_S = 5.0  # for samples still to come; the detector waits no further ahead either


class PendingRequests:
    """One thread adds and another answers."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._deadlines_s: dict[int, float] = {}

    def add(self, instant_ns: int, now_s: float) -> bool:
        """False if too many are waiting. The locator will ask again."""
        with self._lock:
            if len(self._deadlines_s) < _MOST_WAITING:
                self._deadlines_s.setdefault(instant_ns, now_s + _TIMEOUT_S)
            return instant_ns in self._deadlines_s

    def answers(self, pipeline: Pipeline, now_s: float) -> Iterator[Report | NoSamples]:
        with self._lock:
            waiting = list(self._deadlines_s.items())
        answered = 0
        for instant_ns, deadline_s in waiting:
            if answer := pipeline.answer(instant_ns, wait=now_s < deadline_s):
                with self._lock:
                    del self._deadlines_s[instant_ns]
                yield answer
                if (answered := answered + 1) == _ANSWERS_A_TURN:
                    return
