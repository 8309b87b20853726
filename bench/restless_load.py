"""A feeder's restless load, and a high-impedance fault to lay on it, both from formulas.

The load holds what is most easily taken for an arc: welders, drives, motors, burst-fired heaters
and transformers. Single-phase devices are connected to neutral, which is the harder case, or
between phases. Formulas make a day of it in minutes, where the circuit simulator would take weeks.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bench.supply import START_NS
from waveform.arrays import Complexes, Floats
from waveform.signals import PHASES, THREE_PHASE, Layout, Phase, Record

_PEAK_V = 10_200.0  # to earth, on a 12.47 kV feeder
_SOURCE_OHM = 0.8 + 2.0j
_TURNS = np.exp(-2j * np.pi / 3 * np.arange(3)).astype(np.complex64)
_LOAD_HARMONICS = {1: 1.0, 3: 0.03, 5: 0.06, 7: 0.03}
_SIX_PULSE = {1: 1.0, 5: -0.35, 7: 0.12, 11: -0.07}
_CAPACITOR_INPUT = {1: 1.0, 3: 0.8, 5: 0.55, 7: 0.3}  # a single-phase rectifier


@dataclass(frozen=True, kw_only=True)
class SlowFault:
    """Emanuel's arc, whose conductance builds up, wanders, pauses and differs at each strike."""

    phase: Phase = "a"
    onset_s: float = 2.0
    peak_a: float = 20.0  # once it has built up
    build_up_s: float = 3.0
    jitter: float = 0.06  # standard deviation from one half-cycle to the next, as a share
    delay_rad: float = 0.0  # how long after each zero of the voltage it strikes, give or take 25 %
    burn_s: float = 1.5  # the mean time between pauses
    pause_s: float = 0.3  # their mean length
    seed: int = 0

    def current_a(self, times_s: Floats, angles: Floats) -> Floats:
        """At these times, where the phase's voltage is the cosine of `angles`."""
        rng = np.random.default_rng(self.seed)
        halves = np.floor(angles / np.pi + 0.5).astype(int)
        halves -= halves[0]
        count = halves[-1] + 1
        age_s = np.linspace(times_s[0], times_s[-1], count) - self.onset_s
        grown = np.clip(0.1 + 0.9 * age_s / self.build_up_s, 0, 1)
        spells_s = rng.exponential((self.burn_s, self.pause_s), (count, 2)) + np.array([0.2, 0.0])
        burns = (age_s >= 0) & (np.searchsorted(spells_s.cumsum(), age_s) % 2 == 0)
        wander = self.jitter * (rng.standard_normal(count) + _smooth_noise(rng, count, 30))
        # The arc's own voltage, as a share of the peak, differs between the polarities.
        arc_pu = np.resize(rng.uniform(0.1, 0.4) + np.array([0, rng.uniform(0, 0.1)]), count)
        peaks_a = self.peak_a * grown * burns * np.exp(wander) / (1 - arc_pu.min())
        delays_rad = self.delay_rad * (1 + 0.25 * rng.standard_normal(count))
        # The current takes a moment to rise, which a recorder's filter would see to in any case.
        struck = np.clip(((angles + np.pi / 2) % np.pi - delays_rad[halves]) / 0.25 + 0.5, 0, 1)
        volts = np.cos(angles)
        driving = np.sign(volts) * np.maximum(abs(volts) - arc_pu[halves], 0)
        return np.asarray(peaks_a[halves] * struck * driving)


