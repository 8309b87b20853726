"""The phasors of a fault itself, from the window of its samples in which they are cleanest.

That window comes after the transients of the line and of capacitive VTs, and before the first
breaker opens. Each phasor is fitted beside a decaying offset, and what the fit leaves over gives
its uncertainty. Times are in cycles from the inception.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from waveform.arrays import Complexes, Floats, unpack_complexes
from waveform.report import Report
from waveform.timebase import to_ns, to_seconds
from waveform.transients.coarse_cycles import POINTS_PER_CYCLE
from waveform.transients.excerpt import Excerpt
from waveform.transients.inception import is_faulted

_LENGTHS = (1.0, 1.5, 2.0, 3.0)
_PER_CYCLE = 4
_STARTS = np.arange(0.125, 8, 1 / _PER_CYCLE)
_GUARD = 0.15  # before the inception, in case it was seen late
_OFFSET_DECAYS = np.array([0.5, 1.5, 8.0])  # time constants that span X/R from 3 to 50
_OFFSET_RIDGE = 0.01  # the noise of a sample over the likely offset; less lets noise in
_HARMONICS = (3, 5)  # an arc's
_MISFIT_HARMONIC = 3.5  # faster ringing hardly reaches the fundamental
# A phasor's error over the RMS misfit. An arc distorts the true voltage, but seldom the current.
_ERROR_OF_MISFIT = np.repeat([0.3, 0.8], 3)
_CVT_ERROR, _CVT_DECAY = 0.05, 0.8  # of the voltage's step, at first; IEC 61869-5 allows 10 %
_LEAST_ERROR = 0.003  # of the change, over one cycle
_LATE_PENALTY = 0.1  # for each cycle: a later window is likelier to hold an evolved fault
_INTERRUPTED = 0.3  # of the most that flowed; a saturated CT still passes more
_OPENING = 0.35  # a window ends so long before a current is seen to be interrupted
_FEEDS_THE_FAULT = 0.2  # of the stronger end's current
_BURNING = 0.5  # of the largest change: with less, the fault has yet to strike or has gone out
_FAINT = 0.1  # likewise; an end's current may grow tenfold when the other end trips
_NEW_STAGE = 0.4  # of the change so far; the decay of a machine's current moves it less
_AT_THE_LIMIT = 0.9  # of a clipped channel's peak; a filter rounds the corners below this
_COARSE_ERROR = 0.01  # of a report's coarse cycle: eight bits, in a cycle that nobody chose
_HEALTHY, _LIVE = 0.9, 0.5  # the lowest phase voltage over the highest, and over the nominal
_SPOILT = 3.0  # the misfit of a window over that of the cleanest; noise alone gives less
_OFF_NOMINAL = 0.02  # a frequency further off was measured on a disturbed wave


class Phasors(NamedTuple):
    """Peak values of VA to IC, and the standard deviations of their real and imaginary parts."""

    values: Complexes
    sigmas: Floats


@dataclass(frozen=True)
class FaultPhasors:
    during: Phasors
    before: Phasors | None  # None where no healthy wave came first
    instant_ns: int  # at which the angles hold, by the sensor's clock

    @property
    def states(self) -> Complexes:
        return np.array([part.values for part in (self.during, self.before) if part])

    def mixed(self, matrix: Floats) -> "FaultPhasors":
        """With its channels turned round or put in another order."""

        def mix(part: Phasors) -> Phasors:
            return Phasors(matrix @ part.values, abs(matrix) @ part.sigmas)

        return replace(self, during=mix(self.during), before=self.before and mix(self.before))


def fault_phasors(
    sent: Sequence[tuple[Report, Excerpt | None]], nominal_hz: float, crest_v: float, ohm: float
) -> list[FaultPhasors | None]:
    """Of each end; None where the fault did not last a cycle. `ohm` weighs amps against volts."""
    measured_hz = [r.frequency_hz for r, _ in sent if not began_earlier(r, crest_v)]
    plausible_hz = [hz for hz in measured_hz if abs(hz / nominal_hz - 1) < _OFF_NOMINAL]
    frequency_hz = float(np.mean(plausible_hz or nominal_hz))
    traces = [_Trace(r, excerpt, frequency_hz, crest_v) for r, excerpt in sent if excerpt]
    # One window for both ends keeps them true to each other while the fault changes.
    groups = [[t] for t in traces] if any(t.is_older for t in traces) else [traces]
    found = iter([phasors for group in groups for phasors in _in_best_window(group, ohm)])
    return [next(found) if excerpt else of_report(report, crest_v) for report, excerpt in sent]


def of_report(report: Report, crest_v: float) -> FaultPhasors | None:
    """From a report alone: its steady wave, and the latest early cycle that the fault filled."""
    steady = unpack_complexes(report.steady_phasors)
    if began_earlier(report, crest_v):
        return FaultPhasors(Phasors(steady, 3 * _COARSE_ERROR * abs(steady)), None, report.onset_ns)
    numbers, added = np.array(report.cycles.numbers), report.cycles.values()
    lasted = np.inf if report.duration_s is None else report.duration_s * report.frequency_hz
    began = (report.inception_s or 0.0) * report.frequency_hz
    filled = np.flatnonzero((numbers >= began) & (numbers + 1 + _OPENING <= lasted))
    if not filled.size:
        return None
    cycle = filled[numbers[filled] > 0][:1].sum() or filled[0]
    fit = _fit(POINTS_PER_CYCLE, POINTS_PER_CYCLE)
    change = added[cycle] @ fit.phasor * np.exp(-1j * np.pi / POINTS_PER_CYCLE)  # of mid-points
    sigmas = _sigmas(added[cycle] @ fit.misfit, change, numbers[cycle], 1.0)
    during = Phasors(steady + change, sigmas + _COARSE_ERROR * abs(change))
    before = Phasors(steady, 1e-4 * abs(steady)) if _is_healthy(steady, crest_v) else None
    return FaultPhasors(during, before, report.onset_ns)


def began_earlier(report: Report, crest_v: float) -> bool:
    """Whether the wave before the report's onset was already that of the fault."""
    return bool(is_faulted(unpack_complexes(report.steady_phasors), crest_v))


