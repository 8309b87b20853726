"""Makes one event of a high-impedance fault, from what the fast and the slow detector see of it.

Such a fault triggers the fast detector again and again, or never, and a window of twelve cycles
may show it as load switching. So each event that could be a strike or a pause of an arc is sifted:

    the first on its phase          is reported at once
    one that follows within 5 s     is held back for as long, in case it proves to be the same fault
    one during a known fault        is dropped

When either detector names the fault, the event that began it is revised. If there was none, the
fault is reported at its sharpest strike. It is never said to have cleared by itself, as a conductor
that has stopped arcing may still be live.
"""

import cmath
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Final

import msgspec
import numpy as np

from gateway.detection.arcing import Arcing, ArcingDetector
from gateway.detection.detector import Detector
from gateway.detection.naming import Account
from gateway.detection.settings import DetectorSettings
from gateway.detection.tracker import Detection
from waveform.events import EventWindow, is_fault, plain_steps
from waveform.phasors.cycles import cycle_phasors
from waveform.report import EventEnd
from waveform.signals import PHASES, Block, Layout, Phase
from waveform.timebase import to_seconds

_Found = list[Detection | EventEnd]

_CATEGORY: Final = "high_impedance_fault"
_CONFIDENCE = 0.9  # of the slow detector; not calibrated
_HOLD_S = 5.0  # the slow detector seldom needs longer, and the shortest ring buffer has 6 s
_LEAD_S = 3.0  # an arc's first strike may come so long before its flutter shows
_LONGEST_PAUSE_S = 120.0  # after that, arcing on the phase is another fault
_REMEMBERED = 16  # events of a phase, so that memory stays flat
# The fast detector counts its revisions from 0. Its word that a breaker has acted comes last.
_FIRST_REVISION, _BREAKER_REVISION = 1000, 2000
_BREAKER_OUTCOMES = ("tripped", "reclosed", "reclose_failed")

_MOST_ARC_A = 100.0  # RMS; the IEEE PSRC's report of 1996 puts such faults at up to about this
_MOST_OF_LOAD = 0.5  # or this share of a heavier load, which no relay would see either
_ONE_PHASE = 0.4  # the others' added current over its own
_STEADY_VOLTAGE = 0.1  # a larger change is a sag, or a displaced neutral
_RESISTIVE_RAD = math.radians(50)  # motors, welders and capacitors lie further from the voltage


@dataclass
class _Event:
    """One of the fast detector's, with what has been said of it since."""

    detection: Detection
    onset: int  # in the ring buffer, as are all positions here
    end: EventEnd | None = None

    @property
    def onset_ns(self) -> int:
        return self.detection.window.onset_ns

    @property
    def category(self) -> str:
        return (self.end and self.end.category) or self.detection.account.category

    @property
    def outcome(self) -> str | None:
        return (self.end and self.end.outcome) or self.detection.account.outcome

    def whole(self) -> _Found:
        return [self.detection, self.end] if self.end else [self.detection]


@dataclass
class _Fault:
    event: _Event
    last_seen: int
    confidence: float | None = None  # in the last word from here; None: the fast detector's stands
    revision: int = _FIRST_REVISION
    dropped: _Event | None = None  # the latest, which a breaker may yet follow


@dataclass
class _PhaseState:
    reported: deque[_Event] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))
    held: deque[_Event] = field(default_factory=deque)
    fault: _Fault | None = None
    other_fault: _Fault | None = None  # such as a broken conductor, which explains any arcing