class RestlessLoad:
    """A stretch of one feeder's load. Each method in `DEVICES` adds one device's doings to it."""

    def __init__(
        self,
        seconds: float,
        *,
        load_a: float = 100.0,
        nominal_hz: float = 60.0,
        samples_per_cycle: int = 32,
        snr_db: float = 60.0,
        seed: int = 0,
    ) -> None:
        self.layout = Layout(THREE_PHASE, nominal_hz * samples_per_cycle, nominal_hz)
        self.peak_a = load_a * np.sqrt(2)
        self._rng = rng = np.random.default_rng(seed)
        self._seconds, self._snr_db = seconds, snr_db
        self.times_s = np.arange(round(seconds * self.layout.rate_hz)) / self.layout.rate_hz
        hz = nominal_hz + rng.uniform(-0.1, 0.1) + 0.03 * self._drift(slice(None), 10.0)
        self._angles = 2 * np.pi * hz.cumsum() / self.layout.rate_hz
        wrapped = (self._angles % (2 * np.pi)).astype(np.float32)
        self._carrier = np.cos(wrapped) + 1j * np.sin(wrapped)
        self._volts_pu = np.ones((3, self.times_s.size), np.float32)
        self._amps = np.zeros_like(self._volts_pu)
        wander = 1 + 0.04 * self._drift(slice(None), 5.0)
        for phase in range(3):
            peak_a = self.peak_a * rng.uniform(0.92, 1.08)
            own = 1 + 0.005 * self._drift(slice(None), 1.0)
            self._draw(slice(None), [phase], peak_a * wander * own, 0.4, _LOAD_HARMONICS)

    def add_fault(self, fault: SlowFault) -> Floats:
        """Return the fault's own current."""
        phase = PHASES.index(fault.phase)
        amps = fault.current_a(self.times_s, self._angles - 2 * np.pi / 3 * phase)
        self._amps[phase] += amps
        return amps

    def record(self) -> Record:
        """What a sensor at the feeder's head measures."""
        amps = self._amps * self._volts_pu
        per_radian = np.gradient(amps, axis=1) * (self.layout.samples_per_cycle / (2 * np.pi))
        volts = _PEAK_V * self._volts_pu * (_TURNS[:, None] * self._carrier).real
        volts -= _SOURCE_OHM.real * amps + _SOURCE_OHM.imag * per_radian
        samples = self._rng.standard_normal((6, self.times_s.size), np.float32)
        samples *= np.repeat([[_PEAK_V], [self.peak_a]], 3, 0) / 2**0.5 / 10 ** (self._snr_db / 20)
        samples[:3] += volts
        samples[3:] += amps
        return Record(self.layout, START_NS, samples)

    def switched_loads(self) -> None:
        for span in self._spells(on_s=20, off_s=4, overlap=True):
            three = self._rng.random() < 0.4
            peak_a = self.peak_a * self._between(0.005, 0.15 if three else 0.06)
            lag = self._rng.uniform(0, 0.7)
            self._draw(span, [0, 1, 2] if three else self._single_phase(), peak_a, lag)

    def motors(self) -> None:
        """Started on line, at six times their current. Compressors pulsate as they run."""
        for span in self._spells(on_s=20, off_s=15, overlap=True):
            three = self._rng.random() < 0.5
            peak_a = self.peak_a * self._between(0.02, 0.15) if three else self._between(0.3, 1.5)
            age_s = self._age_s(span)
            starting = 0.5 - 0.5 * np.tanh(6 * (age_s / self._between(0.15, 3.0) - 1))
            ripple = self._between(0.01, 0.2) * np.sin(self._rng.uniform(30, 185) * age_s)
            phasor = (1 + ripple) * np.exp(-0.5j) * (1 - starting) + 6 * np.exp(-1.2j) * starting
            phases = [0, 1, 2] if three else self._single_phase()
            before = self._amps[:, span.start].copy()
            self._draw(span, phases, peak_a * phasor)
            offsets = (self._amps[:, span.start] - before)[:, None]
            self._amps[:, span] -= offsets * np.exp(-np.minimum(age_s / 0.02, 50))

    def drives(self) -> None:
        """A six-pulse drive with a restless torque and interharmonics, and a single-phase one."""
        for span in self._spells(on_s=40, off_s=30):
            age_s = self._age_s(span)
            beat = self._between(0.005, 0.05) * np.sin(self._rng.uniform(30, 600) * age_s)
            torque = 1 + 0.15 * self._drift(span, self._between(0.03, 1.0)) + beat
            peak_a = self.peak_a * self._between(0.05, 0.3) * np.minimum(age_s / 2, 1) * torque
            # It has no neutral, but the CTs' ratios differ.
            for phase, ratio in enumerate(self._rng.uniform(0.98, 1.02, 3)):
                self._draw(span, [phase], peak_a * ratio, 0.15, _SIX_PULSE)
        self._rectifier(self._between(0.2, 1.0), self._between(0.2, 1.0))

    def inverter_welder(self) -> None:
        """Its DC link smooths the arc's flicker."""
        self._rectifier(self._between(0.4, 1.5), self._between(0.06, 0.15))

    def arc_welder(self) -> None:
        """A transformer whose leakage limits the current. Drops of metal short its arc."""
        phases, shorted_a = self._single_phase(), self._between(0.7, 4.0)
        arc_pu = self._rng.uniform(0.3, 0.5)  # of the open-circuit voltage
        for span in self._spells(on_s=12, off_s=45):
            halves = self._halves(span, phases[0])
            arcs = arc_pu * (1 + 0.12 * self._rng.standard_normal(halves[-1] + 1))
            arcs[self._rng.random(arcs.size) < 0.05] = 0
            lags = np.arccos(np.clip(arcs + 0.15, 0, 1))  # the windings' resistance adds to it
            self._draw(span, phases, (shorted_a * np.sin(lags) * np.exp(-1j * lags))[halves])

    def spot_welder(self) -> None:
        """Thyristors pass bursts of a few cycles, fired late and not quite evenly."""
        phases, peak_a = self._single_phase(), self._between(2.0, 20.0)
        weld, rest = 2 * self._rng.integers(3, 20), 2 * self._rng.integers(3, 90)
        for span in self._spells(on_s=15, off_s=45):
            halves = self._halves(span, phases[0])
            index = np.arange(halves[-1] + 1)
            heat = 1 + 0.03 * (-1) ** index + 0.02 * self._rng.standard_normal(index.size)
            peaks_a = peak_a * heat * (index % (weld + rest) < weld)
            self._draw(span, phases, peaks_a[halves], 1.05, {1: 1.0, 3: 0.25, 5: 0.08})

    def burst_fired_heater(self) -> None:
        """A resistance that is on for whole cycles, spread as evenly as its duty allows."""
        phases, peak_a = self._single_phase(), self._between(0.4, 3.0)
        for span in self._spells(on_s=15, off_s=60):
            cycles = self._halves(span, phases[0]) // 2
            fired = np.diff(np.floor(self._rng.uniform(0.05, 0.95) * np.arange(cycles[-1] + 2)))
            self._draw(span, phases, peak_a * fired[cycles])

    def transformer_inrush(self) -> None:
        for span in self._spells(on_s=5, off_s=120):
            phase = self._rng.integers(3)
            flux = (self._carrier[span] * _TURNS[phase]).imag
            knee = 1 - 0.8 / (1 + self._age_s(span) / self._between(0.1, 1.0))
            self._amps[phase, span] += self._between(3.0, 60.0) * np.maximum(flux - knee, 0)

    def sags(self) -> None:
        """From upstream. The feeder's motors slow down, and draw more as they recover."""
        for span in self._spells(on_s=5, off_s=120):
            after_s = self._age_s(span) - self._between(0.06, 0.5)
            depth = self._rng.uniform(0.1, 0.6)
            phases = self._rng.permutation(3)[: self._rng.integers(1, 4)]
            self._volts_pu[phases, span] *= 1 - depth * (after_s < 0)
            recovery = (after_s > 0) * np.exp(-abs(after_s) / self._between(0.1, 0.8))
            self._draw(span, [0, 1, 2], self.peak_a * depth * phases.size / 2 * recovery, 1.0)

    def _rectifier(self, peak_a: float, changes_s: float) -> None:
        phases = self._single_phase()
        shape = _CAPACITOR_INPUT if self._rng.random() < 0.5 else None  # or a corrected input
        for span in self._spells(on_s=15, off_s=45):
            self._draw(span, phases, peak_a * (1 + 0.15 * self._drift(span, changes_s)), 0, shape)

    def _draw(
        self,
        span: slice,
        phases: list[int],
        peak_a: float | Floats | Complexes,
        lag_rad: float = 0.0,
        harmonics: dict[int, float] | None = None,
    ) -> None:
        """Add a current on one phase to neutral, between two phases, or on all three."""
        between = len(phases) == 2
        across = (_TURNS[phases[0]] - _TURNS[phases[-1]]) / np.sqrt(3)
        for phase in phases[:1] if between else phases:
            turn = (across if between else _TURNS[phase]) * np.exp(-1j * lag_rad)
            wave = power = self._carrier[span] * np.complex64(turn)
            if harmonics:
                square = wave * wave
                for order in range(3, max(harmonics) + 1, 2):
                    power = power * square
                    wave = wave + harmonics.get(order, 0.0) * power
            amps = (peak_a * wave).real if np.iscomplexobj(peak_a) else peak_a * wave.real
            self._amps[phase, span] += amps
            if between:
                self._amps[phases[1], span] -= amps

    def _spells(self, *, on_s: float, off_s: float, overlap: bool = False) -> Iterator[slice]:
        """When a device runs, from its mean times. With `overlap` there are many such devices."""
        start_s = self._rng.exponential(off_s)
        while start_s < self._seconds - 0.1:
            end_s = start_s + on_s * self._rng.uniform(0.2, 1.8)
            yield slice(round(start_s * self.layout.rate_hz), round(end_s * self.layout.rate_hz))
            start_s = (start_s if overlap else end_s) + self._rng.exponential(off_s)

    def _single_phase(self) -> list[int]:
        phase = int(self._rng.integers(3))
        return [phase] if self._rng.random() < 0.6 else [phase, (phase + 1) % 3]

    def _halves(self, span: slice, phase: int) -> np.ndarray:
        """Each sample's half-cycle of a phase's voltage, counted from the span's start."""
        halves = np.floor(self._angles[span] / np.pi - 2 / 3 * phase + 0.5).astype(int)
        return np.asarray(halves - halves[0])

    def _age_s(self, span: slice) -> Floats:
        return np.asarray(self.times_s[span] - self.times_s[span.start], np.float32)

    def _drift(self, span: slice, changes_s: float) -> Floats:
        """Noise of unit size that is smooth over `changes_s`."""
        times_s = self.times_s[span]
        knots_s = np.arange(times_s[0], times_s[-1] + changes_s, changes_s / 8)
        return np.interp(times_s, knots_s, _smooth_noise(self._rng, knots_s.size, 16))

    def _between(self, least: float, most: float) -> float:
        return float(np.exp(self._rng.uniform(np.log(least), np.log(most))))


DEVICES = (
    RestlessLoad.switched_loads,
    RestlessLoad.motors,
    RestlessLoad.drives,
    RestlessLoad.inverter_welder,
    RestlessLoad.arc_welder,
    RestlessLoad.spot_welder,
    RestlessLoad.burst_fired_heater,
    RestlessLoad.transformer_inrush,
    RestlessLoad.sags,
)


def _smooth_noise(rng: np.random.Generator, count: int, length: int) -> Floats:
    window = np.hanning(length)
    white = rng.standard_normal(count + length - 1)
    return np.convolve(white, window / np.linalg.norm(window), "valid")
