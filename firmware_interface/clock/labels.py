"""Decides which second of UTC each pulse begins.

A sentence names the pulse just past. It can be late by any amount but never early, so the
promptest sentences are the ones to believe, and a label once set is carried on by counting.
"""

import math
from calendar import timegm
from collections import deque
from time import gmtime
from typing import NamedTuple

from firmware_interface.clock.fit import ClockFit
from firmware_interface.clock.nmea import StatedTime

_EARLY_S = 0.1  # how early a sentence may seem, since its arrival is only estimated
_REMEMBERED_VOTES = 8  # also how many must agree to move the label back; fewer trust late ones
_SAME_DELAY_S = 0.1  # allowed for the variation of a receiver's usual delay


class _Vote(NamedTuple):
    offset: int  # the UTC second of a pulse, less its number
    delay_s: float  # from that pulse to the sentence


class SecondLabels:
    """The labels of one numbering of the pulses, set once a quorum of sentences agrees."""

    def __init__(self, quorum: int) -> None:
        self.offset: int | None = None
        self._quorum = quorum
        self.mismatches = 0  # sentences in a row that disagree with the label
        self._votes: deque[_Vote] = deque(maxlen=_REMEMBERED_VOTES)
        self._usual_delays_s: deque[float] = deque(maxlen=_REMEMBERED_VOTES)
        self._latest_second: int | None = None
        self._pulse_after_leap: int | None = None
        self._next_possible_leap = 0

    def add(self, stated: StatedTime, local_s: float, fit: ClockFit) -> None:
        """Take a trusted sentence that had arrived at a local time."""
        if stated.is_leap_second:
            self._insert_leap_second(stated.second)
        elif stated.second != self._latest_second:  # the first sentence of a second is promptest
            self._latest_second = stated.second
            age_s = fit.age_s(local_s) - stated.fraction_s
            seconds = math.floor(age_s + _EARLY_S)
            self._count(_Vote(stated.second - fit.pulse - seconds, age_s - seconds), stated.second)

    def offset_at(self, pulse: float) -> int | None:
        """What to add to a pulse's number, which may be fractional, to get UTC."""
        if self.offset is None or self._pulse_after_leap is None:
            return self.offset
        return self.offset + (pulse < self._pulse_after_leap)

    def may_have_leapt(self, second: float) -> bool:
        """NMEA gives no warning of a leap second, so one is possible until a sentence denies it."""
        return second >= self._next_possible_leap - 1

    def _count(self, vote: _Vote, second: int) -> None:
        self._votes.append(vote)
        if vote.offset != self.offset and not self._is_convincing(vote, second):
            self.mismatches += 1
            return
        if vote.offset != self.offset:
            self.offset, self._pulse_after_leap, self._next_possible_leap = vote.offset, None, 0
            self._usual_delays_s.clear()
            self._usual_delays_s.extend(v.delay_s for v in self._votes if v.offset == vote.offset)
            self._votes.clear()
        self.mismatches = 0
        self._usual_delays_s.append(vote.delay_s)
        if second > self._next_possible_leap:
            self._next_possible_leap = _next_half_year(second - 1)

    def _is_convincing(self, vote: _Vote, second: int) -> bool:
        offsets = [earlier.offset for earlier in self._votes]
        if self.offset is None or vote.offset > self.offset:
            return offsets.count(vote.offset) >= self._quorum and vote.offset + 1 not in offsets
        # An earlier label is what late sentences give too. Only a receiver that has corrected its
        # time gives it time after time with its usual delay.
        needed = self._quorum if self.may_have_leapt(second) else _REMEMBERED_VOTES
        delay_s = min(earlier.delay_s for earlier in list(self._votes)[-needed:])
        is_usual = abs(delay_s - min(self._usual_delays_s)) <= _SAME_DELAY_S
        return is_usual and offsets[-needed:] == [vote.offset] * needed

    def _insert_leap_second(self, midnight: int) -> None:
        if midnight == self._latest_second:
            return
        self._latest_second = midnight
        self._votes.clear()
        if self.offset is not None:
            self.offset -= 1
            self._pulse_after_leap = midnight - self.offset
            self._next_possible_leap = midnight


def _next_half_year(second: int) -> int:
    """The next 1 January or 1 July, before which every leap second so far has come."""
    year, month = gmtime(second)[:2]
    return timegm((year, 7, 1, 0, 0, 0) if month < 7 else (year + 1, 1, 1, 0, 0, 0))
