"""The stage that looks for oscillation modes in the gateway's own phasor stream."""

from collections.abc import Iterator

import numpy as np

from gateway.quality.low_band import LowBand
from gateway.quality.mode_reports import ModeReports
from gateway.quality.settings import QualitySettings
from gateway.quality.steady_meter import power_rows
from gateway.quality.streams import Filtered, Samples
from waveform.arrays import Complexes, Floats
from waveform.modes.cleaning import clean
from waveform.modes.pursuit import Mode, window_modes
from waveform.modes.welch import has_peak
from waveform.quality import ModeFinding, ModeSignal
from waveform.signals import Layout
from waveform.spectra.fir import lowpass

_HOP_S = 2.5
_SHORTEST_S = 3.0
_PASS_EDGE, _STOP_EDGE = 0.6, 0.95  # of the line frequency: short of DC and the second harmonic
_FEWEST_CYCLES = 2.5
_ALIVE = 0.3  # the signal's usual swing from one phasor to the next, against its level, at most


class ModeStage:
    def __init__(
        self, samples: Samples, low_band: LowBand, layout: Layout, settings: QualitySettings
    ) -> None:
        cycle = low_band.rate_hz / layout.nominal_hz
        taps = lowpass(_PASS_EDGE / cycle, _STOP_EDGE / cycle)
        carrier = np.sqrt(2) * np.exp(2j * np.pi * np.arange(len(taps)) / cycle)
        step = round(cycle / 2)
        rate_hz = low_band.rate_hz / step
        self._length = round(settings.mode_window_s * rate_hz)
        self._hop = round(_HOP_S * rate_hz)
        self._shortest = round(_SHORTEST_S * rate_hz)
        self._smear = len(taps) // step // 2
        self._stream = Filtered(
            low_band.stream, (taps * carrier).astype(np.complex64), step, self._length + self._hop
        )
        self._band_hz = (_FEWEST_CYCLES / settings.mode_window_s, _PASS_EDGE * layout.nominal_hz)
        self._samples = samples
        self._layout = layout
        self._settings = settings
        self._reports = ModeReports()
        self._end = self._hop
        self.due = self._stream.samples_needed(self._end)

    def run(self) -> list[ModeFinding]:
        self._stream.catch_up(self.due)
        findings = self._analyse(self._end)
        self._end += self._hop
        self.due = self._stream.samples_needed(self._end)
        return findings

    def restart(self) -> list[ModeFinding]:
        findings = self._analyse(self._stream.catch_up(self._samples.end))
        self._stream.restart()
        self._end = self._hop
        self.due = self._stream.samples_needed(self._end)
        return findings

    def finish(self) -> list[ModeFinding]:
        return self._reports.close_all()

    def _analyse(self, end: int) -> list[ModeFinding]:
        first = max(0, end - self._length)
        if end - first < self._shortest:
            return []
        found: dict[ModeSignal, list[Mode]] = {}
        for name, values, level in self._signals(self._stream.between(first, end)):
            if modes := self._modes(values, self._settings.mode_pu * level):
                found[name] = modes
        return self._reports.update(found, self._stream.time_ns(first), self._stream.time_ns(end))

    def _signals(self, phasors: Complexes) -> Iterator[tuple[ModeSignal, Floats, float]]:
        """Each signal with the level that its modes are measured against."""
        magnitudes = abs(phasors)
        levels = magnitudes.mean(axis=1)
        alive = (abs(np.diff(magnitudes[:, ::4])).mean(axis=1) < _ALIVE * levels).tolist()
        voltages = [row for row in self._layout.rows("voltage", "efield") if alive[row]]
        currents = [row for row in self._layout.rows("current") if alive[row]]
        if pairs := [(v, i) for v, i in power_rows(self._layout) if alive[v] and alive[i]]:
            watts = sum((phasors[v] * phasors[i].conj()).real for v, i in pairs)
            yield "active_power", np.asarray(watts), sum(levels[v] * levels[i] for v, i in pairs)
        elif currents:
            yield "current", magnitudes[currents].mean(axis=0), levels[currents].mean()
        if voltages:
            yield "voltage", magnitudes[voltages].mean(axis=0), levels[voltages].mean()

    def _modes(self, values: Floats, least_amplitude: float) -> list[Mode]:
        if np.ptp(values) < least_amplitude:
            return []
        rate_hz, values = self._stream.rate_hz, values.astype(float)
        if not _gate_opens(values, least_amplitude):
            return []
        window = clean(values, rate_hz, self._smear)
        if window is None or not _gate_opens(window.values, least_amplitude):
            return []
        modes = window_modes(window, self._band_hz, polish=self._settings.mode_polish)
        return [mode for mode in modes if mode.peak_amplitude >= least_amplitude]


def _gate_opens(values: Floats, least_amplitude: float) -> bool:
    # A mode that fills only part of the window reads lower than its peak.
    detrended = values - np.linspace(values[0], values[-1], len(values))
    return any(has_peak(detrended, len(values) // parts, least_amplitude / 3) for parts in (1, 4))