def _is_healthy(values: Complexes, crest_v: float) -> bool:
    """Neither faulted, nor dead, nor with a pole open."""
    volts = abs(values[:3])
    return bool(
        volts.min() > _HEALTHY * volts.max() > _LIVE * crest_v and not is_faulted(values, crest_v)
    )


class _Trace:
    """One end's excerpt."""

    def __init__(self, report: Report, excerpt: Excerpt, hz: float, crest_v: float) -> None:
        self._values, self._clipped = excerpt.values(), report.clipped
        self._per_cycle = excerpt.rate_hz / hz
        self._inception = to_seconds(excerpt.instant_ns - excerpt.start_ns) * excerpt.rate_hz
        self.before: Phasors | None = None
        lead = self._inception / self._per_cycle
        self.is_older = began_earlier(report, crest_v)
        if self.is_older:
            self._inception = 0.0
        elif lead >= 1:
            self.before = self._healthy_wave(lead, crest_v)
            self._move_on(self._delay())
        self.instant_ns = excerpt.start_ns + to_ns(self._inception / excerpt.rate_hz)
        self.cycles = (self._values.shape[1] - self._inception) / self._per_cycle

    def _healthy_wave(self, lead: float, crest_v: float) -> Phasors | None:
        """All of the lead; or its cleanest cycle, if a transient or an early start spoils it."""
        whole = max(1.0, lead - _GUARD)
        fits = [self.windows(np.array([-lead]), whole)]
        fits.append(self.windows(np.linspace(-lead, whole - lead - 1, 4), 1.0))
        values, sigmas = (np.concatenate(part) for part in zip(*fits, strict=True))
        spoilt = (sigmas / (sigmas.min(axis=0) + 1e-9)).mean(axis=1)
        best = 0 if spoilt[0] < _SPOILT else spoilt.argmin()
        return Phasors(values[best], sigmas[best]) if _is_healthy(values[best], crest_v) else None

    def _delay(self) -> float:
        """Until the heavy current begins, if the instant was that of an earlier transient."""
        values, _ = self.windows(_STARTS, 1.0)
        flowing_a = np.minimum(self.change(values), abs(values))[:, 3:].max(axis=1)
        load_a = abs(self.before.values[3:]).max() if self.before else 0.0
        lasting_a = np.minimum(flowing_a[:-_PER_CYCLE], flowing_a[_PER_CYCLE:] / _BURNING)
        start = _STARTS[np.argmax(lasting_a > _FAINT * flowing_a.max())]
        return float(start + 0.75) if start > 0.25 and flowing_a.max() > load_a else 0.0

    def _move_on(self, cycles: float) -> None:
        self._inception += cycles * self._per_cycle
        if before := self.before:
            self.before = Phasors(before.values * np.exp(2j * np.pi * cycles), before.sigmas)

    def change(self, values: Complexes) -> Floats:
        return abs(values - self.before.values if self.before else values * np.repeat([0, 1], 3))

    def windows(self, starts: Floats, length: float) -> tuple[Complexes, Floats]:
        """The phasors and their uncertainties, by window and channel."""
        count = min(round(length * self._per_cycle), self._values.shape[1])
        firsts = np.rint(self._inception + starts * self._per_cycle).astype(int)
        firsts = firsts.clip(0, self._values.shape[1] - count)
        samples = self._values[:, firsts[:, None] + np.arange(count)].swapaxes(0, 1)
        fit = _fit(count, round(self._per_cycle, 3))
        for slot in self._clipped:
            limit = _AT_THE_LIMIT * abs(self._values[slot]).max()
            samples[:, slot] = _unclipped(samples[:, slot], limit, fit.basis)
        turns = np.exp(-2j * np.pi * (firsts - self._inception) / self._per_cycle)
        values = samples @ fit.phasor * turns[:, None]
        change = self.change(values) * (starts[:, None] > 0)
        sigmas = _sigmas(samples @ fit.misfit, change, starts[:, None].clip(0), length)
        return values, sigmas


