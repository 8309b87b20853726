"""What a relay would read: one-cycle phasors each half cycle, against the wave before the event."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from waveform.arrays import Booleans, Complexes, Floats
from waveform.events import EventWindow
from waveform.phasors.components import BALANCED, rotating_components
from waveform.signals import PHASES, Layout

OVERCURRENT = 1.5  # times the load: lower would take load steps for faults
SAG = 0.1  # the usual threshold of IEC 61000-4-30
DISPLACED = 0.15  # of the phase voltage; earth-fault relays are set from here up
_DISPLACED_BY_COIL = 0.1  # the most that an arc-suppression coil gives with no fault
# Negative over zero sequence, which is Z2/Z0: near 0 with an isolated or coil-earthed neutral, and
# 1/3 or more with an effectively earthed one. An error in one phase's ratio gives 1.
MAX_NEGATIVE_SHARE = 0.25
_INRUSH_SECOND_HARMONIC = 0.2  # transformer relays restrain at 15 to 20 %
_NOISE_SIGMAS = 4.0
_LEFT_BY_OPEN_POLE = 0.04  # of the load: crosstalk and a CT's dying offset
_LIVE_OVER_NOISE = 5.0  # a voltage with less fundamental than this is a dead input
_STANDING_FAULT_CURRENT = (
    4.0  # the heaviest phase over the lightest; no feeder's load is so unequal
)
_STANDING_FAULT_VOLTAGE = 0.85  # that phase's voltage over the highest


class Condition(Enum):
    HEALTHY = auto()
    OVERCURRENT = auto()
    DISPLACED = auto()  # the neutral is
    SAG = auto()
    OPEN = auto()


@dataclass(frozen=True)
class Baseline:
    """The healthy wave. Arrays are by phase, in peak values, and zero where nothing is measured."""

    layout: Layout
    period: float
    voltages: Complexes
    load_a: Floats
    noise_a: float  # what noise alone may add to a current's phasor
    offsets_v: Floats
    condition: Condition  # of the line before the onset

    @classmethod
    def before(cls, window: EventWindow, *, is_first: bool = False) -> "Baseline":
        """The wave before the onset or, if a fault stood then, what it would be without it.

        A neutral that was displaced and stays so has had its event, unless this `is_first`.
        """
        phasors = window.in_six_slots(window.steady_phasors)
        noise = window.in_six_slots(window.noise_rms)
        period = window.samples_per_cycle
        voltages, load_a = phasors[:3], abs(phasors[3:])
        offsets_v = window.in_six_slots(window.steady[:, : round(period)].mean(axis=1))[:3]
        is_live = abs(voltages) > np.maximum(_LIVE_OVER_NOISE * noise[:3], abs(voltages).max() / 10)
        condition = Condition.HEALTHY
        has_three = len(window.layout.rows("voltage")) == 3
        if has_three and abs(voltages).max() > _LIVE_OVER_NOISE / 2 * noise[:3].max():
            zero, positive, negative = rotating_components(voltages)
            stood, moves = _displacement(zero, positive, negative), _neutral_moves(window)
            if (stood > DISPLACED and is_first) or (stood > _DISPLACED_BY_COIL and moves):
                condition, voltages = Condition.DISPLACED, voltages - zero
                offsets_v, is_live = offsets_v - offsets_v.mean(), np.ones(3, bool)
            elif is_first and _is_short_circuit(voltages, load_a):
                condition, is_live = Condition.OVERCURRENT, np.ones(3, bool)
                voltages, load_a = _without_dip(voltages), np.full(3, load_a.min())
        noise_a = _NOISE_SIGMAS * float(noise[3:].max()) * 2 / np.sqrt(period)
        return cls(window.layout, period, voltages * is_live, load_a, noise_a, offsets_v, condition)

    @property
    def cycle(self) -> int:
        return round(self.period)

    @property
    def hop(self) -> int:
        return self.cycle // 2

    @cached_property
    def has_voltage(self) -> Booleans:
        return np.asarray(self.voltages != 0)

    @cached_property
    def has_unequal_voltages(self) -> bool:
        """As with uncalibrated sensors, behind which an earth fault may have stood unseen."""
        peaks = abs(self.voltages[self.has_voltage])
        return bool(peaks.size and peaks.min() < (1 - SAG) * peaks.max())

    @cached_property
    def has_current(self) -> Booleans:
        return np.isin([3, 4, 5], self.layout.slots())

    @cached_property
    def full_load_a(self) -> float:
        return float(self.load_a.max()) + self.noise_a

    @cached_property
    def no_current_a(self) -> float:
        """The most that an open pole seems to carry."""
        return _LEFT_BY_OPEN_POLE * float(self.load_a.max()) + self.noise_a

    @cached_property
    def is_loaded(self) -> Booleans:
        """The phases whose current would show that their pole has opened."""
        return np.asarray(self.load_a > 2 * self.no_current_a)


class Reading(NamedTuple):
    """One cycle. Voltages are in per unit of the baseline, and 1 where none is measured."""

    position: int  # of its first sample
    currents_a: Floats
    voltages: Floats
    positive: complex  # the positive-sequence voltage, which turns if the frequency has changed
    negative: float
    neutral: float  # the zero-sequence voltage, at any frequency
    alternating_neutral: float  # less the charge that an arc may have left on the network
    dip: float  # of the lowest voltage to earth or between phases
    line_dip: float  # between phases only
    excess_a: float  # the most that a phase carries above its load
    times_load: float
    is_unbalanced: bool  # the excess is
    is_like_inrush: bool

    @property
    def only_neutral_moved(self) -> bool:
        return self.negative < MAX_NEGATIVE_SHARE * self.neutral and self.line_dip < 2 * SAG


def take_readings(baseline: Baseline, samples: Floats, first: int) -> list[Reading]:
    """Read every whole cycle of the samples, which begin at position `first`."""
    if samples.shape[1] < baseline.cycle:
        return []
    cycles = cycles_by_slot(baseline.layout, samples, baseline.period)
    positions = first + baseline.hop * np.arange(cycles.shape[1])
    fundamental, second, untilted = fit_cycles(cycles, baseline.period)

    # An offset that dies away leaks into the plain phasor, and a sudden change into the other.
    currents = np.minimum(abs(fundamental[3:]), abs(untilted[3:]))
    excess = currents - baseline.load_a[:, None]
    heaviest = excess.argmax(axis=0), np.arange(positions.size)
    least = excess[baseline.has_current].min(axis=0, initial=np.inf)

    ratios = np.ones((3, positions.size), complex)
    live = baseline.has_voltage
    turn = np.exp(-2j * np.pi * positions / baseline.period)
    ratios[live] = fundamental[:3][live] * turn / baseline.voltages[live, None]
    positive = ratios[live].mean(axis=0) if live.any() else ratios[0]
    negative, neutral, alternating, line_dip = _three_phase(baseline, ratios, cycles[:3])
    columns = (
        positions.tolist(),
        currents.T,
        abs(ratios).T,
        positive.tolist(),
        negative.tolist(),
        neutral.tolist(),
        alternating.tolist(),
        np.maximum(1 - abs(ratios).min(axis=0), line_dip).tolist(),
        line_dip.tolist(),
        excess[heaviest].tolist(),
        (currents.max(axis=0) / (baseline.full_load_a or 1e-9)).tolist(),
        (least < excess[heaviest] / 2).tolist(),
        (abs(second[3:])[heaviest] > _INRUSH_SECOND_HARMONIC * excess[heaviest]).tolist(),
    )
    return list(map(Reading._make, zip(*columns, strict=True)))


def cycles_by_slot(layout: Layout, samples: Floats, period: float) -> Floats:
    """[VA to IC, cycle, sample], with a cycle beginning each half cycle."""
    slots = np.zeros((6, samples.shape[1]))
    slots[layout.slots()] = samples
    cycle = round(period)
    return sliding_window_view(slots, cycle, axis=1)[:, :: cycle // 2]


def fit_cycles(cycles: Floats, period: float) -> tuple[Complexes, Complexes, Complexes]:
    """Each cycle's fundamental, its second harmonic, and its fundamental once a slope is gone."""
    fundamental, second, untilted = np.moveaxis(cycles @ _filters(period), -1, 0)
    return fundamental, second, untilted


