"""Turns bursts into events. A burst that continues or undoes an event is a part of it."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gateway.detection.bursts import ChangeBurst, TriggerMethod
from gateway.detection.contacts import Contacts
from gateway.detection.fluctuating_load import is_fluctuating_load
from gateway.detection.following import FollowedEvent, continues, is_disturbed
from gateway.detection.naming import Account, WindowFacts
from gateway.detection.readings import Baseline, Condition
from gateway.detection.ring_buffer import RingBuffer
from gateway.detection.sequence import FaultSequence
from waveform.arrays import Floats
from waveform.events import CYCLES_AFTER_ONSET, Diagnosis, EventWindow
from waveform.report import EventEnd
from waveform.signals import BreakerMove, Layout
from waveform.transients.superimposed import CYCLES_BEFORE_ONSET, cut_window

_MAX_EVENT_S = 3.0  # backup protection has cleared a fault by then; a later return is a new event
_DECISION_CYCLES = 3  # lets a burst's transient decay before its RMS is compared; more adds delay
_MIN_CYCLES_SEEN = 0.25  # the last samples before a gap or the end of a record are often bad
# A fault that is older than the samples gets the earliest onset that has a steady wave before it.
_FIRST_ONSET_CYCLES = 2


@dataclass(frozen=True)
class Detection:
    window: EventWindow
    account: Account
    signature_s: float | None = None  # from the onset to the trigger's last sign of change

    @property
    def phases(self) -> str:
        return self.account.phases

    @property
    def duration_s(self) -> float | None:
        return self.account.duration_s


@dataclass
class _OpenEvent:
    onset: int
    latest: ChangeBurst
    rms_before: Floats
    reported: FollowedEvent | None = None
    is_after_gap: bool = False  # then its window's samples are out of reach


class EventTracker:
    """Follows the ring buffer, with a trigger for each gapless run."""

    def __init__(
        self,
        layout: Layout,
        ring: RingBuffer,
        trigger: TriggerMethod,
        diagnose: Callable[[EventWindow], Diagnosis],
        breaker: Sequence[BreakerMove],
    ) -> None:
        self._layout, self._ring, self._trigger, self._diagnose = layout, ring, trigger, diagnose
        self._breaker = breaker
        self._cycle = round(layout.samples_per_cycle)
        self._voltages, self._currents = layout.rows("voltage"), layout.rows("current")
        self._pending: deque[ChangeBurst] = deque()
        self._event: _OpenEvent | None = None
        self._first_until = (_FIRST_ONSET_CYCLES + _DECISION_CYCLES) * self._cycle
        self._is_starting = True

    def advance(self, *, final: bool = False) -> list[Detection | EventEnd]:
        """Process the ring buffer's new samples. With `final`, no more will join them."""
        found: list[Detection | EventEnd] = []
        while (begun := self._trigger.step(final=final)) is not None:
            self._pending += begun
            if self._is_starting and (begun or self._trigger.scanned >= self._first_until):
                self._look_for_standing_fault()
            if self._pending or self._event:
                found += self._take_bursts(self._trigger.scanned, final=False)
                if not self._pending:
                    found += self._conclude(self._trigger.scanned, final=False)
        return found

    def end_run(self, trigger: TriggerMethod, lost: int | None) -> list[Detection | EventEnd]:
        """Report what is open. A sequence goes on if the next run follows after `lost` samples."""
        end = self._ring.end
        found = self.advance(final=True) + self._take_bursts(end, final=True)
        self._trigger, self._is_starting = trigger, False
        if lost is not None and (event := self._event):
            found += self._conclude(end, final=False, cut_short=True)
            if self._event and event.reported and event.reported.is_unfolding:
                event.reported.sequence.resume(end, lost)
                event.is_after_gap = True
                return found
        return found + self._conclude(end, final=True)

    def examine(self, window: EventWindow, onset: int) -> Detection:
        """Name what a window shows, and follow it no further."""
        return Detection(window, self._name(window, onset, final=True).account)

    def _look_for_standing_fault(self) -> None:
        self._is_starting = False
        onset = _FIRST_ONSET_CYCLES * self._cycle
        if self._pending and self._pending[0].onset < self._first_until:
            return
        window = self._window(onset, onset + self._cycle)
        if window and self._sequence(window, onset).baseline.condition is not Condition.HEALTHY:
            self._pending.appendleft(ChangeBurst(onset, onset))

    def _take_bursts(self, scanned: int, *, final: bool) -> list[Detection | EventEnd]:
        found: list[Detection | EventEnd] = []
        while self._pending:
            burst = self._pending[0]
            decided_at = min(scanned, burst.onset + _DECISION_CYCLES * self._cycle)
            if decided_at == scanned and not final:
                break
            self._pending.popleft()
            found += self._conclude(burst.onset, final=False)
            if self._event and self._owns(self._event, burst.onset, decided_at):
                self._event.latest = burst
                continue
            found += self._conclude(burst.onset, final=True)
            self._event = _OpenEvent(burst.onset, burst, self._rms_up_to(burst.onset))
        return found

    def _owns(self, event: _OpenEvent, first: int, end: int) -> bool:
        if event.reported:
            if event.reported.owns(first, end):
                return True
            if event.reported.is_unfolding:
                return False
        elif window := self._window(event.onset, first):
            sequence = self._sequence(window, event.onset)
            sequence.advance(first)
            if is_disturbed(sequence):
                return continues(sequence, first, end)
            # The breaker that follows a brief fault is the fault's.
            if sequence.evidence.times_load and sequence.opens(first, end):
                return True
        return self._is_undone(event, first, end)

    def _conclude(
        self, known_to: int, *, final: bool, cut_short: bool = False
    ) -> list[Detection | EventEnd]:
        """Report the open event once its window is full, revise it, and close it when over."""
        event = self._event
        if event is None:
            return []
        found: list[Detection | EventEnd] = []
        if event.reported is None:
            is_full = known_to >= event.onset + CYCLES_AFTER_ONSET * self._cycle
            if not (is_full or final or cut_short):
                return []
            found += self._report(event, known_to, final=final)
        followed = event.reported
        if followed is None:
            self._event = None
            return []

        if followed.is_unfolding or followed.account.duration_s is None:
            followed.sequence.advance(known_to, final=final)
        is_open = followed.is_unfolding
        if not (is_open or event.is_after_gap) and followed.account.duration_s is None:
            end = self._find_end(event, known_to)
            if end is not None:
                followed.end_at(followed.sequence.seconds_at(end))
            is_open = end is None and followed.sequence.elapsed_s <= _MAX_EVENT_S
        if final or not is_open:
            self._event = None
        return found + followed.revise(final=self._event is None)

    def _report(self, event: _OpenEvent, known_to: int, *, final: bool) -> list[Detection]:
        window = self._window(event.onset, known_to)
        if window is None or known_to - event.onset < _MIN_CYCLES_SEEN * self._cycle:
            return []
        stood = self._sequence(window, event.onset).baseline.condition is not Condition.HEALTHY
        if not stood and is_fluctuating_load(window):
            return []
        event.reported = self._name(window, event.onset, final=final)
        signature_s = (event.latest.last_change - event.onset) / window.layout.rate_hz
        return [Detection(window, event.reported.account, signature_s)]

    def _name(self, window: EventWindow, onset: int, *, final: bool) -> FollowedEvent:
        sequence = self._sequence(window, onset)
        sequence.advance(onset + window.measured.shape[1] - window.onset_index, final=final)
        facts = WindowFacts.of(window, self._diagnose(window), sequence)
        return FollowedEvent(window.onset_ns, facts, sequence)

    def _window(self, onset: int, known_to: int) -> EventWindow | None:
        after = min(known_to - onset, (CYCLES_AFTER_ONSET + 1) * self._cycle)
        block = self._ring.around(onset, (CYCLES_BEFORE_ONSET + 1) * self._cycle, after)
        return cut_window(block, self._layout, onset)

    def _sequence(self, window: EventWindow, onset: int) -> FaultSequence:
        baseline = Baseline.before(window, is_first=onset < self._first_until)
        return FaultSequence(baseline, self._ring, onset, Contacts(self._breaker, window.onset_ns))

    def _find_end(self, event: _OpenEvent, known_to: int) -> int | None:
        """Where a change that outlasted its window has since been undone."""
        last_change = event.latest.last_change
        end = max(event.latest.onset, last_change - self._cycle)
        window_end = event.onset + (CYCLES_AFTER_ONSET - 1) * self._cycle
        if last_change < window_end or known_to < last_change + self._cycle:
            return None
        during = min(window_end, end)
        return end if self._is_undone(event, during, last_change + self._cycle) else None

    def _is_undone(self, event: _OpenEvent, during: int, after: int) -> bool:
        """Whether the cycle up to `after` has lost the change that the one up to `during` has."""
        rms_during, rms_after = self._rms_up_to(during), self._rms_up_to(after)
        scale = np.maximum(event.rms_before, rms_during)
        for rows in (self._voltages, self._currents):
            scale[rows] = scale[rows].max(initial=1e-12)
        changed = np.abs(rms_during - event.rms_before) / scale
        left = np.abs(rms_after - event.rms_before) / scale
        # A short fault leaves no trace either, but on the way it does far more than undo.
        between = np.abs(self._rms_up_to(min(after, during + self._cycle)) - rms_during) / scale
        return bool(changed.max() > max(0.01, 2 * left.max(), between.max() / 3))

    def _rms_up_to(self, end: int) -> Floats:
        rms: Floats = self._ring.samples(end - self._cycle, end).std(axis=1, dtype=np.float64)
        return rms
