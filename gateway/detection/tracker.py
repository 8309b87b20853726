"""Turns bursts into events. A burst that undoes an earlier change ends that event."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from gateway.detection import extent
from gateway.detection.bursts import ChangeBurst, TriggerMethod
from gateway.detection.fluctuating_load import is_fluctuating_load
from gateway.detection.ring_buffer import RingBuffer
from waveform.arrays import Floats
from waveform.events import CYCLES_AFTER_ONSET, EventWindow
from waveform.report import EventEnd
from waveform.signals import Layout
from waveform.transients.superimposed import CYCLES_BEFORE_ONSET, cut_window

_MAX_EVENT_S = 3.0  # backup protection has cleared a fault by then; a later return is a new event
_DECISION_CYCLES = 3  # lets a burst's transient decay before its RMS is compared; more adds delay
_MIN_CYCLES_SEEN = 0.25  # the last samples before a gap or the end of a record are often bad


@dataclass(frozen=True)
class Detection:
    window: EventWindow
    phases: str
    duration_s: float | None
    signature_s: float | None = None  # from the onset to the trigger's last sign of change

    @classmethod
    def of(cls, window: EventWindow, signature_s: float | None = None) -> "Detection":
        duration_s = extent.duration_s(window)
        return cls(window, extent.phases(window, duration_s), duration_s, signature_s)


@dataclass
class _OpenEvent:
    onset: int
    latest: ChangeBurst
    rms_before: Floats
    reported: Detection | None = None


class EventTracker:
    """Follows one gapless run of the ring buffer."""

    def __init__(self, layout: Layout, ring: RingBuffer, trigger: TriggerMethod) -> None:
        self._layout, self._ring, self._trigger = layout, ring, trigger
        self._cycle = round(layout.samples_per_cycle)
        self._voltages, self._currents = layout.rows("voltage"), layout.rows("current")
        self._pending: deque[ChangeBurst] = deque()
        self._event: _OpenEvent | None = None

    def advance(self, *, final: bool = False) -> list[Detection | EventEnd]:
        """Process the ring buffer's new samples. With `final`, the run is over."""
        found: list[Detection | EventEnd] = []
        while (begun := self._trigger.step(final=final)) is not None:
            self._pending += begun
            if self._pending or self._event:
                found += self._review(final=False)
        return found + self._review(final=True) if final else found

    def _review(self, *, final: bool) -> list[Detection | EventEnd]:
        found: list[Detection | EventEnd] = []
        scanned = self._ring.end if final else self._trigger.scanned
        while self._pending:
            burst = self._pending[0]
            decided_at = min(scanned, burst.onset + _DECISION_CYCLES * self._cycle)
            if decided_at == scanned and not final:
                return found
            self._pending.popleft()
            found += self._conclude(burst.onset, final=False)
            if self._event and self._is_undone(self._event, burst.onset, decided_at):
                self._event.latest = burst
                continue
            found += self._conclude(burst.onset, final=True)
            self._event = _OpenEvent(burst.onset, burst, self._rms_up_to(burst.onset))
        return found + self._conclude(scanned, final=final)

    def _conclude(self, known_to: int, *, final: bool) -> list[Detection | EventEnd]:
        """Report the open event once its window is full, and close it once it is over."""
        event = self._event
        if event is None:
            return []
        found: list[Detection | EventEnd] = []
        if event.reported is None:
            if known_to < event.onset + CYCLES_AFTER_ONSET * self._cycle and not final:
                return []
            event.reported = self._detect(event, known_to)
            found += [event.reported] if event.reported else []

        if event.reported is None or event.reported.duration_s is not None:
            self._event = None
        elif (end := self._find_end(event, known_to)) is not None:
            duration_s = (end - event.onset) / event.reported.window.layout.rate_hz
            found.append(EventEnd(event.reported.window.onset_ns, duration_s))
            self._event = None
        elif final or known_to - event.onset > _MAX_EVENT_S * self._layout.rate_hz:
            self._event = None
        return found

    def _detect(self, event: _OpenEvent, known_to: int) -> Detection | None:
        after = min(known_to - event.onset, (CYCLES_AFTER_ONSET + 1) * self._cycle)
        block = self._ring.around(event.onset, (CYCLES_BEFORE_ONSET + 1) * self._cycle, after)
        window = cut_window(block, self._layout, event.onset)
        if window is None or after < _MIN_CYCLES_SEEN * self._cycle or is_fluctuating_load(window):
            return None
        return Detection.of(window, (event.latest.last_change - event.onset) / block.rate_hz)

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
        if changed.max() > max(0.01, 2 * left.max(), between.max() / 3):
            return True
        # A breaker leaves no current in the faulted phase, which is not how things were before.
        return any(
            rms_during[row] > extent.OVERCURRENT * event.rms_before[row]
            and changed[row] > 0.3
            and rms_after[row] < extent.INTERRUPTED * rms_during[row]
            for row in self._currents
        )

    def _rms_up_to(self, end: int) -> Floats:
        rms: Floats = self._ring.samples(end - self._cycle, end).std(axis=1, dtype=np.float64)
        return rms
