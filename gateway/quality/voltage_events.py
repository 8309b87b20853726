"""Sags, swells and interruptions by IEC 61000-4-30, with their type and cause.

Nearly all the time, the energy of plain half cycles shows that no threshold is near. Only otherwise
is the RMS measured the standard's way, and compared with the thresholds as a share of each phase's
reference voltage. Phasors from before and during an event give its type, phase jump and cause.
"""

import math
from collections import deque

import numpy as np

from gateway.quality.excursions import Excursion, Reading, Threshold, UndervoltageThreshold
from gateway.quality.settings import PhasorMethod, QualitySettings
from gateway.quality.steady_values import Windows, power_rows
from gateway.quality.streams import Samples
from gateway.quality.voltage_reference import (
    CYCLES_TO_JUDGE,
    PhaseReference,
    recovered_voltages,
    voltage_behind_earth_fault,
)
from waveform.arrays import Complexes, Floats
from waveform.phasors.cycle_rms import CycleRms, cycle_rms, measure_period
from waveform.phasors.cycles import cycle_phasors
from waveform.phasors.estimators import SETTLING_CYCLES, hilbert_phasors, kalman_phasors
from waveform.phasors.sags import cause, sag_type
from waveform.protocol.findings import VoltageEvent
from waveform.signals import Layout
from waveform.timebase import NS_PER_S, to_ns, to_seconds

_CYCLES_AFTER = 10  # of phasors read: more would follow an evolving fault, but cost more
_CYCLES_BEFORE = 8  # room for the estimator to settle before the event starts
_START_LATE_CYCLES = 1.6  # the most by which the first window past a threshold ends late
_ESTIMATORS = {"kalman": kalman_phasors, "hilbert": hilbert_phasors}
_LEAST_ANGLE_PU = 0.02  # a smaller voltage has no angle to speak of
_GREATEST_RISE = 3.0  # a phase that rises more was down before, and had no angle to jump from

_CHUNK_S = 0.4  # longer chunks need fewer calls into numpy, but report later
_ANNOUNCE_AFTER_S = 3.0  # a longer event is reported before it ends; a shorter one only once
_CYCLES_OF_CONTEXT = 6  # read before a chunk, so that windows across its start are measured
_LONGEST_BALANCED_FAULT_S = 3.0  # backup protection has cleared it by then
_LONGEST_BALANCED_SWELL_S = 1.0  # overvoltage protection has acted by then


def _characterise(
    event: Excursion, samples: Samples, limit: int, layout: Layout, method: PhasorMethod
) -> None:
    """Fill in type, phase jump and cause, if there are enough samples from before the event."""
    start, event.start = event.start, None
    cycle = layout.samples_per_cycle
    if start is None or start < (_START_LATE_CYCLES + SETTLING_CYCLES) * cycle:
        return
    first = max(0, round(start - _CYCLES_BEFORE * cycle))
    last = min(start + _CYCLES_AFTER * cycle, event.end or limit, limit - 1)
    rows = samples.between(first, min(limit, round(last + 2 * cycle)))
    voltages = layout.rows("voltage", "efield")
    period = measure_period(rows[voltages], cycle)
    phasors = _ESTIMATORS[method](rows, period, 1.0)
    # Kalman's filter is right a cycle after a step; Hilbert's is blurred on both sides of it.
    lead = _START_LATE_CYCLES + (method == "hilbert")
    before_at = max(round(SETTLING_CYCLES * cycle), round(start - first - lead * cycle))
    before = phasors[:, before_at]
    during = phasors[:, round(start - first) : round(last - first) + 1 : max(1, int(cycle / 8))]
    noise = np.sqrt(np.square(rows[:, : round(cycle)]).mean(axis=1))

    live = [row for row in voltages if abs(before[row]) > noise[row]]
    if live and during.size:
        _describe_voltage(event, before[live], during[live])
        _find_cause(event, before, during, rows, [p for p in power_rows(layout) if p[0] in live])


def _describe_voltage(event: Excursion, before: Complexes, during: Complexes) -> None:
    ratios = during / before[:, None]
    departures = (abs(ratios) - 1) * (1 if event.kind == "swell" else -1)
    worst = departures.max(axis=0)
    deepest = ratios[:, worst >= worst.max() - 0.15 * abs(worst.max())]
    typical = np.median(deepest.real, axis=1) + 1j * np.median(deepest.imag, axis=1)
    if len(before) == 3:
        event.type = sag_type(before, before * typical)
    ratio = typical[abs(typical).argmax() if event.kind == "swell" else abs(typical).argmin()]
    if _LEAST_ANGLE_PU < abs(ratio) < _GREATEST_RISE:
        event.phase_jump_deg = float(np.angle(ratio, deg=True))