def _in_best_window(traces: list[_Trace], ohm: float) -> list[FaultPhasors | None]:
    if not traces:
        return []
    in_volts = np.repeat([1, ohm], 3)
    held = min(trace.cycles for trace in traces)
    starts = _STARTS[held >= _STARTS + 1]
    if not starts.size:
        return [None] * len(traces)
    cycles = np.array([trace.windows(starts, 1.0)[0] for trace in traces])
    changes = np.array([trace.change(part) for trace, part in zip(traces, cycles, strict=True)])
    sizes = np.linalg.norm(changes * in_volts, axis=(0, 2))
    interrupted = _first_interrupted(abs(cycles)[..., 3:], changes[..., 3:])
    over = min(filter(None, [interrupted, _next_stage(cycles * in_volts, sizes)]), default=0)
    end = min(held, starts[over] + 0.5 - _OPENING) if over else held
    most = sizes[starts + 1 <= end].max(initial=0)

    best = np.inf
    found: list[FaultPhasors | None] = [None] * len(traces)
    for length in _LENGTHS:
        if not (fitting := starts[starts + length <= end]).size:
            break
        fits = [trace.windows(fitting, length) for trace in traces]
        changes = np.array([t.change(fit[0]) for t, fit in zip(traces, fits, strict=True)])
        sizes = np.linalg.norm(changes * in_volts, axis=(0, 2))
        errors = np.linalg.norm(np.array([fit[1] for fit in fits]) * in_volts, axis=(0, 2))
        scores = errors / np.maximum(sizes, 1e-9) * (1 + _LATE_PENALTY * fitting)
        scores[sizes <= _BURNING * most] = np.inf
        if scores[at := scores.argmin()] < best:
            best = scores[at]
            found = [
                FaultPhasors(Phasors(values[at], sigmas[at]), trace.before, trace.instant_ns)
                for trace, (values, sigmas) in zip(traces, fits, strict=True)
            ]
    return found