class HighImpedanceStage:
    """Stands in front of the fast detector, and feeds it."""

    def __init__(self, layout: Layout, settings: DetectorSettings, detector: Detector) -> None:
        self._detector, self._ring, self._rate_hz = detector, detector.ring, layout.rate_hz
        self._arcing = ArcingDetector(layout, settings, self._ring)
        self._states = {phase: _PhaseState() for phase in PHASES}
        self._next_index: int | None = None

    def feed(self, block: Block) -> _Found:
        found = [] if self._next_index in (None, block.first_index) else self._end_run()
        self._next_index = block.end_index
        # Cut where the slow detector is due, so that block sizes cannot change who is first.
        first = block.first_index
        while (end := first + self._arcing.due - self._ring.end) <= block.end_index:
            found += self._sift(self._detector.feed(block.between(first, end)))
            found += self._take_arcing(self._arcing.advance()) + self._review()
            first = end
        if first < block.end_index:
            rest = block if first == block.first_index else block.between(first, block.end_index)
            found += self._sift(self._detector.feed(rest))
        return found

    def finish(self) -> _Found:
        found = self._sift(self._detector.finish()) + self._end_run()
        return found + self._review(final=True)

    def _end_run(self) -> _Found:
        return self._take_arcing(self._arcing.advance(final=True))

    def _sift(self, found: _Found) -> _Found:
        sifted: _Found = []
        for item in found:
            sifted += self._take_end(item) if isinstance(item, EventEnd) else self._take_event(item)
        return sifted

    def _take_event(self, detection: Detection) -> _Found:
        onset = self._ring.position_at(detection.window.onset_ns)
        event = _Event(detection, self._ring.end if onset is None else onset)
        phase = _phase_of_arc(detection)
        if phase is None:
            for name, state in self._states.items():
                if is_fault(event.category) and name in detection.phases:
                    state.other_fault = _Fault(event, event.onset)
            return [detection]

        state, is_named = self._states[phase], event.category == _CATEGORY
        if fault := state.fault:
            fault.dropped = event
            if not is_fault(event.category):
                return []
            fault.last_seen = max(fault.last_seen, event.onset)
            return self._revise(fault, phase, event.onset_ns, 0.0)
        latest = state.held or state.reported
        follows = bool(latest) and self._seconds(latest[-1].onset, event.onset) < _HOLD_S
        if is_named:
            first = self._first_strike(state, event.onset) if follows else None
            state.fault = _Fault(first or event, event.onset, dropped=first and event)
            if first is None:
                return [*self._release(state, math.inf), detection]
            state.held.clear()
            return self._revise(state.fault, phase, event.onset_ns, detection.account.confidence)
        (state.held if follows else state.reported).append(event)
        return [] if follows else [detection]

    def _take_end(self, end: EventEnd) -> _Found:
        by_breaker = end.outcome in _BREAKER_OUTCOMES
        for state in self._states.values():
            for event in _events_of(state):
                if event.onset_ns == end.onset_ns:
                    event.end = end
            if any(event.end is end for event in state.held):
                return self._release(state, math.inf) if by_breaker else []
            fault = state.fault
            if fault and fault.dropped and fault.dropped.end is end:
                if not by_breaker:
                    return []
                state.fault = None
                return fault.dropped.whole()
            if fault and fault.event.end is end and fault.confidence is not None:
                if not by_breaker:
                    return []
                last_word = msgspec.structs.replace(
                    end,
                    revision=_BREAKER_REVISION + end.revision,
                    kind=_CATEGORY,
                    category=_CATEGORY,
                    confidence=fault.confidence,
                )
                return [last_word]
        return [end]

    def _take_arcing(self, steps: list[Arcing]) -> _Found:
        found: _Found = []
        for arcing in steps:
            state = self._states[arcing.phase]
            if (other := state.other_fault) and other.event.outcome == "lasting":
                other.last_seen = arcing.end
                continue
            if state.fault and state.fault.event.outcome in _BREAKER_OUTCOMES:
                state.fault = None
            if state.fault is None:
                if first := self._first_strike(state, arcing.since):
                    state.fault = _Fault(first, arcing.end)
                elif first := self._event_at_strike(arcing):
                    state.fault = _Fault(first, arcing.end, _CONFIDENCE)
                    found.append(first.detection)
                else:
                    continue
                state.fault.dropped = state.held[-1] if state.held else None
                state.held.clear()
            state.fault.last_seen = arcing.end
            now_ns = self._ring.around(arcing.end - 1, 0, 1).start_ns
            found += self._revise(state.fault, arcing.phase, now_ns, _CONFIDENCE)
        return found

    def _first_strike(self, state: _PhaseState, since: int) -> _Event | None:
        """The event to revise: one that was called a fault, or else the first of those lately."""
        faults = [
            event
            for event in state.reported
            if is_fault(event.category) and self._seconds(event.onset, since) < _LONGEST_PAUSE_S
        ]
        if state.held:  # then the event that they followed was a strike too
            since = min(since, state.reported[-1].onset)
        recent = [event for event in state.reported if self._seconds(event.onset, since) < _LEAD_S]
        return next(iter(faults[-1:] + recent), None)

    def _event_at_strike(self, arcing: Arcing) -> _Event | None:
        detection = self._detector.detection_at(self._ring.around(arcing.strike, 0, 1).start_ns)
        if detection is None:
            return None
        account = Account(_CATEGORY, _CONFIDENCE, arcing.phase, None, "lasting")
        return _Event(replace(detection, account=account), arcing.strike)

    def _revise(self, fault: _Fault, phase: str, now_ns: int, confidence: float) -> _Found:
        """Say that the event is this fault and lasts, unless that has been said as surely."""
        event = fault.event
        if event.category == _CATEGORY:
            confidence = max(confidence, event.detection.account.confidence)
        if event.outcome in _BREAKER_OUTCOMES or confidence <= (fault.confidence or -1.0):
            return []
        fault.confidence, fault.revision = confidence, fault.revision + 1
        so_far_s = max(0.0, to_seconds(now_ns - event.onset_ns))
        steps = plain_steps("lasting", None, phase)
        end = EventEnd(event.onset_ns, so_far_s, fault.revision, _CATEGORY, confidence, phase)
        return [msgspec.structs.replace(end, category=_CATEGORY, outcome="lasting", steps=steps)]

    def _review(self, *, final: bool = False) -> _Found:
        """Let go of what has been held, or has been quiet, for long enough."""
        found: _Found = []
        now = self._ring.end
        for state in self._states.values():
            # A step early, as the next review would come too late.
            found += self._release(
                state, math.inf if final else now - (_HOLD_S - 0.6) * self._rate_hz
            )
            if state.fault and self._seconds(state.fault.last_seen, now) > _LONGEST_PAUSE_S:
                state.fault = None
            other = state.other_fault
            if other and self._seconds(other.last_seen, now) > _LONGEST_PAUSE_S:
                state.other_fault = None
        return found

    def _release(self, state: _PhaseState, before: float) -> _Found:
        found: _Found = []
        while state.held and state.held[0].onset < before:
            state.reported.append(state.held.popleft())
            found += state.reported[-1].whole()
        return found

    def _seconds(self, first: int, end: int) -> float:
        return (end - first) / self._rate_hz