def phase_names(chosen: Booleans) -> str:
    return "".join(phase for phase, is_chosen in zip(PHASES, chosen, strict=True) if is_chosen)


def _displacement(zero: complex, positive: complex, negative: complex) -> float:
    """The neutral's voltage over a phase's, or 0 if the sensors may have made it.

    A far larger zero sequence than a fault gives is one voltage wired to all three inputs.
    """
    is_alone = abs(negative) < min(MAX_NEGATIVE_SHARE * abs(zero), SAG * abs(positive))
    return abs(zero / positive) if is_alone and abs(zero) < 2 * abs(positive) else 0.0


def _neutral_moves(window: EventWindow) -> bool:
    rows = window.layout.rows("voltage")
    added = window.superimposed[rows, window.onset_index :].mean(axis=0)
    return bool(added.std() > DISPLACED / 2 * window.steady[rows].std())


def _is_short_circuit(voltages: Complexes, currents_a: Floats) -> bool:
    """One or two phases carry far more than the rest, and it pulls their voltage down."""
    heavy = currents_a > currents_a.max() / 2
    return bool(
        0 < _STANDING_FAULT_CURRENT * currents_a.min() < currents_a.max()
        and abs(voltages[heavy]).max() < _STANDING_FAULT_VOLTAGE * abs(voltages).max()
    )


