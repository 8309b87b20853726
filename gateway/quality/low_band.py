"""The band up to twice the line frequency, at about seven samples a cycle."""

import numpy as np

from gateway.quality.streams import Filtered, Samples
from waveform.quality import QualityFinding
from waveform.signals import Layout
from waveform.spectra.fir import lowpass
from waveform.spectra.tones import HARMONICS_LEFT

_SAMPLES_PER_CYCLE = 7
_STOP_HARMONIC = max(HARMONICS_LEFT) + 0.8
_LONGEST_WAIT_S = 0.5


class LowBand:
    """Keeps the filtered stream up with the samples when no other stage has asked for it."""

    def __init__(self, samples: Samples, layout: Layout, keep_s: float) -> None:
        cycle = layout.samples_per_cycle
        step = max(1, int(cycle / _SAMPLES_PER_CYCLE))
        taps = lowpass(2 / cycle, _STOP_HARMONIC / cycle).astype(np.float32)
        self.rate_hz = layout.rate_hz / step
        self.stream = Filtered(samples, taps, step, round(keep_s * self.rate_hz))
        self._longest_wait = round(_LONGEST_WAIT_S * self.rate_hz)
        self.due = self.stream.samples_needed(self._longest_wait)

    def run(self) -> list[QualityFinding]:
        end = self.stream.catch_up(self.due)
        self.due = self.stream.samples_needed(end + self._longest_wait)
        return []

    def restart(self) -> list[QualityFinding]:
        self.stream.restart()
        self.due = self.stream.samples_needed(self._longest_wait)
        return []

    def finish(self) -> list[QualityFinding]:
        return []