def _find_cause(
    event: Excursion,
    before: Complexes,
    during: Complexes,
    rows: Floats,
    pairs: list[tuple[int, int]],
) -> None:
    if not pairs:
        return
    volts, amps = map(list, zip(*pairs, strict=True))
    changes = np.linalg.norm(during[amps] - before[amps, None], axis=0)
    chosen = during[:, changes >= 0.8 * changes.max()].mean(axis=1)
    flowing = max(np.linalg.norm(before[amps]), np.linalg.norm(chosen[amps]))
    if flowing > np.sqrt(np.square(rows[amps]).mean(axis=1).sum()):
        event.cause = cause(before[volts], chosen[volts], before[amps], chosen[amps])


class VoltageEventStage:
    def __init__(
        self, samples: Samples, layout: Layout, settings: QualitySettings, voltage_kv: float | None
    ) -> None:
        self._samples = samples
        self._layout = layout
        self._method = settings.sag_phasors
        self._rows = layout.rows("voltage", "efield")
        self._phases = [layout.channels[row].phase for row in self._rows]
        declared = voltage_kv and not layout.rows("efield")
        declared_v = voltage_kv * 1e3 / math.sqrt(3) if voltage_kv and declared else None
        self._references = [PhaseReference(declared_v, settings) for _ in self._rows]
        self._swells = Threshold(settings, "swell")
        self._thresholds = (UndervoltageThreshold(settings, layout.nominal_hz), self._swells)
        # Three phases can show that the level first taken for 1 pu was a fault's.
        self._reference_in_doubt = declared_v is None and len(self._rows) == 3
        self._watched_since_ns: int | None = None
        self._cycle = layout.samples_per_cycle
        self._half = max(1, round(self._cycle / 2))
        self._chunk = self._half * round(_CHUNK_S * layout.rate_hz / self._half)
        self._latest_pu: dict[str, float] = {}
        self._checked_to = [0.0] * len(self._rows)
        self._recent: deque[Excursion] = deque(maxlen=64)
        self.due = self._chunk
        self.delay = self._chunk + round(2 * self._cycle)  # by then an event's start is known

    @property
    def knows_voltage(self) -> bool:
        """Whether it is known what 1 pu is. On a line that has been dead throughout, it is not."""
        return any(reference.volts for reference in self._references)

    def run(self) -> list[VoltageEvent]:
        first, end = self.due - self._chunk, self.due
        self.due += self._chunk
        return [] if self._is_within_limits(first, end) else self._examine(first, end)

    def restart(self) -> list[VoltageEvent]:
        end = self._samples.end
        measurable = self._rows and end > 2 * self._cycle
        findings = self._examine(self.due - self._chunk, end, last=True) if measurable else []
        for event in self._open_events():
            _characterise(event, self._samples, end, self._layout, self._method)
        for threshold in self._thresholds:
            threshold.note_gap()
        self._checked_to = [0.0] * len(self._rows)
        self._latest_pu.clear()
        self.due = self._chunk
        return findings

    def finish(self) -> list[VoltageEvent]:
        findings = [e.finding(final=True) for e in self._open_events() if not e.in_passing]
        for threshold in self._thresholds:
            threshold.forget()
        return findings

    def flag(self, windows: Windows) -> None:
        """Mark the windows that an event touches. They must come in order."""
        while self._recent and self._recent[0].latest_ns < windows.time_ns[0]:
            self._recent.popleft()
        for event in (*self._recent, *self._open_events()):
            began_ns = event.start_ns - to_ns(1 / self._layout.nominal_hz)
            begun = began_ns - windows.time_ns < windows.duration_s * NS_PER_S
            windows.flagged[begun & (event.latest_ns > windows.time_ns)] = True

    def _open_events(self) -> list[Excursion]:
        return [event for threshold in self._thresholds for event in threshold.unreported()]

    def _is_within_limits(self, first: int, end: int) -> bool:
        if self._open_events():
            return False
        span = self._samples.between(max(0, first - 4 * self._half), end)
        halves = span.reshape(len(span), -1, self._half)
        energies = np.vecdot(halves, halves)
        energies.sort()
        extremes = energies[:, :: energies.shape[1] - 1].tolist()
        for row, reference in zip(self._rows, self._references, strict=True):
            low, high = extremes[row][0] / self._half, extremes[row][1] / self._half
            # A cycle overlaps three halves, so it can stray half as far again as any of them.
            margin = 0.6 * (high - low)
            floor, ceiling = reference.normal_mean_squares()
            if low - margin < floor or high + margin > ceiling:
                return False
        self._latest_pu.clear()
        return True

    def _examine(self, first: int, end: int, *, last: bool = False) -> list[VoltageEvent]:
        origin = max(0, first - round(_CYCLES_OF_CONTEXT * self._cycle))
        rows = self._samples.between(origin, end)[self._rows]
        period = measure_period(rows, self._cycle)
        windows = cycle_rms(rows, period)
        if first == 0 and self._watched_since_ns is None:
            self._learn_from_first_cycle(rows, period, windows)
        ended = self._review_reference(rows, period, last=last) if self._reference_in_doubt else []
        ended += self._apply_thresholds(self._new_values(windows, origin, first))
        self._recent += ended
        due = [e for e in self._open_events() if end - (e.start or 0) > _CYCLES_AFTER * self._cycle]
        for event in ended + due:
            _characterise(event, self._samples, end, self._layout, self._method)
        lasting = [e for e in due if e.elapsed_s > _ANNOUNCE_AFTER_S and not e.end and e.has_news]
        for event in lasting:
            event.announced = event.finding(final=False)
        return [e.finding(final=e.end is not None) for e in ended + lasting if not e.in_passing]

    def _learn_from_first_cycle(self, rows: Floats, period: float, windows: CycleRms) -> None:
        phasors = cycle_phasors(rows, period)[:, 0]
        for k, reference in enumerate(self._references):
            reference.learn_from_first_cycle(rows[k, : round(period)], phasors[k], windows.rms[k])
        # E-field sensors pick up each other's phases, which looks like a displaced neutral.
        may_be_displaced = self._reference_in_doubt and not self._layout.rows("efield")
        live = sum(reference.volts is not None for reference in self._references)
        if may_be_displaced and live >= 2 and (volts := voltage_behind_earth_fault(phasors)):
            for reference in self._references:
                reference.volts = volts

    def _review_reference(self, rows: Floats, period: float, *, last: bool) -> list[Excursion]:
        """If the supply has recovered from a fault that stood from the start, begin again."""
        old_v = np.array([reference.volts or 0.0 for reference in self._references])
        phasors = cycle_phasors(rows, period)[:, -CYCLES_TO_JUDGE:]
        if not old_v.all() or phasors.shape[1] < CYCLES_TO_JUDGE:
            return []
        since_ns, swell = self._watched_since_ns, self._swells.open
        rise_has_lasted = last and since_ns is None
        if since_ns and swell and to_seconds(swell.start_ns - since_ns) < _LONGEST_BALANCED_FAULT_S:
            rise_has_lasted = last or swell.elapsed_s > _LONGEST_BALANCED_SWELL_S
        new_v = recovered_voltages(phasors, old_v, rise_has_lasted=rise_has_lasted)
        if new_v is None:
            return []

        recovered_ns = min((event.start_ns for event in self._open_events()), default=None)
        for threshold in self._thresholds:
            threshold.forget()
        for reference, volts in zip(self._references, new_v.tolist(), strict=True):
            reference.volts = volts
        self._reference_in_doubt = False
        self._latest_pu.clear()
        if since_ns is None:
            return []
        faulted_pu = dict(zip(self._phases, (old_v / new_v).tolist(), strict=True))
        ended = self._read(Reading(faulted_pu, 0.0, since_ns))
        if recovered_ns is not None:
            ended += self._read(Reading(dict.fromkeys(self._phases, 1.0), 0.0, recovered_ns))
        return ended

    def _new_values(
        self, windows: CycleRms, origin: int, first: int
    ) -> list[tuple[float, str, float]]:
        """The sample, phase and per-unit RMS of each window that has not been checked, in order."""
        ends, rms, purity = windows
        values = []
        for k, (phase, reference) in enumerate(zip(self._phases, self._references, strict=True)):
            since = max(self._checked_to[k] + self._cycle / 4, first - 1.5 * self._cycle)
            fresh = int(np.searchsorted(ends[k] + origin, since))
            fresh = max(fresh, self._watch_from(reference, rms[k], purity[k]))
            if reference.volts and fresh < ends.shape[1]:
                indices, levels = ends[k, fresh:] + origin, rms[k, fresh:] / reference.volts
                values += [(i, phase, pu) for i, pu in np.stack([indices, levels], 1).tolist()]
                self._checked_to[k] = float(indices[-1])
        return sorted(values)

    def _watch_from(self, reference: PhaseReference, rms: np.ndarray, purity: np.ndarray) -> int:
        if reference.was_pick_up(rms):
            self._swells.forget()
            self._latest_pu.clear()
            return reference.relearn(rms, purity)
        return reference.learn(rms, purity) if reference.volts is None and len(rms) else 0

    def _apply_thresholds(self, values: list[tuple[float, str, float]]) -> list[Excursion]:
        watched = sum(reference.volts is not None for reference in self._references)
        ended = []
        for index, phase, value_pu in values:
            self._latest_pu[phase] = value_pu
            if len(self._latest_pu) < watched:
                continue
            if self._watched_since_ns is None or any(
                t.needs_update(value_pu) for t in self._thresholds
            ):
                ended += self._read(Reading(self._latest_pu, index, self._samples.time_ns(index)))
        return ended

    def _read(self, reading: Reading) -> list[Excursion]:
        self._watched_since_ns = self._watched_since_ns or reading.time_ns
        return [
            event
            for threshold in self._thresholds
            if any(map(threshold.needs_update, reading.levels_pu.values()))
            for event in threshold.update(reading)
        ]
