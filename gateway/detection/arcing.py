"""The slow detector: it finds an arc that is too faint, or too gradual, for a trigger.

An arc strikes anew in each half-cycle, and never twice alike. So the difference between a cycle's
two halves, which is its even harmonics, keeps changing; in a spectrum that is current between the
harmonics. That change, in phase with the voltage, is called flutter here. Each 30 cycles are
searched for flutter that nothing else explains:

    steps, starts and ramps          leave most half-cycles still
    drives, three-phase motors       flutter on several phases, and cancel in the residual current
    loads between two phases         likewise
    welders and noise                flutter out of phase as well, and add no resistive current
    an arc on another feeder         makes the voltage flutter as much as the current
    burst firing and compressors     repeat themselves
    inrush and electronic loads      change smoothly

What is left adds to the phase's evidence, which fades again when the flutter stops.
"""

import cmath
import math
from collections import deque
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from gateway.detection.ring_buffer import RingBuffer
from gateway.detection.settings import DetectorSettings
from waveform.arrays import Complexes, Floats
from waveform.phasors.half_cycles import HalfCycles, half_cycle_changes
from waveform.signals import PHASES, Layout, Phase
from waveform.transients.period import (
    corrected_period,
    cycle_change,
    fit_period,
    history_needed,
)

_STEP_CYCLES = 30  # enough half-cycles for statistics, and short enough to fit between pauses
_OVERLAP_CYCLES = 3  # what the first flutter of a step is computed from
_SAMPLES_PER_CYCLE = 32  # faster records are averaged down to about this, which saves time
_LOAD_LAG_RAD = 0.4  # where a phase has no voltage, its power factor is taken to be 0.92
_KEPT = 0.7  # of a step's half-cycles; four switchings spoil no more than the rest
_MEAN_OF_KEPT = 0.474  # for a normal distribution, in standard deviations
_TINY_A = 1e-9

_CONTRAST = 1.6  # over what is explained; noise alone passes it in about one step of 200
_MOST_PER_STEP = 1.0  # of evidence, which is the logarithm of the contrast beyond that
_FADE_PER_STEP = 0.05  # so evidence outlasts a pause of a few seconds
_SUFFICIENT = 1.2  # two clear steps, or more faint ones
_REMEMBERED_STEPS = 8  # the shortest ring buffer holds so many

_SAG = 0.1  # a change of voltage within a cycle that no high-impedance fault causes
_SOURCE_OF_RESIDUAL = 0.5  # a phase's correlation with it; three times what chance gives
_TO_EARTH = 0.6  # of a phase's flutter, that the residual current must show too
_CT_MISMATCH = 0.08  # the most of a balanced flutter that unequal CTs leave in the residual
_PREDICTOR_ORDER = 4  # enough for two tones
_STEP = 3.0  # times the flutter: a switching, which would spoil the prediction
_FEWEST_RUNS = 16  # free of steps, to fit the predictor to
_MOSTLY_ERRATIC = 0.7
_RIDGE = 1e-3  # keeps the predictor of a pure tone solvable
# What is left of white noise's flutter by prediction, and in the lesser of two halves. With these
# most arcs keep their whole size.
_UNFORESEEN_OF_ARC, _LESSER_OF_ARC = 0.7, 0.75
# Independent strikes give neighbouring flutter a correlation of -0.25, and smooth loads up to 0.7.
# The discount has a limit, so that a strong arc which wanders slowly still counts.
_CORRELATION_OF_ARC, _PER_CORRELATION, _MOST_SMOOTHNESS = -0.2, 4.0, 2.5
# An arc that strikes late and unevenly flutters out of phase too, as a welder's does. It is told
# by the current that came with the flutter, which behind a welder's leakage lags by 55° or more.
_RESISTIVE_RAD = math.radians(30)
_LEAST_ADDED = 0.025  # of the load, whose own wander does less within seconds
_MOST_ADDED = 40.0  # times the flutter; more is some other load
_LATE_ARC = 2.5  # how much more out-of-phase flutter is then allowed
_STEPS_TO_BEGIN = 2  # flutter may have begun so long before it shows


class Arcing(NamedTuple):
    """One step of arcing. Positions are in the ring buffer."""

    phase: Phase
    since: int  # where its evidence began
    strike: int  # the sharpest rise of current of late, which is the best instant to locate it by
    end: int


class _Flutter(NamedTuple):
    series_a: Floats  # by half-cycle
    size_a: float
    reactive_a: float  # its like, out of phase with the voltage
    explained_a: float  # by the other phases, by the voltage, or as too small to count

    def contrast(self, reactive_leeway: float = 1.0) -> float:
        return self.size_a / max(self.explained_a, self.reactive_a / reactive_leeway)


