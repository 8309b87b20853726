"""Combines PPS pulses with NMEA sentences to give the UTC of any local time in one run."""

from collections import deque

from msgspec import Struct, structs

from firmware_interface.clock.arrivals import Arrivals
from firmware_interface.clock.fit import ClockFit, PulseTracker
from firmware_interface.clock.labels import SecondLabels
from firmware_interface.clock.nmea import SECONDS_PER_DAY, NmeaReader, StatedTime
from firmware_interface.readings import HostPulse, LocalPulse, LocalText, Timing
from waveform.timebase import NS_PER_S, ClockState, from_iso, to_iso

UNKNOWN_NS = 10**18  # the uncertainty of this computer's own clock, which may be years out
EARLIEST_SECOND = from_iso("2026-01-01T00:00:00Z") // NS_PER_S  # no true date precedes this code
WEEK_ROLLOVER_S = 1024 * 7 * SECONDS_PER_DAY

_QUORUM = 3  # sentences that must agree; more resist a wrong one, but lock later
_QUORUM_ON_HOST = 5  # a busy computer may be late with several sentences in a row
_HOLDOVER_AFTER_S = 1.5  # one pulse has been missed
_WORST_HOLDOVER_S = 1.0  # with a larger error bound, the pulses no longer tell the second
# With a larger error bound, a sentence could be paired with the wrong pulse.
_WORST_PAIRING_S = 0.05
_SILENCE_S = 5.0  # several missed seconds, so that one lost pulse or sentence is not reported
_SENTENCE_DELAY_S = 0.5  # the middle of the second in which a sentence arrives
_SENTENCE_UNCERTAINTY_NS = 2 * NS_PER_S  # allows for a sentence that is over a second late
_MISMATCHES_TO_REPORT = 10  # more than the votes that would have changed the label


class Estimate(Struct):
    """The UTC of a local time."""

    time_ns: int
    pace: float  # local seconds in one true second
    state: ClockState
    uncertainty_ns: int
    leap_uncertainty_ns: int = (
        0  # on top of the uncertainty, while a leap second cannot be ruled out
    )


