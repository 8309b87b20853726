"""Follows the line through the stages of an event: fault current, dead time, back in service.

It keeps state and no samples, so a dead time may be longer than the ring buffer.
"""

import cmath
import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from gateway.detection.contacts import Contacts
from gateway.detection.readings import (
    DISPLACED,
    OVERCURRENT,
    SAG,
    Baseline,
    Condition,
    Reading,
    phase_names,
    take_readings,
)
from gateway.detection.ring_buffer import RingBuffer
from waveform.arrays import Booleans, Floats
from waveform.events import CYCLES_AFTER_ONSET
from waveform.limits import MAX_STEPS
from waveform.signals import PHASES
from waveform.transients.period import cycle_change, history_needed

_CONFIRMING = 3  # readings that make a new stage: two may straddle one sudden change
_HEAVY = 2.0  # times the load; in a sag from upstream, motors and drives seldom draw more
_STILL_FAULTED = 0.35  # of the worst current or dip; motors that run up again take less
_FAULTED_AGAIN = 0.5  # likewise after a reclose, where cold load takes less
_DEAD_PU = 0.1  # an interruption by IEC 61000-4-30
_INDUCED_PU = 0.3  # the most that its live neighbours put on an open phase
_LIVE_PU = 0.8, 1.25
_MAX_SLIP_HZ = 1.5  # a dead line with shunt reactors rings near the mains frequency, but not at it
_LINE_SIDE_S = 0.15  # with no voltage for so long, the VTs are on the line and show its return
_NEUTRAL_DECAY = 0.97  # over two cycles; even a coil with 1 % damping lets it fall faster
_RESTRIKE_RISE = 0.1  # of the phase voltage, within a cycle
_RELOADED = 20  # readings: longer than the inrush into a line whose far end is still open
_CT_TAIL = 0.005  # of the fault current: what a CT still gives while its flux dies away
_EDGE_SHARE = 0.15  # of a change's peak: where it is taken to begin or end


@dataclass(frozen=True)
class Stage:
    condition: Condition
    start_s: float  # from the onset
    phases: str = ""  # the open poles, or those with overcurrent


@dataclass
class Evidence:
    """What the readings showed. Counts are of readings, two to a cycle."""

    excess_a: Floats = field(default_factory=lambda: np.zeros(3))  # the most on each phase
    times_load: float = 0.0
    dip: float = 0.0  # the deepest under overcurrent
    times_load_in_sag: float = 0.0
    swell: float = 0.0  # the highest voltage beside a sag
    heavy: int = 0  # with a heavy current that is no inrush
    unbalanced: int = 0  # of those
    neutral: float = 0.0
    neutral_only: int = 0  # with the neutral displaced, and the voltages between phases sound
    neutral_fed: int = 0  # with the neutral displaced, and not dying away
    neutral_fed_s: float = 0.0  # when it last was
    restrikes_s: list[float] = field(default_factory=list)
    later_phases: str = ""  # that the fault spread to after the window