def _without_dip(voltages: Complexes) -> Complexes:
    """A balanced set as large as the voltage between phases that a fault has left highest."""
    turns = max((BALANCED, BALANCED.conj()), key=lambda each: float(abs(voltages @ each)))
    peak = abs(voltages - np.roll(voltages, 1)).max() / np.sqrt(3)
    return np.asarray(peak * np.exp(1j * np.angle(voltages @ turns)) * turns.conj())


@lru_cache(maxsize=4)
def _filters(period: float) -> Complexes:
    """Least squares, as a cycle need not be a whole number of samples."""
    angle = 2 * np.pi / period * np.arange(round(period))
    waves = [np.cos(angle), np.sin(angle), np.ones_like(angle)]
    plain = np.linalg.pinv(np.array([*waves, np.cos(2 * angle), np.sin(2 * angle)]).T)
    sloped = np.linalg.pinv(np.array([*waves, angle]).T)
    return np.array(
        [plain[0] - 1j * plain[1], plain[3] - 1j * plain[4], sloped[0] - 1j * sloped[1]]
    ).T


def _three_phase(
    baseline: Baseline, ratios: Complexes, cycles: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Negative sequence, neutral and line dip. Each phase has its own scale, as sensors differ."""
    if not baseline.has_voltage.all():
        nothing = np.zeros(ratios.shape[1])
        return nothing, nothing, nothing, nothing
    peaks = abs(baseline.voltages)
    directions = (baseline.voltages / peaks)[:, None]
    negative = abs(((ratios - ratios.mean(axis=0)) * directions**2).mean(axis=0))
    zero = ((cycles - baseline.offsets_v[:, None, None]) / peaks[:, None, None]).mean(axis=0)
    neutral = np.sqrt(2 * np.square(zero).mean(axis=1)) - abs(directions.mean())
    alternating = np.sqrt(2) * zero.std(axis=1) - abs(directions.mean())
    voltages = ratios * directions
    spans = np.maximum(abs(directions - np.roll(directions, 1, axis=0)), 1e-9)
    lines = abs(voltages - np.roll(voltages, 1, axis=0)) / spans
    return negative, neutral, alternating, 1 - lines.min(axis=0)