def _next_stage(cycles: Complexes, sizes: Floats) -> int:
    """The first cycle after the fault has spread, or the other end has tripped; 0 if none is.

    A first stage that is brief or weak does not count, as a later one gives the better place.
    """
    settled = _PER_CYCLE // 2
    if len(sizes) <= settled or sizes[settled] < _BURNING**2 * sizes.max():
        return 0
    moved = np.linalg.norm(cycles[:, settled:] - cycles[:, settled, None], axis=(0, 2))
    later = int(np.argmax(moved > _NEW_STAGE * sizes[settled]))
    return settled + later if later > _PER_CYCLE else 0


def _first_interrupted(amps: Floats, added_a: Floats) -> int:
    """The first cycle in which a current that fed the fault is gone; 0 if none is.

    The arrays run over end, cycle and phase.
    """
    early_a = added_a[:, :6].max(axis=1, keepdims=True)
    feeds = early_a > _FEEDS_THE_FAULT * early_a.max()
    feeds &= early_a > _BURNING * early_a.max(axis=2, keepdims=True)
    gone = [part < _INTERRUPTED * np.maximum.accumulate(part, axis=1) for part in (amps, added_a)]
    return int(((gone[0] | gone[1]) & feeds).any(axis=(0, 2)).argmax())


class _Fit(NamedTuple):
    """Linear maps of a window's samples."""

    phasor: Complexes
    misfit: Floats  # to the slow part of what the fundamental and the offset leave, as RMS
    basis: Floats  # the fundamental and the offset, a row for each term


@lru_cache(maxsize=64)
def _fit(count: int, per_cycle: float) -> _Fit:
    cycles = np.arange(count) / per_cycle
    orders = [1, *(order for order in _HARMONICS if 2 * order + 1 < per_cycle)]
    waves = [part(2 * np.pi * order * cycles) for order in orders for part in (np.cos, np.sin)]
    basis = np.array([*waves[:2], *np.exp(-cycles / _OFFSET_DECAYS[:, None]), *waves[2:]])
    kept, middles = 2 + len(_OFFSET_DECAYS), (np.arange(count) + 0.5) / count
    weighted = basis * np.sqrt(np.sin(np.pi * middles))  # tapered, against ringing
    ridge = np.diag([0, 0] + [_OFFSET_RIDGE**2 * per_cycle] * (len(basis) - 2))
    terms = np.linalg.solve(weighted @ basis.T + ridge, weighted)
    slow = np.cos(np.pi * np.outer(middles, np.arange(2 * _MISFIT_HARMONIC * count / per_cycle)))
    misfit = (slow - terms[:kept].T @ (basis[:kept] @ slow)) * np.sqrt(2) / count
    return _Fit(terms[0] - 1j * terms[1], misfit, basis[:kept])


def _sigmas(misfits: Floats, change: Complexes | Floats, start: Floats, length: float) -> Floats:
    settling = _CVT_ERROR * np.exp(-start / _CVT_DECAY) / length * np.repeat([1, 0], 3)
    # One cycle has few samples to spare, so its misfit shows less of its error.
    seen = _ERROR_OF_MISFIT * np.linalg.norm(misfits, axis=-1) * (1 + 1 / length**2) / 2
    sigmas: Floats = np.hypot(seen, abs(change) * (settling + _LEAST_ERROR / length))
    return sigmas


def _unclipped(windows: Floats, limit: float, basis: Floats) -> Floats:
    """Each window's flat tops, filled in with the wave that its other samples give."""
    sound = abs(windows) < limit
    weighted = basis * sound[:, None, :]
    ridge = _OFFSET_RIDGE**2 * basis.shape[1] * np.diag([1e-3, 1e-3, 1, 1, 1])
    terms = np.linalg.solve(weighted @ basis.T + ridge, weighted @ windows[..., None])
    return np.where(sound, windows, terms[..., 0] @ basis)