class _Suspect:
    """The evidence against one phase."""

    def __init__(self) -> None:
        self.evidence = 0.0
        self.since = 0
        self.loads_before_a: Complexes | None = None  # while it flutters: before it began to
        self.rises: deque[tuple[float, int]] = deque(maxlen=_REMEMBERED_STEPS)  # amps and position

    def accuse(self, contrast: float, first: int, rise: tuple[float, int]) -> None:
        if not self.evidence:
            self.since = first
        weight = min(math.log(contrast / _CONTRAST), _MOST_PER_STEP)
        self.evidence = min(self.evidence + weight, _SUFFICIENT)
        self.rises.append(rise)

    def excuse(self) -> None:
        self.evidence = max(0.0, self.evidence - _FADE_PER_STEP)
        self.rises.append((-math.inf, 0))


class ArcingDetector:
    """Follows the ring buffer in steps of its own, so block sizes cannot change its result."""

    def __init__(self, layout: Layout, settings: DetectorSettings, ring: RingBuffer) -> None:
        self._layout, self._ring = layout, ring
        self._least_flutter = settings.min_flutter_percent / 100
        self._currents = layout.rows("current")
        self._phases = [layout.channels[row].phase for row in self._currents]
        voltages = {layout.channels[row].phase: row for row in layout.rows("voltage", "efield")}
        pairs = zip(self._phases, self._currents, strict=True)
        self._references = [voltages.get(phase, row) for phase, row in pairs]
        self._has_voltage = np.array([phase in voltages for phase in self._phases], bool)
        self._lags_rad = np.where(self._has_voltage, 0, _LOAD_LAG_RAD)

        self._group = max(1, int(layout.samples_per_cycle / _SAMPLES_PER_CYCLE))
        self._averager = np.full(self._group, 1 / self._group, np.float32)
        self._averaged = replace(layout, rate_hz=layout.rate_hz / self._group)
        self._period: float | None = None
        cycle = self._averaged.samples_per_cycle
        self._step = self._group * round(_STEP_CYCLES * cycle)
        self._first = ring.end
        self._span = self._step + self._group * round(_OVERLAP_CYCLES * cycle)
        self._suspects = [_Suspect() for _ in self._phases]
        self._loads_a: deque[Complexes] = deque(maxlen=_STEPS_TO_BEGIN + 1)

    @property
    def due(self) -> int:
        """The position up to which the next step reads."""
        return self._first + self._span

    def advance(self, *, final: bool = False) -> list[Arcing]:
        """Judge the ring buffer's new samples. With `final`, a gap or the end follows."""
        found = []
        while self.due <= self._ring.end:
            found += self._judge(self._first, self.due)
            self._first += self._step
        missing = -((self._ring.end - self.due) // self._group) * self._group
        if final:
            if missing < self._step / 2:
                found += self._judge(self._first, self.due - missing)
            self._first = self._ring.end
        return found

    def _judge(self, first: int, end: int) -> list[Arcing]:
        halves = self._half_cycles(self._ring.samples(first, end)) if self._currents else None
        contrasts = self._contrasts(halves) if halves else [0.0] * len(self._phases)
        found = []
        for index, suspect in enumerate(self._suspects):
            if halves is None or contrasts[index] <= _CONTRAST:
                suspect.excuse()
                continue
            rise = int(halves.changes_a[index].real.argmax())
            strike = first + round(halves.starts[index, rise] * self._group)
            suspect.accuse(contrasts[index], first, (halves.changes_a[index, rise].real, strike))
            if suspect.evidence >= _SUFFICIENT:
                found.append(Arcing(self._phases[index], suspect.since, max(suspect.rises)[1], end))
        return found

    def _half_cycles(self, samples: Floats) -> HalfCycles | None:
        if self._group > 1:
            samples = samples.reshape(len(samples), -1, self._group) @ self._averager
        references = samples[self._references]
        period = self._period or fit_period(samples, self._averaged)
        change = cycle_change(references, samples.shape[1] - history_needed(period), period)
        period = corrected_period(references, change, period, self._averaged.samples_per_cycle)
        halves = half_cycle_changes(samples[self._currents], references, self._lags_rad, period)
        self._period = period if halves else None
        return halves

    def _contrasts(self, halves: HalfCycles) -> list[float]:
        """By phase, how many times its flutter exceeds what load and noise explain."""
        self._loads_a.append(halves.loads_a)
        if abs(halves.reference_changes[self._has_voltage]).max(initial=0) > _SAG:
            return [0.0] * len(self._phases)
        changes = np.array([halves.changes_a, halves.residual_changes_a, halves.reference_changes])
        flutter = np.diff(changes) / 2  # so that it is as large as a half-cycle's own noise
        sizes = _typical(np.array([flutter.real, flutter.imag])).tolist()
        (own, residual, voltage), (own_reactive, residual_reactive, _) = sizes
        loads_a = abs(halves.loads_a).tolist()
        least_a = max(self._least_flutter * max(loads_a), _TINY_A)

        contrasts = []
        for index, suspect in enumerate(self._suspects):
            driven_a = voltage[index] * loads_a[index] * self._has_voltage[index]
            floor_a = max(driven_a, least_a / _CONTRAST)
            others_a = max([floor_a, *own[:index], *own[index + 1 :]])
            alone = _Flutter(flutter[0, index].real, own[index], own_reactive[index], others_a)
            leak_a = max(floor_a, _CT_MISMATCH * others_a)
            in_residual = _Flutter(
                flutter[1, index].real, residual[index], residual_reactive[index], leak_a
            )
            has_residual = len(own) == len(PHASES)
            shows = (
                max(alone.contrast(_LATE_ARC), has_residual * in_residual.contrast()) > _CONTRAST
            )
            if not (shows or suspect.evidence):
                suspect.loads_before_a = None
            elif suspect.loads_before_a is None:
                suspect.loads_before_a = self._loads_a[0]
            contrasts.append(self._contrast(index, alone, in_residual if has_residual else None))
        return contrasts

    def _contrast(self, index: int, own: _Flutter, residual: _Flutter | None) -> float:
        """The phase's own current has less noise, but the residual is free of balanced load."""
        if self._suspects[index].loads_before_a is None:
            return 0.0
        came_resistive = self._came_resistive(index, (residual or own).size_a)
        leeway = _LATE_ARC if came_resistive else 1.0
        goes_to_earth = residual is None or residual.size_a > _TO_EARTH * own.size_a
        views = [(own.contrast(leeway) * goes_to_earth, own)]
        if residual and own.size_a > _TO_EARTH * residual.size_a:
            if _clipped(own.series_a) @ _clipped(residual.series_a) > _SOURCE_OF_RESIDUAL:
                views.append((residual.contrast(leeway), residual))
            elif came_resistive:
                views.append((residual.contrast(), residual))
        contrast, clearest = max(views, key=itemgetter(0))
        if contrast <= _CONTRAST:
            return contrast
        erratic = _erratic_size_a(clearest.series_a) / clearest.size_a
        if erratic <= _MOSTLY_ERRATIC:
            return 0.0
        return contrast * min(erratic, 1.0) / _smoothness(clearest.series_a)

    def _came_resistive(self, index: int, flutter_a: float) -> bool:
        """Whether the phase alone has gained a resistive current since it began to flutter."""
        before_a = self._suspects[index].loads_before_a
        if before_a is None or len(before_a) == 1:
            return False
        gains_a = (self._loads_a[-1] - before_a).tolist()
        added_a = gains_a.pop(index) - sum(gains_a) / len(gains_a)
        least_a = _LEAST_ADDED * abs(before_a).max()
        is_its_size = least_a < abs(added_a) < _MOST_ADDED * flutter_a
        return bool(is_its_size and abs(cmath.phase(added_a)) < _RESISTIVE_RAD)


def _typical(values: Floats) -> Floats:
    """The standard deviation along the last axis, from the smaller values: steps are left out."""
    kept = round(_KEPT * values.shape[-1])
    return np.asarray(np.sort(abs(values))[..., :kept].sum(axis=-1) / (kept * _MEAN_OF_KEPT))


def _clipped(values: Floats) -> Floats:
    """Of unit length, and with no step left to rule a correlation."""
    limit = 2 * _typical(values)
    clipped = np.clip(values, -limit, limit)
    return np.asarray(clipped / max(float(np.linalg.norm(clipped)), _TINY_A))


def _smoothness(flutter_a: Floats) -> float:
    """From 1 for an arc's flutter. In noise, prediction alone lets a smooth load through."""
    clipped = _clipped(flutter_a)
    excess = float(clipped[1:] @ clipped[:-1]) - _CORRELATION_OF_ARC
    return min(1 + _PER_CORRELATION * max(excess, 0.0), _MOST_SMOOTHNESS)


def _erratic_size_a(flutter_a: Floats) -> float:
    """The size of what neither its past foretells, nor switching for whole cycles explains."""
    size_a, order = float(_typical(flutter_a)), _PREDICTOR_ORDER
    runs = flutter_a[np.arange(flutter_a.size - order)[:, None] + np.arange(order + 1)] / size_a
    runs = runs[abs(runs).max(axis=1) < _STEP]
    if len(runs) < _FEWEST_RUNS:
        return 0.0
    past, present = runs[:, :-1], runs[:, -1]
    weights = np.linalg.solve(past.T @ past + _RIDGE * np.eye(order), past.T @ present)
    left = _typical(present - past @ weights) * math.sqrt(len(runs) / (len(runs) - order))
    unforeseen_a = size_a * left / _UNFORESEEN_OF_ARC
    # Burst firing leaves each cycle's halves alike, whichever half it counts as the first.
    within_cycles_a = min(_typical(flutter_a[::2]), _typical(flutter_a[1::2])) / _LESSER_OF_ARC
    return float(min(unforeseen_a, within_cycles_a))
