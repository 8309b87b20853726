"""When to send which outbox entry. Pure logic: the caller brings the time and does the sending."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from waveform.runtime.pacing import BackOff

WINDOW = 32  # entries in flight: more drain a backlog faster, but queue up on a slow link
CANDIDATES = 8 * WINDOW  # so that a few which the locator never accepts do not hold up the rest
_FIRST_WAIT_S = 2.0  # allows for a cellular round trip and the locator's commit
LONGEST_WAIT_S = 60.0  # the cost of probing in an outage, against the delay once it ends
_BACK_OFF = BackOff(_FIRST_WAIT_S, LONGEST_WAIT_S)


@dataclass
class _Attempt:
    sent_s: float
    count: int
    is_probe: bool

    def is_in_flight(self, now_s: float) -> bool:
        return now_s < self.sent_s + _FIRST_WAIT_S

    def is_due(self, now_s: float) -> bool:
        return now_s >= self.sent_s + _BACK_OFF.pause_s(self.count)


class SendWindow:
    """Keeps a window of entries in flight, and repeats each until it is acknowledged.

    While the locator is silent, one entry at a time probes for it, ever more rarely. An outage
    then costs a metered link about a kilobyte a minute, however long the backlog.
    """

    def __init__(self) -> None:
        self._attempts: dict[bytes, _Attempt] = {}
        self._unanswered_since_s: float | None = None
        self._probes = 0
        self._next_probe_s = 0.0

    def choose(self, candidates: Sequence[bytes], now_s: float) -> list[bytes]:
        """Of the first ids in the outbox, those to send now."""
        self._attempts = {i: self._attempts[i] for i in candidates if i in self._attempts}
        if not candidates:
            self._unanswered_since_s = None
        room = WINDOW - sum(attempt.is_in_flight(now_s) for attempt in self._attempts.values())
        if self.silence_s(now_s) < _FIRST_WAIT_S:
            due = [
                i for i in candidates if i not in self._attempts or self._attempts[i].is_due(now_s)
            ]
            return due[: max(0, room)]
        if candidates and room > 0 and now_s >= self._next_probe_s:
            return [min(candidates, key=self.times_sent)]
        return []

    def note_sent(self, identity: bytes, now_s: float) -> None:
        is_probe = self.silence_s(now_s) >= _FIRST_WAIT_S
        self._attempts[identity] = _Attempt(now_s, self.times_sent(identity) + 1, is_probe)
        if self._unanswered_since_s is None:
            self._unanswered_since_s = now_s
        if is_probe:
            self._probes += 1
            self._next_probe_s = now_s + _BACK_OFF.pause_s(self._probes)

    def note_acknowledged(self, ids: Iterable[bytes], now_s: float) -> None:
        for identity in ids:
            self._attempts.pop(identity, None)
        for attempt in self._attempts.values():
            if attempt.is_probe and not attempt.is_in_flight(now_s):
                attempt.sent_s = -math.inf  # the locator was away, so resend without back-off
        self._unanswered_since_s = now_s if self._attempts else None
        self._probes = 0
        self.probe_now()

    def note_congestion(self, now_s: float) -> None:
        """The broker has not yet got all that we sent, so no answer can be late yet."""
        for attempt in self._attempts.values():
            if attempt.is_in_flight(now_s):
                attempt.sent_s = now_s
        if self.silence_s(now_s) >= _FIRST_WAIT_S:
            self._next_probe_s = max(self._next_probe_s, now_s + _FIRST_WAIT_S)
        elif self._unanswered_since_s is not None:
            self._unanswered_since_s = now_s

    def note_new_connection(self) -> None:
        """What was in flight on the old connection is lost, and due again."""
        for attempt in self._attempts.values():
            attempt.sent_s = -math.inf
        self.probe_now()

    def probe_now(self) -> None:
        """Skip the back-off, as there is a new finding or a sign that the locator is back."""
        self._next_probe_s = 0.0

    def silence_s(self, now_s: float) -> float:
        """For how long an acknowledgement has been awaited."""
        return 0.0 if self._unanswered_since_s is None else now_s - self._unanswered_since_s

    def times_sent(self, identity: bytes) -> int:
        return self._attempts[identity].count if identity in self._attempts else 0
