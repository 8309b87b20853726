"""A relay's record of one end: instrument transformers, filter, sampling and a free clock."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from bench.lines.simulation import CYCLES, STEPS_PER_CYCLE, LineWaves
from waveform.arrays import Complexes, Floats
from waveform.signals import THREE_PHASE, Layout, Record
from waveform.timebase import GPS_CLOCK, ClockQuality, from_iso, to_ns

_EPOCH_NS = from_iso("2026-03-14T09:00:00Z")
_FREE_CLOCK = ClockQuality("unsynchronised", to_ns(86_400))
_CUTOFF = 0.35  # of the sample rate, as in a relay
_CVT_RINGING, _CVT_DAMPING = 0.15, 0.5  # its slow mode, in line frequencies, and that mode's ratio
_BANK_HARMONIC, _BANK_CYCLES, _BANK_SHARE = 5.6, 0.4, 0.25  # the ringing of a capacitor bank
_BURDEN_CYCLES = 60.0  # a sound core's time constant


@dataclass(frozen=True, kw_only=True)
class Relay:
    samples_per_cycle: float = 32.0
    ratios: tuple[complex, ...] = (1,) * 6  # of VA to IC: the angle is a skew in time
    cvt_tuning: float = 0.0  # reactance over burden of a capacitive VT; 0 for a wound one
    knee: float | None = None  # the CTs saturate at this share of the flux that the fault asks
    clip: float | None = None  # currents are cut off at this share of their peak
    snr_db: float = 60.0
    clock_error_s: float | None = None  # None: locked
    start_cycles: float = 0.0
    polarity: int = 1  # of the CTs
    ringing_at_cycles: float | None = None  # a bank is switched then, elsewhere in the substation

    def record(
        self, waves: LineWaves, end: int, nominal_hz: float, rng: np.random.Generator
    ) -> Record:
        fine = waves.through(end, self._gains(waves.s / (2 * np.pi * waves.frequency_hz)))
        steady = abs(fine[:, :STEPS_PER_CYCLE]).reshape(2, -1).max(axis=1).repeat(3)[:, None]
        steps = np.arange(fine.shape[1]) / STEPS_PER_CYCLE
        if self.ringing_at_cycles is not None:
            since = (steps - self.ringing_at_cycles).clip(0)
            ringing = np.sin(2 * np.pi * _BANK_HARMONIC * since) * np.exp(-since / _BANK_CYCLES)
            fine += steady * rng.normal(0, _BANK_SHARE, (6, 1)) * ringing
        fine[3:] *= self.polarity
        if self.knee:
            fine[3:] = _saturated(fine[3:], self.knee)
        rate_hz = self.samples_per_cycle * nominal_hz
        first = self.start_cycles + rng.uniform(0.02, 0.1)
        cycles = np.arange(first, CYCLES - 0.5, waves.frequency_hz / rate_hz)
        skews = np.angle(self.ratios) / (2 * np.pi)
        samples = np.array(
            [CubicSpline(steps, row)(cycles + skew) for row, skew in zip(fine, skews, strict=True)]
        )
        samples *= np.abs(self.ratios)[:, None]
        samples += steady * 10 ** (-self.snr_db / 20) * rng.standard_normal(samples.shape)
        if self.clip:
            limit = self.clip * abs(samples[3:]).max()
            samples[3:] = samples[3:].clip(-limit, limit)
        start_ns = _EPOCH_NS + to_ns(first / waves.frequency_hz + (self.clock_error_s or 0.0))
        clock = GPS_CLOCK if self.clock_error_s is None else _FREE_CLOCK
        layout = Layout(THREE_PHASE, rate_hz, nominal_hz)
        return Record(layout, start_ns, samples.astype(np.float32), clock=clock)

    def _gains(self, s: Complexes) -> Complexes:
        """By channel, at frequencies in units of the line's."""
        p = s / (_CUTOFF * min(self.samples_per_cycle, STEPS_PER_CYCLE / 2))
        gains = np.tile(1 / ((1 + p) * (1 + p + p**2)), (6, 1))  # Butterworth, third order
        if self.cvt_tuning:
            slow = s**2 + 2 * _CVT_DAMPING * _CVT_RINGING * s + _CVT_RINGING**2
            cvt = (s**2 + _CVT_DAMPING * _CVT_RINGING * s) / slow
            cvt /= 1 + self.cvt_tuning * (s + 1 / s)
            gains[:3] *= cvt / cvt[0]
        return gains


def _saturated(currents: Floats, knee: float) -> Floats:
    """A core with a resistive burden gives nothing while its flux is at the knee."""
    keep = 1 - 1 / (_BURDEN_CYCLES * STEPS_PER_CYCLE)
    most = knee * abs(currents.cumsum(axis=1)).max()
    passed = np.empty_like(currents)
    for row, primary in enumerate(currents.tolist()):
        flux = 0.0
        for step, amps in enumerate(primary):
            earlier, flux = keep * flux, min(max(keep * flux + amps, -most), most)
            passed[row, step] = flux - earlier
    return passed
