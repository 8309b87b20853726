"""Sags, swells and interruptions by IEC 61000-4-30: reference, thresholds, type and cause.

Nearly all the time, the energy of plain half cycles shows that no threshold is near. Only otherwise
is the RMS measured the standard's way, and compared with the thresholds as a share of each phase's
reference voltage. Phasors from before and during an event give its type, phase jump and cause.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from gateway.quality.settings import PhasorMethod, QualitySettings
from gateway.quality.steady_values import Windows, power_rows
from gateway.quality.streams import Samples
from waveform.arrays import Complexes, Floats
from waveform.phasors.cycle_rms import cycle_rms, measure_period
from waveform.phasors.estimators import SETTLING_CYCLES, hilbert_phasors, kalman_phasors
from waveform.phasors.itic import itic_region
from waveform.phasors.sags import cause, sag_type
from waveform.protocol.findings import Cause, SagType, VoltageEvent, VoltageEventKind
from waveform.signals import Layout
from waveform.timebase import NS_PER_S, to_ns, to_seconds

_STEADY = 0.02  # values that differ by less count as one level; as wide as the default hysteresis
_SINUSOIDAL = 0.7  # the fundamental's least share of the mean square; noise has far less
_ENERGISED = 3.0  # no swell is this high: what was taken for 1 pu was pick-up on a dead line

_CYCLES_AFTER = 10  # of phasors read: more would follow an evolving fault, but cost more
_CYCLES_BEFORE = 8  # room for the estimator to settle before the event starts
_START_LATE_CYCLES = 1.6  # the most by which the first window past a threshold ends late
_ESTIMATORS = {"kalman": kalman_phasors, "hilbert": hilbert_phasors}
_LEAST_ANGLE_PU = 0.02  # a smaller voltage has no angle to speak of
_GREATEST_RISE = 3.0  # a phase that rises more was down before, and had no angle to jump from

_CHUNK_S = 0.4  # longer chunks need fewer calls into numpy, but report later
_ANNOUNCE_AFTER_S = 3.0  # a longer event is reported before it ends; a shorter one only once
_CYCLES_OF_CONTEXT = 6  # read before a chunk, so that windows across its start are measured


class _ReferenceVoltage:
    """A phase is watched from its first steady voltage on, so a dead input raises nothing."""

    def __init__(self, declared_v: float | None, settings: QualitySettings) -> None:
        self._declared_v = declared_v
        self._settings = settings
        self._idle_v = 0.0
        self.volts: float | None = None

    def normal_mean_squares(self) -> tuple[float, float]:
        """The mean squares between which no threshold is crossed."""
        if self.volts is None:
            return -math.inf, (2 * self._idle_v) ** 2
        settings = self._settings
        return (settings.sag_pu * self.volts) ** 2, (settings.swell_pu * self.volts) ** 2

    def was_pick_up(self, rms: Floats) -> bool:
        if self._declared_v or self.volts is None:
            return False
        return bool(np.count_nonzero(rms > _ENERGISED * self.volts) > 4)

    def learn(self, rms: Floats, purity: Floats, above_v: float = 0.0) -> int:
        """Look for a steady voltage. Returns the first of the values that is to be checked."""
        live_v = max(above_v, self._settings.interruption_pu * (self._declared_v or 0))
        live = (rms > live_v) & (purity > _SINUSOIDAL)
        steady = live[1:] & live[:-1] & (abs(np.diff(rms)) < _STEADY * rms[1:])
        if not steady.any():
            self.volts = None
            self._idle_v = 0.0 if live.any() else float(rms.min())
            return len(rms)
        first = int(steady.argmax())
        level = np.logical_and.accumulate(abs(rms[first:] / rms[first] - 1) < _STEADY)
        self.volts = self._declared_v or float(np.median(rms[first:][level]))
        return first

    def relearn(self, rms: Floats, purity: Floats) -> int:
        return self.learn(rms, purity, _ENERGISED * (self.volts or 0.0))


@dataclass
class _Excursion:
    """A voltage event in progress. It is timed by the ends of its one-cycle windows."""

    kind: VoltageEventKind
    start_ns: int
    start: float | None  # the sample; None once its phasors have been read, or cannot be
    extreme_pu: float
    phases: set[str] = field(default_factory=set)
    latest_ns: int = 0
    end: float | None = None
    end_seen: bool = False
    announced: bool = False
    type: SagType | None = None
    phase_jump_deg: float | None = None
    cause: Cause | None = None

    @property
    def elapsed_s(self) -> float:
        return max(0.0, to_seconds(self.latest_ns - self.start_ns))

    def finding(self, *, final: bool) -> VoltageEvent:
        return VoltageEvent(
            time_ns=self.start_ns,
            kind=self.kind,
            duration_s=self.elapsed_s if self.end_seen else None,
            magnitude_pu=self.extreme_pu,
            phases="".join(sorted(self.phases)),
            type=self.type if self.kind == "sag" else None,
            phase_jump_deg=self.phase_jump_deg if self.kind != "interruption" else None,
            cause=self.cause,
            itic=itic_region(self.extreme_pu, self.elapsed_s),
            final=final,
        )


class _Threshold:
    """Watches one side. An event starts when any phase passes it, and ends when all are back."""

    def __init__(self, settings: QualitySettings, kind: VoltageEventKind) -> None:
        self._kind = kind
        self._sign = 1 if kind == "swell" else -1
        self._limit = self._sign * (settings.swell_pu if kind == "swell" else settings.sag_pu)
        self._back = self._limit - settings.hysteresis_pu
        self._interruption_pu = settings.interruption_pu
        self._after_gap = False
        self.open: _Excursion | None = None

    def needs_update(self, value_pu: float) -> bool:
        return self.open is not None or self._sign * value_pu > self._limit

    def note_gap(self) -> None:
        self._after_gap = self.open is not None

    def update(self, latest_pu: dict[str, float], index: float, time_ns: int) -> _Excursion | None:
        """Take each phase's latest value. Returns the event, if this ends it."""
        worst_pu = self._sign * max(self._sign * value for value in latest_pu.values())
        if self.open is None:
            self.open = _Excursion(self._kind, time_ns, index, worst_pu)
        event, after_gap, self._after_gap = self.open, self._after_gap, False
        if self._sign * worst_pu <= self._back:
            event.end, event.end_seen, self.open = index, not after_gap, None
            event.latest_ns = event.latest_ns if after_gap else time_ns
            return event
        event.latest_ns = time_ns
        event.extreme_pu = self._sign * max(self._sign * event.extreme_pu, self._sign * worst_pu)
        event.phases.update(p for p, value in latest_pu.items() if self._sign * value > self._limit)
        if max(latest_pu.values()) < self._interruption_pu:
            event.kind = "interruption"
        return None