class Timekeeper:
    def __init__(self, latency_s: float, week_rollovers: int = 0) -> None:
        self.arrivals = Arrivals()
        self.receiver = NmeaReader()
        self._latency_s = latency_s
        self._missed_s = week_rollovers * WEEK_ROLLOVER_S
        self._tracker = PulseTracker()
        self._quorum = _QUORUM
        self._labels = SecondLabels(self._quorum)
        self._received: deque[tuple[StatedTime, float]] = deque(maxlen=16)
        self._impossible_second: int | None = None
        self._pulse_s = self._sentence_s = -float("inf")

    def take(self, timing: Timing) -> None:
        if isinstance(timing, LocalPulse):
            self._take_pulse(timing.local_s, 0.0)
        elif isinstance(timing, LocalText):
            self._take_times(self.receiver.feed(timing.text), timing.local_s)
        elif isinstance(timing, HostPulse):
            if (local_s := self.arrivals.local_s(timing.host_ns)) is not None:
                self._take_pulse(local_s, self._latency_s)
        elif times := self.receiver.feed(timing.text):
            self._quorum = _QUORUM_ON_HOST
            local_s = self.arrivals.local_s(timing.host_ns)
            if local_s is not None:
                self._take_times(times, local_s)

    def estimate(self, local_s: float, span_s: float) -> Estimate:
        """The time at which a span begins, with a pace and a quality that hold for all of it."""
        if (fit := self._tracker.fit) and (estimate := self._by_pulses(fit, local_s, span_s)):
            return estimate
        pace = fit.pace(0.0) if fit else 1.0
        if (time_ns := self._by_sentences(local_s)) is not None:
            return Estimate(time_ns, pace, "unsynchronised", _SENTENCE_UNCERTAINTY_NS)
        return Estimate(self.arrivals.host_ns(local_s), pace, "unsynchronised", UNKNOWN_NS)

    def problems(self, local_s: float, running_s: float) -> list[str]:
        """What keeps the clock from locking, or threatens its lock."""
        found = []
        if running_s > _SILENCE_S and local_s - self._pulse_s > _SILENCE_S:
            found.append("No PPS pulses arrive; check the receiver's fix and the PPS wire.")
        elif self._pulses_are_erratic(local_s, running_s):
            found.append("The PPS pulses are not one second apart; check the wire for noise.")
        if self.receiver.has_fix is False:
            found.append("The GPS receiver has no fix; check that its antenna sees the sky.")
        elif running_s > _SILENCE_S and local_s - self._sentence_s > _SILENCE_S:
            found.append("No NMEA time arrives; check gps.nmea, gps.baud and that RMC is enabled.")
        if self._impossible_second is not None:
            day = to_iso(self._impossible_second * NS_PER_S)[:10]
            found.append(
                f"The GPS receiver gives the date {day}, which is past; "
                "if that is 1,024 weeks early, raise gps.week_rollovers by 1."
            )
        if self._labels.offset is not None and self._labels.mismatches >= _MISMATCHES_TO_REPORT:
            found.append("NMEA sentences come too late to confirm the second; raise gps.baud.")
        return found

    def _pulses_are_erratic(self, local_s: float, running_s: float) -> bool:
        fit = self._tracker.fit
        unused_s = fit.age_s(local_s) if fit else running_s
        return unused_s > 3 * _SILENCE_S and self.receiver.has_fix is not False

    def _take_pulse(self, local_s: float, bias_s: float) -> None:
        self._pulse_s = local_s
        if self.receiver.has_fix is False:  # many receivers pulse on, from their own crystal
            return
        numbering = self._tracker.numbering
        self._tracker.add(local_s, bias_s)
        if self._tracker.numbering != numbering:
            self._labels = SecondLabels(self._quorum)
            for stated, received_s in self._received:
                self._vote(stated, received_s)

    def _take_times(self, times: list[StatedTime], local_s: float) -> None:
        for stated in times:
            if not stated.has_fix:
                continue
            self._sentence_s = local_s
            if self._missed_s:
                stated = structs.replace(stated, second=stated.second + self._missed_s)
            is_possible = stated.second >= EARLIEST_SECOND
            self._impossible_second = None if is_possible else stated.second
            if is_possible:
                self._received.append((stated, local_s))
                self._vote(stated, local_s)

    def _vote(self, stated: StatedTime, local_s: float) -> None:
        if (fit := self._tracker.fit) is None:
            return
        age_s = fit.age_s(local_s)
        # Pulses that ended before the receiver had a fix may have marked nothing.
        is_trusted = self._labels.offset is not None or age_s < _HOLDOVER_AFTER_S
        if is_trusted and fit.bound_s(age_s) < _WORST_PAIRING_S + 2 * self._latency_s:
            self._labels.add(stated, local_s, fit)

    def _by_pulses(self, fit: ClockFit, local_s: float, span_s: float) -> Estimate | None:
        age_s = fit.age_s(local_s)
        offset = self._labels.offset_at(fit.pulse + age_s)
        bound_s = fit.bound_s(max(age_s + span_s, -age_s))
        if offset is None or bound_s > _WORST_HOLDOVER_S:
            return None
        second = fit.pulse + offset
        may_have_leapt = self._labels.may_have_leapt(second + age_s + span_s)
        return Estimate(
            second * NS_PER_S + round(age_s * NS_PER_S),
            fit.pace(age_s + span_s / 2),
            "holdover" if may_have_leapt or age_s > _HOLDOVER_AFTER_S else "locked",
            round(bound_s * NS_PER_S),
            NS_PER_S * may_have_leapt,
        )

    def _by_sentences(self, local_s: float) -> int | None:
        """Without pulses, sentences that agree still give the time to a second or so."""
        if (
            len(self._received) < (self._received.maxlen or 0)
            or local_s - self._received[-1][1] > 1000
        ):
            return None
        ahead_s = sorted(
            s.second + s.fraction_s + local_s - received_s for s, received_s in self._received
        )
        # The upper quartile: among the promptest, yet not one that is corrupt.
        return round((ahead_s[-len(ahead_s) // 4] + _SENTENCE_DELAY_S) * NS_PER_S)