def _events_of(state: _PhaseState) -> Iterator[_Event]:
    yield from state.reported
    yield from state.held
    for fault in filter(None, (state.fault, state.other_fault)):
        yield from filter(None, (fault.event, fault.dropped))


def _phase_of_arc(detection: Detection) -> Phase | None:
    """The phase on which the event could be a strike or a pause of a high-impedance fault."""
    account = detection.account
    if (
        account.category in ("open_conductor", "earth_fault")
        or account.outcome in _BREAKER_OUTCOMES
    ):
        return None
    if account.category == _CATEGORY:
        return next((phase for phase in PHASES if phase == account.phases), None)
    return _phase_of_small_resistance(detection.window)


def _phase_of_small_resistance(window: EventWindow) -> Phase | None:
    """Where a modest current, in phase with the voltage, came or went on one phase alone."""
    layout, added = window.layout, window.superimposed[:, window.onset_index :]
    currents, voltages = layout.rows("current"), layout.rows("voltage")
    if not currents or added.shape[1] < math.ceil(window.samples_per_cycle):
        return None
    phasors, steady = cycle_phasors(added, window.samples_per_cycle), window.steady_phasors
    sizes, steady_rms = abs(phasors).max(axis=1), abs(steady) / math.sqrt(2)
    *others, row = sorted(currents, key=lambda row: sizes[row])
    most_a = max(_MOST_ARC_A, _MOST_OF_LOAD * steady_rms[row])
    if (
        abs(added[row]).max() > 2 * most_a  # an arc's crest factor is up to about 2
        or sizes[others].max(initial=0) > _ONE_PHASE * sizes[row]
        or (sizes[voltages] > _STEADY_VOLTAGE * steady_rms[voltages].max(initial=0)).any()
    ):
        return None
    phase = layout.channels[row].phase
    reference = next((each for each in voltages if layout.channels[each].phase == phase), row)
    largest = phasors[row, np.argmax(abs(phasors[row]))]
    # Squared, so that a current which went counts as one which came.
    angle_rad = cmath.phase((largest * steady[reference].conjugate()) ** 2) / 2
    return phase if abs(angle_rad) < _RESISTIVE_RAD else None