class FaultSequence:
    def __init__(
        self, baseline: Baseline, ring: RingBuffer, onset: int, contacts: Contacts
    ) -> None:
        self.baseline, self.contacts, self._ring = baseline, contacts, ring
        self.stages = [Stage(baseline.condition, 0.0)]
        self.evidence = Evidence()
        self.last_fault_s = self.cycle_s / 2  # about when there last was overcurrent
        self._onset = self._next = onset
        self._recent: deque[Reading] = deque(maxlen=4)
        self._differing: list[Reading] = []  # the latest, while they do not fit the stage
        self._open = np.zeros(3, bool)
        self._has_opened = self._contacts_opened = False
        self._until_reloaded = np.zeros(3, int)  # readings with load still wanted after a reclose
        self._without_voltage_s = 0.0
        self._window_excess_a: Floats = np.zeros(3)

    @property
    def stage(self) -> Stage:
        return self.stages[-1]

    @property
    def elapsed_s(self) -> float:
        return self.seconds_at(self._next + self.baseline.hop)

    @property
    def is_unloaded(self) -> bool:
        """Whether the load that the line had is still missing."""
        flowing = self._recent[-1].currents_a.max() if self._recent else math.inf
        return bool(self.baseline.is_loaded.any() and flowing < self.baseline.load_a.max() / 4)

    @property
    def faulted_phases(self) -> str:
        return phase_names(self.evidence.excess_a >= self.evidence.excess_a.max() / 2)

    def seconds_at(self, position: int) -> float:
        return (position - self._onset) / self.baseline.layout.rate_hz

    def has_been(self, condition: Condition) -> bool:
        return any(stage.condition is condition for stage in self.stages)

    def new_fault_phase(self, first: int, end: int) -> str:
        """Where a heavy current flows between these positions that did not flow before."""
        load_a = self.baseline.load_a
        before_a = OVERCURRENT * (self._recent[-1].currents_a if self._recent else load_a)
        rises_a = [
            reading.currents_a - before_a - load_a / 2
            for reading in self.preview(first, end)
            if reading.times_load > _HEAVY
            and not reading.is_like_inrush
            and (reading.is_unbalanced or reading.dip > SAG)
        ]
        most_a = np.max([np.zeros(3), *rises_a], axis=0)
        return PHASES[int(most_a.argmax())] if most_a.any() else ""

    def opens(self, first: int, end: int) -> bool:
        """Whether a pole is open in the last cycle between these positions."""
        last = self.preview(first, end)[-1:]
        return any(self._condition(reading) is Condition.OPEN for reading in last)

    def preview(self, first: int, end: int) -> list[Reading]:
        """Readings that leave the sequence as it is."""
        return take_readings(self.baseline, self._ring.samples(first, max(first, end)), first)

    def advance(self, known_to: int, *, final: bool = False) -> None:
        """Take in the samples up to a position. With `final`, fewer readings make a stage."""
        for reading in self.preview(self._next, known_to):
            self._next = reading.position + self.baseline.hop
            self._take(reading)
        if final and self._differing:
            condition = self._condition(self._differing[-1])
            if condition is Condition.OPEN or len(self._differing) > 1:
                self._enter(condition)

    def resume(self, position: int, lost: int) -> None:
        """Go on at the position that follows a gap of `lost` samples."""
        self._onset -= lost
        self._next = position
        self._recent.clear()
        self._differing.clear()

    def _take(self, reading: Reading) -> None:
        condition = self._condition(reading)
        self._weigh(reading, condition)
        more_poles = condition is Condition.OPEN and (self._open_poles(reading) > self._open).any()
        if condition is self.stage.condition and not more_poles:
            self._differing.clear()
        else:
            self._differing.append(reading)
            is_restrike = (
                condition is Condition.DISPLACED
                and self.stage.condition is Condition.HEALTHY
                and self.has_been(Condition.DISPLACED)
            )
            if is_restrike or len(self._differing) == _CONFIRMING:
                self._enter(condition)
        self._recent.append(reading)

    def _condition(self, reading: Reading) -> Condition:
        if self.stage.condition is Condition.OPEN and self._is_still_open(reading):
            return Condition.OPEN
        if self._is_fault_current(reading):
            return Condition.OVERCURRENT
        if self._open_poles(reading).any():
            return Condition.OPEN
        # Once displaced, it stays so until the neutral is well on its way back.
        was_displaced = self.stage.condition is Condition.DISPLACED
        if was_displaced and reading.neutral > DISPLACED * 2 / 3 and reading.line_dip < 3 * SAG:
            return Condition.DISPLACED
        if reading.neutral > DISPLACED and reading.only_neutral_moved:
            return Condition.DISPLACED
        is_sag = reading.line_dip > SAG or (reading.dip > SAG and not reading.only_neutral_moved)
        return Condition.SAG if is_sag else Condition.HEALTHY

    def _is_fault_current(self, reading: Reading) -> bool:
        if reading.times_load < OVERCURRENT:
            return False
        # A lightly loaded feeder's own earth capacitance can draw more than its load.
        if reading.neutral > DISPLACED and reading.negative < reading.neutral / 20:
            return False
        worst = self.evidence
        share = _STILL_FAULTED
        if self._has_opened and self.stage.condition is not Condition.OVERCURRENT:
            if reading.is_like_inrush:
                return False
            share = _FAULTED_AGAIN
        return bool(
            reading.excess_a > share * worst.excess_a.max()
            or reading.dip > max(SAG, share * worst.dip)
        )

    def _open_poles(self, reading: Reading) -> Booleans:
        by_contacts = self._open_by_contacts(reading)
        return by_contacts if by_contacts.any() else self._open_by_waves(reading)

    def _open_by_contacts(self, reading: Reading) -> Booleans:
        """A pole that carries current is not open, whatever is said: it may be another bay's."""
        said = self.contacts.open_poles(self.seconds_at(reading.position))
        return np.asarray(said & (reading.currents_a <= 2 * self._no_current_a))

    def _open_by_waves(self, reading: Reading) -> Booleans:
        baseline, voltages = self.baseline, reading.voltages
        if self._is_back(reading):
            return np.zeros(3, bool)
        stopped = baseline.is_loaded & (reading.currents_a < self._no_current_a)
        stopped &= self._until_reloaded == 0
        is_dead = baseline.has_voltage.any() and voltages[baseline.has_voltage].max() < _DEAD_PU
        all_stopped = stopped.any() and (stopped == baseline.is_loaded).all()
        if is_dead or (all_stopped and (stopped.sum() > 1 or baseline.has_current.sum() == 1)):
            return np.ones(3, bool)
        if not self.has_been(Condition.OVERCURRENT):
            # Load that merely follows its voltage down has not been switched off.
            return stopped & (reading.currents_a < baseline.load_a * voltages / 4)
        if not (baseline.is_loaded.any() or baseline.has_voltage.any()):
            return np.full(3, reading.currents_a.max() < self.evidence.excess_a.max() / 50)
        faulted = self.evidence.excess_a > self.evidence.excess_a.max() / 2
        unfed = ~baseline.is_loaded & (voltages < _INDUCED_PU) & (not reading.only_neutral_moved)
        return np.asarray(stopped | (unfed & faulted))

    def _is_still_open(self, reading: Reading) -> bool:
        baseline = self.baseline
        # Without voltage on any pole, a current is only motors running down.
        is_fed = (reading.voltages[self._open] > _INDUCED_PU).any()
        flowing_a = reading.currents_a[self._open].max()
        least_a = 2 * self._no_current_a if is_fed else OVERCURRENT * baseline.full_load_a
        if not baseline.is_loaded.any():
            least_a = max(least_a, self.evidence.excess_a.max() / 50)
        return not (flowing_a > least_a or self._is_back(reading))

    def _is_back(self, reading: Reading) -> bool:
        """The contacts know best: a line may be live from its far end with this breaker open."""
        if self._contacts_opened and self.stage.condition is Condition.OPEN:
            return not self.contacts.open_poles(self.seconds_at(reading.position)).any()
        return self._is_back_by_voltage(reading)

    def _is_back_by_voltage(self, reading: Reading) -> bool:
        """Whether a line that was seen dead is live again, though it may carry nothing yet."""
        shows_line = self._without_voltage_s > _LINE_SIDE_S or (
            self._without_voltage_s > 0 and not self.baseline.is_loaded.any()
        )
        if not (shows_line and self._recent):
            return False
        turned = cmath.phase(reading.positive * self._recent[-1].positive.conjugate())
        slip_hz = turned / (2 * math.pi) * self.baseline.layout.rate_hz / self.baseline.hop
        low, high = _LIVE_PU
        is_whole = low < reading.voltages.min() and reading.voltages.max() < high
        return bool(is_whole and abs(slip_hz) < _MAX_SLIP_HZ)

    def _weigh(self, reading: Reading, condition: Condition) -> None:
        if condition is Condition.OVERCURRENT and not self._has_opened:
            self._weigh_current(reading)
        elif condition is Condition.SAG:
            seen = self.evidence
            seen.times_load_in_sag = min(seen.times_load_in_sag or math.inf, reading.times_load)
            seen.swell = max(seen.swell, float(reading.voltages.max()) - 1)
        elif condition is Condition.OPEN and self._open.any():
            self._contacts_opened |= bool(self._open_by_contacts(reading).any())
            watched = reading.voltages[self._open & self.baseline.has_voltage]
            if watched.size and watched.max() < _INDUCED_PU:
                self._without_voltage_s += self.baseline.hop / self.baseline.layout.rate_hz
        if self._has_opened:
            is_loaded = reading.currents_a > self.baseline.load_a / 4
            self._until_reloaded = np.maximum(self._until_reloaded - is_loaded, 0)
        if condition is Condition.DISPLACED:
            self._weigh_neutral(reading)

    def _weigh_current(self, reading: Reading) -> None:
        seen = self.evidence
        excess_a = reading.currents_a - self.baseline.load_a
        seen.excess_a = np.maximum(seen.excess_a, excess_a)
        self.last_fault_s = self.seconds_at(reading.position + self.baseline.hop)
        seen.times_load = max(seen.times_load, reading.times_load)
        # The lesser of two dips, as one reading may straddle the instant the line goes dead.
        if self._recent and self._recent[-1].times_load > OVERCURRENT:
            seen.dip = max(seen.dip, min(reading.dip, self._recent[-1].dip))
        if reading.times_load > _HEAVY and not reading.is_like_inrush:
            seen.heavy += 1
            seen.unbalanced += reading.is_unbalanced
        if reading.position - self._onset < (CYCLES_AFTER_ONSET - 1) * self.baseline.period:
            self._window_excess_a = seen.excess_a
        elif not reading.is_like_inrush:
            spread = (excess_a > reading.excess_a / 2) & (excess_a > 3 * self._window_excess_a)
            seen.later_phases = "".join(sorted({*seen.later_phases, *phase_names(spread)}))

    def _weigh_neutral(self, reading: Reading) -> None:
        seen, earlier = self.evidence, [each.neutral for each in self._recent]
        seen.neutral = max(seen.neutral, reading.neutral)
        seen.neutral_only += reading.only_neutral_moved
        if earlier and reading.neutral < max(_NEUTRAL_DECAY * earlier[0], 0.9 * earlier[-1]):
            return
        now_s, cycle_s = self.seconds_at(reading.position), self.cycle_s
        has_paused = seen.neutral_fed > 0 and now_s - seen.neutral_fed_s > cycle_s
        has_risen = reading.neutral > min(earlier[-2:], default=math.inf) + _RESTRIKE_RISE / 2
        if not has_risen and reading.alternating_neutral < DISPLACED / 2:
            return
        if has_paused and has_risen and len(seen.restrikes_s) < MAX_STEPS:
            seen.restrikes_s.append(now_s + cycle_s / 2)
        seen.neutral_fed += 1
        seen.neutral_fed_s = now_s

    def _enter(self, condition: Condition) -> None:
        first, last = self._differing[0], self._differing[-1]
        self._differing = []
        start_s = self._start_s(condition, first.position)
        if condition is Condition.OPEN:
            self._open = self._open_poles(last) | self._open
            self._has_opened = True
            phases = phase_names(self._open)
        else:
            self._until_reloaded[self._open] = _RELOADED
            self._until_reloaded *= condition is not Condition.OVERCURRENT
            self._contacts_opened = False
            self._open = np.zeros(3, bool)
            heavy = last.currents_a - self.baseline.load_a > last.excess_a / 2
            phases = phase_names(heavy) if condition is Condition.OVERCURRENT else ""
        self.stages.append(Stage(condition, max(start_s, self.stage.start_s), phases))
        # An arc may strike and go out for hours. Its first steps and its last are what is told.
        if len(self.stages) > 3 * MAX_STEPS:
            del self.stages[-4:-2]

    def _start_s(self, condition: Condition, position: int) -> float:
        """When a stage began whose first reading is at this position."""
        if position == self._onset:
            return 0.0
        before = self.stage.condition
        if before is Condition.DISPLACED and condition is Condition.HEALTHY:
            return self.fed_until_s
        has_moved = Condition.OPEN in (before, condition) and before is not condition
        moved_s = self.contacts.moved_s(
            self.seconds_at(position), is_open=condition is Condition.OPEN
        )
        if has_moved and moved_s is not None and Condition.OVERCURRENT not in (before, condition):
            return moved_s
        by_current = Condition.OVERCURRENT in (before, condition) or (
            Condition.OPEN in (before, condition) and self.baseline.is_loaded.any()
        )
        if before is Condition.OPEN and self._without_voltage_s > _LINE_SIDE_S:
            by_current = False
        layout = self.baseline.layout
        rows = layout.rows("current" if by_current else "voltage") or layout.rows("current")
        ends = before in (Condition.OVERCURRENT, Condition.SAG) and (
            condition is not Condition.OVERCURRENT
        )
        return self.seconds_at(self._edge(rows, position, ends or condition is Condition.OPEN))

    def _edge(self, rows: list[int], near: int, ends: bool) -> int:
        """Where the wave first differs from the cycle before, or last from the next."""
        period, cycle = self.baseline.period, self.baseline.cycle
        run_start, run_end = self._ring.run_around(near)
        first = max(run_start, near - (2 if ends else 3) * cycle)
        end = min(run_end, self._next + self.baseline.cycle - self.baseline.hop, near + 2 * cycle)
        count = end - first - history_needed(period)
        if count < cycle:
            return near
        samples = self._ring.samples(first, end)[rows]
        change = abs(cycle_change(samples[:, ::-1] if ends else samples, count, period)).max(axis=0)
        # The steady side need not be quite steady: a line rings, and a CT's offset dies away.
        level = max(
            _EDGE_SHARE * change.max(), min(2 * change[: cycle // 4].max(), change.max() / 2)
        )
        steady = history_needed(period) + int(np.argmax(change >= level))
        return end - steady if ends else first + steady

    @property
    def _no_current_a(self) -> float:
        tail_a = min(_CT_TAIL * self.evidence.excess_a.max(), self.baseline.load_a.max() / 4)
        is_fresh = self.stage.condition is not Condition.OPEN or (
            self.elapsed_s - self.stage.start_s < _LINE_SIDE_S
        )
        return self.baseline.no_current_a + float(tail_a) * is_fresh

    @property
    def fed_until_s(self) -> float:
        """When the earth fault was last seen to hold the neutral up."""
        return self.evidence.neutral_fed_s + self.cycle_s / 2

    @property
    def cycle_s(self) -> float:
        return self.baseline.period / self.baseline.layout.rate_hz
