"""Each channel's phasor and noise level, from a short steady record."""

from typing import NamedTuple

import numpy as np

from waveform.arrays import Booleans, Complexes, Floats
from waveform.signals import Record
from waveform.transients.period import cycle_change, fit_period, history_needed

_CYCLES = 10  # enough to average noise, short enough for the load to hold still
_LIVE_OVER_NOISE = 10.0  # peak over RMS noise, so that the angle is good enough to check wiring
_LINE_HZ = (35.0, 75.0)  # takes in 50 and 60 Hz, but not their harmonics


class ChannelLevels(NamedTuple):
    frequency_hz: float
    phasors: Complexes  # peak value, and the angle of a cosine at the first sample
    noise_rms: Floats

    @property
    def live(self) -> Booleans:
        return np.abs(self.phasors) > _LIVE_OVER_NOISE * self.noise_rms


def measure_levels(record: Record) -> ChannelLevels:
    """Measured over the first ten cycles, which must have no gap."""
    layout = record.layout
    samples = record.samples[:, : round(_CYCLES * layout.samples_per_cycle)].astype(np.float64)
    period, count = fit_period(samples, layout), samples.shape[1]
    taper = np.hanning(count)
    turns = np.exp(-2j * np.pi * np.arange(count) / period) * taper * 2 / taper.sum()
    # The step between samples leaves out the load's own wander, which is no fault of the wiring.
    steps = np.diff(cycle_change(samples, count - history_needed(period), period))
    phasors = (samples - samples.mean(axis=1, keepdims=True)) @ turns
    return ChannelLevels(layout.rate_hz / period, phasors, steps.std(axis=1) / 2)


def strongest_line_hz(record: Record) -> float | None:
    """The line frequency to about a hertz, whatever was configured; None if none stands out."""
    samples = record.samples - record.samples.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(samples * np.hanning(samples.shape[1]))) ** 2
    shares = power / np.maximum(power.sum(axis=1, keepdims=True), 1e-30)
    frequencies_hz = np.fft.rfftfreq(samples.shape[1], 1 / record.layout.rate_hz)
    shares[:, (frequencies_hz < _LINE_HZ[0]) | (frequencies_hz > _LINE_HZ[1])] = 0
    return float(frequencies_hz[shares.max(axis=0).argmax()]) if shares.max() > 0.25 else None
