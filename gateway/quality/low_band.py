"""The band up to twice the line frequency, at about seven samples a cycle."""

import numpy as np

from gateway.quality.streams import Filtered, Samples
from waveform.signals import Layout
from waveform.spectra.fir import lowpass
from waveform.spectra.tones import HARMONICS_LEFT

_SAMPLES_PER_CYCLE = 7
_STOP_HARMONIC = max(HARMONICS_LEFT) + 0.8
_KEPT_S = 4.0


class LowBand(Filtered):
    def __init__(self, samples: Samples, layout: Layout) -> None:
        cycle = layout.samples_per_cycle
        step = max(1, int(cycle / _SAMPLES_PER_CYCLE))
        taps = lowpass(2 / cycle, _STOP_HARMONIC / cycle).astype(np.float32)
        self.nominal_rate_hz = layout.rate_hz / step
        super().__init__(samples, taps, step, round(_KEPT_S * self.nominal_rate_hz))