def _characterise(
    event: _Excursion, samples: Samples, limit: int, layout: Layout, method: PhasorMethod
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


def _describe_voltage(event: _Excursion, before: Complexes, during: Complexes) -> None:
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
    event: _Excursion,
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
        self._references = [_ReferenceVoltage(declared_v, settings) for _ in self._rows]
        self._thresholds = (_Threshold(settings, "sag"), _Threshold(settings, "swell"))
        self._cycle = layout.samples_per_cycle
        self._half = max(1, round(self._cycle / 2))
        self._chunk = self._half * round(_CHUNK_S * layout.rate_hz / self._half)
        self._latest_pu: dict[str, float] = {}
        self._checked_to = [0.0] * len(self._rows)
        self._recent: deque[_Excursion] = deque(maxlen=64)
        self.due = self._chunk
        self.delay = self._chunk + round(2 * self._cycle)  # by then an event's start is known

    def run(self) -> list[VoltageEvent]:
        first, end = self.due - self._chunk, self.due
        self.due += self._chunk
        return [] if self._is_within_limits(first, end) else self._examine(first, end)

    def restart(self) -> list[VoltageEvent]:
        end = self._samples.end
        measurable = self._rows and end > 2 * self._cycle
        findings = self._examine(self.due - self._chunk, end) if measurable else []
        for event in self._open_events():
            _characterise(event, self._samples, end, self._layout, self._method)
        for threshold in self._thresholds:
            threshold.note_gap()
        self._checked_to = [0.0] * len(self._rows)
        self._latest_pu.clear()
        self.due = self._chunk
        return findings

    def finish(self) -> list[VoltageEvent]:
        findings = [event.finding(final=True) for event in self._open_events()]
        for threshold in self._thresholds:
            threshold.open = None
        return findings

    def flag(self, windows: Windows) -> None:
        """Mark the windows that an event touches. They must come in order."""
        while self._recent and self._recent[0].latest_ns < windows.time_ns[0]:
            self._recent.popleft()
        for event in (*self._recent, *self._open_events()):
            began_ns = event.start_ns - to_ns(1 / self._layout.nominal_hz)
            begun = began_ns - windows.time_ns < windows.duration_s * NS_PER_S
            windows.flagged[begun & (event.latest_ns > windows.time_ns)] = True

    def _open_events(self) -> list[_Excursion]:
        return [threshold.open for threshold in self._thresholds if threshold.open]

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

    def _examine(self, first: int, end: int) -> list[VoltageEvent]:
        ended = self._apply_thresholds(self._new_values(first, end))
        self._recent += ended
        due = [e for e in self._open_events() if end - (e.start or 0) > _CYCLES_AFTER * self._cycle]
        for event in ended + due:
            _characterise(event, self._samples, end, self._layout, self._method)
        lasting = [e for e in due if e.elapsed_s > _ANNOUNCE_AFTER_S and not e.announced]
        for event in lasting:
            event.announced = True
        return [event.finding(final=event.end is not None) for event in ended + lasting]

    def _new_values(self, first: int, end: int) -> list[tuple[float, str, float]]:
        """The sample, phase and per-unit RMS of each window that has not been checked, in order."""
        origin = max(0, first - round(_CYCLES_OF_CONTEXT * self._cycle))
        rows = self._samples.between(origin, end)[self._rows]
        ends, rms, purity = cycle_rms(rows, measure_period(rows, self._cycle))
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

    def _watch_from(self, reference: _ReferenceVoltage, rms: np.ndarray, purity: np.ndarray) -> int:
        if reference.was_pick_up(rms):
            self._thresholds[1].open = None
            self._latest_pu.clear()
            return reference.relearn(rms, purity)
        return reference.learn(rms, purity) if reference.volts is None and len(rms) else 0

    def _apply_thresholds(self, values: list[tuple[float, str, float]]) -> list[_Excursion]:
        watched = sum(reference.volts is not None for reference in self._references)
        ended = []
        for index, phase, value_pu in values:
            self._latest_pu[phase] = value_pu
            if len(self._latest_pu) < watched:
                continue
            for threshold in self._thresholds:
                if threshold.needs_update(value_pu):
                    event = threshold.update(self._latest_pu, index, self._samples.time_ns(index))
                    ended += [event] if event else []
        return ended
