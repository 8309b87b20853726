"""Oscillation modes in the gateway's own phasor stream, and their episodes as findings.

The low band is filtered to two phasors a cycle. Modes are fitted to a window of active power,
current or voltage only if its spectrum has a peak. Those of successive windows form episodes.
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from gateway.quality.settings import QualitySettings
from gateway.quality.steady_values import power_rows
from gateway.quality.streams import Filtered, LowBand, Samples
from waveform.arrays import Complexes, Floats
from waveform.modes.cleaning import clean
from waveform.modes.episodes import Episode, join, same_frequency
from waveform.modes.mode import Mode
from waveform.modes.pursuit import window_modes
from waveform.modes.welch import has_peak
from waveform.protocol.findings import ModeFinding, ModeSignal
from waveform.signals import Layout
from waveform.spectra.fir import lowpass
from waveform.spectra.hann import fast_length
from waveform.timebase import to_ns, to_seconds

_HOP_S = 2.5  # a shorter hop raises alarms sooner, and costs more processor time
_SHORTEST_S = 3.0  # a shorter window, as after a gap, holds too few cycles of a slow mode
_PASS_EDGE, _STOP_EDGE = 0.6, 0.95  # of the line frequency: short of DC and the second harmonic
_FEWEST_CYCLES = 2.5  # per window: with fewer, a mode cannot be told from a trend
_GATE_SHARE = 0.75  # of the threshold; a mode between bins reads low
_NOISE_LAG = 4  # phasors; those of a dead channel are unrelated when so far apart
_MIN_LIVE_CORRELATION = 0.5  # at that lag: midway between noise (0) and a steady wave (1)


class _ModeReports:
    """Sends each episode when it is first seen, if it turns into an alarm, and when it is over."""

    def __init__(self) -> None:
        self._origin_ns = 0
        self._episodes: dict[ModeSignal, list[Episode]] = {}
        self._sent: dict[Episode, ModeFinding] = {}
        self._components = count()

    def update(
        self, found: dict[ModeSignal, list[Mode]], first_ns: int, end_ns: int
    ) -> list[ModeFinding]:
        if not self._sent:
            self._origin_ns = first_ns
        start_s, end_s = (to_seconds(ns - self._origin_ns) for ns in (first_ns, end_ns))
        for name, modes in found.items():
            elsewhere = [e.last for n, es in self._episodes.items() if n != name for e in es]
            own = [mode for mode in modes if not any(same_frequency(mode, m) for m in elsewhere)]
            join(self._episodes.setdefault(name, []), own, start_s)
        findings = []
        for name, episodes in self._episodes.items():
            for episode in episodes.copy():
                sent = self._sent.get(episode)
                if sent is None or sent.alarm != bool(episode.rising):
                    findings.append(self._send(name, episode, over=False))
                # Once it has left the window, no later window can see it again.
                if not start_s <= episode.last.end_s <= end_s + 1:
                    findings.append(self._send(name, episode, over=True))
        return findings

    def close_all(self) -> list[ModeFinding]:
        open_ones = [(name, e) for name, episodes in self._episodes.items() for e in episodes]
        return [self._send(name, episode, over=True) for name, episode in open_ones]

    def _send(self, name: ModeSignal, episode: Episode, *, over: bool) -> ModeFinding:
        earlier, mode = self._sent.pop(episode, None), episode.leading
        finding = ModeFinding(
            time_ns=earlier.time_ns if earlier else self._origin_ns + to_ns(episode.first.start_s),
            signal=name,
            frequency_hz=mode.frequency_hz,
            amplitude=episode.peak_amplitude,
            growth_per_s=mode.growth_per_s,
            damping_ratio=mode.damping_ratio,
            alarm=episode.rising is not None,
            cleared_ns=self._origin_ns + to_ns(episode.last.end_s) if over else None,
            component=earlier.component if earlier else next(self._components),
        )
        if over:
            self._episodes[name].remove(episode)
        else:
            self._sent[episode] = finding
        return finding


class ModeStage:
    def __init__(
        self,
        samples: Samples,
        low_band: LowBand,
        layout: Layout,
        settings: QualitySettings,
        resonance_within: Callable[[int, int], bool],
    ) -> None:
        cycle = low_band.nominal_rate_hz / layout.nominal_hz
        taps = lowpass(_PASS_EDGE / cycle, _STOP_EDGE / cycle)
        carrier = np.sqrt(2) * np.exp(2j * np.pi * np.arange(len(taps)) / cycle)
        step = round(cycle / 2)
        rate_hz = low_band.nominal_rate_hz / step
        self._length = 4 * fast_length(settings.mode_window_s * rate_hz / 4)
        self._hop = round(_HOP_S * rate_hz)
        self._shortest = round(_SHORTEST_S * rate_hz)
        self._smear = len(taps) // step // 2
        self._stream = Filtered(
            low_band, (taps * carrier).astype(np.complex64), step, self._length + self._hop
        )
        self._highest_hz = _PASS_EDGE * layout.nominal_hz
        self._resonance_within = resonance_within
        self._samples = samples
        self._power_rows = power_rows(layout)
        self._magnitude_rows: dict[ModeSignal, list[int]] = {
            "current": layout.rows("current"),
            "voltage": layout.rows("voltage", "efield"),
        }
        self._settings = settings
        self._reports = _ModeReports()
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
        span_ns = self._stream.time_ns(first), self._stream.time_ns(end)
        # A resonance beats in the phasors too, but it has its own alarm.
        resonant = self._resonance_within(*span_ns)
        highest_hz = self._settings.oscillation_offset_hz if resonant else self._highest_hz
        found: dict[ModeSignal, list[Mode]] = {}
        for name, values, level in self._signals(self._stream.between(first, end)):
            if modes := self._modes(values, self._settings.mode_pu * level, highest_hz):
                found[name] = modes
        return self._reports.update(found, *span_ns)

    def _signals(self, phasors: Complexes) -> Iterator[tuple[ModeSignal, Floats, float]]:
        """Each signal with the level that its modes are measured against."""
        sparse = phasors[:, ::_NOISE_LAG]
        energies = np.vecdot(sparse, sparse).real
        live = (
            abs(np.vecdot(sparse[:, :-1], sparse[:, 1:])) > _MIN_LIVE_CORRELATION * energies
        ).tolist()
        levels = np.sqrt(energies / sparse.shape[1]).tolist()
        if pairs := [(v, i) for v, i in self._power_rows if live[v] and live[i]]:
            watts = sum(phasors[v] * phasors[i].conj() for v, i in pairs).real
            yield "active_power", np.asarray(watts), sum(levels[v] * levels[i] for v, i in pairs)
        for name, all_rows in self._magnitude_rows.items():
            rows = [row for row in all_rows if live[row]]
            if rows and not (pairs and name == "current"):
                level = sum(levels[row] for row in rows) / len(rows)
                yield name, abs(phasors[rows]).sum(axis=0) / len(rows), level

    def _modes(self, values: Floats, least: float, highest_hz: float) -> list[Mode]:
        rate_hz = self._stream.rate_hz
        # Cleaning costs more than the gate, but is needed to shut it on a step or a sag.
        if values.max() - values.min() < least or not _gate_opens(
            values, least, highest_hz / rate_hz
        ):
            return []
        window = clean(values.astype(float), rate_hz, self._smear)
        if window is None or not _gate_opens(window.values, least, highest_hz / rate_hz):
            return []
        band_hz = (_FEWEST_CYCLES / self._settings.mode_window_s, rate_hz / 2)
        modes = window_modes(
            window, band_hz, polish=self._settings.mode_polish, least_amplitude=least
        )
        new_from_s = (len(values) - max(self._hop, self._shortest)) / rate_hz
        return [
            mode for mode in modes if mode.frequency_hz < highest_hz and _is_due(mode, new_from_s)
        ]


def _is_due(mode: Mode, new_from_s: float) -> bool:
    """Whether this is the window to report the mode from. It is new from `new_from_s` on."""
    if mode.grows:
        return mode.end_s > new_from_s  # else the last window saw more of it
    return mode.growth_per_s * mode.span_s < 1  # an uncertain steep rise waits for the next


def _gate_opens(values: Floats, least_amplitude: float, highest: float) -> bool:
    """Short segments see what is brief, and one long segment what is slow."""
    segments = (len(values) // 4, len(values))
    return any(has_peak(values, n, _GATE_SHARE * least_amplitude, highest) for n in segments)
