"""The detection stage: it fills the ring buffer, finds events, and cuts windows on request."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from gateway.detection.bursts import TriggerMethod
from gateway.detection.change import ChangeTrigger
from gateway.detection.ring_buffer import RingBuffer
from gateway.detection.settings import DetectorSettings
from gateway.detection.similarity import SimilarityTrigger
from gateway.detection.tracker import Detection, EventTracker
from waveform.events import CYCLES_AFTER_ONSET, NO_DIAGNOSIS, Diagnosis, EventWindow
from waveform.report import EventEnd
from waveform.signals import Block, BreakerMove, Layout, Record
from waveform.transients.superimposed import CYCLES_BEFORE_ONSET, cut_window

_TRIGGERS: dict[str, Callable[[Layout, DetectorSettings, RingBuffer, int], TriggerMethod]] = {
    "superimposed": ChangeTrigger,
    "similarity": SimilarityTrigger,
}
_RECORD_CYCLES_BEFORE = 10  # pre-trigger length of an event record: more context costs storage
# So that a record also shows what followed the window.
_RECORD_CYCLES_AFTER = 2 * CYCLES_AFTER_ONSET
_MAX_WAIT_S = 5.0  # a request further ahead than this comes from a wrong clock


class Detector:
    def __init__(
        self,
        layout: Layout,
        settings: DetectorSettings,
        ring_s: float,
        diagnose: Callable[[EventWindow], Diagnosis] = lambda _: NO_DIAGNOSIS,
        breaker: Sequence[BreakerMove] = (),
    ) -> None:
        self._layout, self._settings = layout, settings
        self._cycle = layout.samples_per_cycle
        self._ring = RingBuffer(len(layout.channels), round(ring_s * layout.rate_hz))
        self._tracker = EventTracker(layout, self._ring, self._new_trigger(), diagnose, breaker)
        self._next_index: int | None = None
        self.gaps = 0

    @property
    def ring(self) -> RingBuffer:
        return self._ring

    def feed(self, block: Block) -> list[Detection | EventEnd]:
        lost = 0 if self._next_index is None else block.first_index - self._next_index
        after_gap = lost != 0
        found = self._tracker.end_run(self._new_trigger(), max(0, lost)) if after_gap else []
        self.gaps += after_gap
        self._next_index = block.end_index
        # A second at a time, so that a long block cannot overwrite what is yet to be scanned.
        second = round(self._layout.rate_hz)
        for first in range(block.first_index, block.end_index, second):
            whole = block.samples.shape[1] <= second
            piece = block if whole else block.between(first, min(first + second, block.end_index))
            self._ring.append(piece, after_gap=after_gap and first == block.first_index)
            found += self._tracker.advance()
        return found

    def finish(self) -> list[Detection | EventEnd]:
        """End the run, reporting what is still open."""
        return self._tracker.end_run(self._new_trigger(), None)

    def is_filling(self, instant_ns: int) -> bool:
        """Whether samples of the window at an instant are still to come."""
        position = self._ring.position_at(instant_ns)
        if position is None:
            return False
        missing = position + CYCLES_AFTER_ONSET * self._cycle - self._ring.end
        return 0 < missing < _MAX_WAIT_S * self._layout.rate_hz

    def window_at(self, instant_ns: int) -> EventWindow | None:
        position = self._ring.position_at(instant_ns)
        if position is None or position >= self._ring.end:
            return None
        block = self._around(position, CYCLES_BEFORE_ONSET + 1, CYCLES_AFTER_ONSET + 1)
        return cut_window(block, self._layout, position)

    def detection_at(self, instant_ns: int) -> Detection | None:
        """What the window at an instant shows, whether or not the trigger fired."""
        window, position = self.window_at(instant_ns), self._ring.position_at(instant_ns)
        if window is None or position is None:
            return None
        return self._tracker.examine(window, position)

    def record_around(self, instant_ns: int, lasting_s: float = 0.0) -> Record | None:
        position = self._ring.position_at(instant_ns)
        if position is None or position >= self._ring.end:
            return None
        after = _RECORD_CYCLES_AFTER + round(lasting_s * self._layout.nominal_hz)
        block = self._around(position, _RECORD_CYCLES_BEFORE, after)
        layout = replace(self._layout, rate_hz=block.rate_hz)
        return Record(layout, block.start_ns, block.samples, clock=block.clock)

    def _around(self, position: int, cycles_before: int, cycles_after: int) -> Block:
        before, after = round(cycles_before * self._cycle), round(cycles_after * self._cycle)
        return self._ring.around(position, before, after)

    def _new_trigger(self) -> TriggerMethod:
        make_trigger = _TRIGGERS[self._settings.method]
        return make_trigger(self._layout, self._settings, self._ring, self._ring.end)
