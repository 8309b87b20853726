"""The stage that finds sags, swells and interruptions.

Nearly all the time, the energy of plain half cycles shows that no threshold is near. Only otherwise
is the RMS measured the standard's way.
"""

import math
from collections import deque

import numpy as np

from gateway.quality.characterise import CYCLES_AFTER, characterise
from gateway.quality.excursions import Excursion, Threshold
from gateway.quality.references import Reference
from gateway.quality.settings import QualitySettings
from gateway.quality.steady_values import Windows
from gateway.quality.streams import Samples
from waveform.phasors.cycle_rms import cycle_rms, measure_period
from waveform.quality import VoltageEvent
from waveform.signals import Layout
from waveform.timebase import NS_PER_S, to_ns

_CHUNK_S = 0.4
_ANNOUNCE_AFTER_S = 3.0
_CYCLES_OF_CONTEXT = 6


class VoltageEventStage:
    def __init__(
        self, samples: Samples, layout: Layout, settings: QualitySettings, voltage_kv: float | None
    ) -> None:
        self._samples = samples
        self._layout = layout
        self._method = settings.sag_phasors
        self._rows = layout.rows("voltage", "efield")
        self._phases = [layout.channels[row].phase for row in self._rows]
        declared = voltage_kv and not layout.rows("efield")
        declared_v = voltage_kv * 1e3 / math.sqrt(3) if voltage_kv and declared else None
        self._references = [Reference(declared_v, settings) for _ in self._rows]
        self._thresholds = (Threshold(settings, "sag"), Threshold(settings, "swell"))
        self._cycle = layout.samples_per_cycle
        self._half = max(1, round(self._cycle / 2))
        self._chunk = self._half * round(_CHUNK_S * layout.rate_hz / self._half)
        self._latest_pu: dict[str, float] = {}
        self._judged_to = [0.0] * len(self._rows)
        self._recent: deque[Excursion] = deque(maxlen=64)
        self.due = self._chunk
        self.delay = self._chunk + round(2 * self._cycle)  # by then an event's start is known

    def run(self) -> list[VoltageEvent]:
        first, end = self.due - self._chunk, self.due
        self.due += self._chunk
        return [] if self._is_calm(first, end) else self._examine(first, end)

    def restart(self) -> list[VoltageEvent]:
        end = self._samples.end
        measurable = self._rows and end > 2 * self._cycle
        findings = self._examine(self.due - self._chunk, end) if measurable else []
        for event in self._open_events():
            characterise(event, self._samples, end, self._layout, self._method)
        for threshold in self._thresholds:
            threshold.note_gap()
        self._judged_to = [0.0] * len(self._rows)
        self._latest_pu.clear()
        self.due = self._chunk
        return findings

    def finish(self) -> list[VoltageEvent]:
        findings = [event.finding(final=True) for event in self._open_events()]
        for threshold in self._thresholds:
            threshold.open = None
        return findings

    def flag(self, windows: Windows) -> None:
        """Mark the windows that an event touches. They must come in order."""
        while self._recent and self._recent[0].latest_ns < windows.time_ns[0]:
            self._recent.popleft()
        for event in (*self._recent, *self._open_events()):
            began_ns = event.start_ns - to_ns(1 / self._layout.nominal_hz)
            begun = began_ns - windows.time_ns < windows.duration_s * NS_PER_S
            windows.flagged[begun & (event.latest_ns > windows.time_ns)] = True

    def _open_events(self) -> list[Excursion]:
        return [threshold.open for threshold in self._thresholds if threshold.open]

    def _is_calm(self, first: int, end: int) -> bool:
        if self._open_events():
            return False
        span = self._samples.between(max(0, first - 4 * self._half), end)
        halves = span.reshape(len(span), -1, self._half)
        energies = np.vecdot(halves, halves)
        energies.sort()
        extremes = energies[:, :: energies.shape[1] - 1].tolist()
        for row, reference in zip(self._rows, self._references, strict=True):
            low, high = extremes[row][0] / self._half, extremes[row][1] / self._half
            # A cycle overlaps three halves, so it can stray half as far again as any of them.
            margin = 0.6 * (high - low)
            floor, ceiling = reference.calm_squares()
            if low - margin < floor or high + margin > ceiling:
                return False
        self._latest_pu.clear()
        return True

    def _examine(self, first: int, end: int) -> list[VoltageEvent]:
        ended = self._judge(self._new_values(first, end))
        self._recent += ended
        due = [e for e in self._open_events() if end - (e.start or 0) > CYCLES_AFTER * self._cycle]
        for event in ended + due:
            characterise(event, self._samples, end, self._layout, self._method)
        lasting = [e for e in due if e.elapsed_s > _ANNOUNCE_AFTER_S and not e.announced]
        for event in lasting:
            event.announced = True
        return [event.finding(final=event.end is not None) for event in ended + lasting]

    def _new_values(self, first: int, end: int) -> list[tuple[float, str, float]]:
        """The sample, phase and per-unit RMS of each window that has not been judged, in order."""
        origin = max(0, first - round(_CYCLES_OF_CONTEXT * self._cycle))
        rows = self._samples.between(origin, end)[self._rows]
        ends, rms, purity = cycle_rms(rows, measure_period(rows, self._cycle))
        values = []
        for k, (phase, reference) in enumerate(zip(self._phases, self._references, strict=True)):
            since = max(self._judged_to[k] + self._cycle / 4, first - 1.5 * self._cycle)
            fresh = int(np.searchsorted(ends[k] + origin, since))
            fresh = max(fresh, self._watch_from(reference, rms[k], purity[k]))
            if reference.volts and fresh < ends.shape[1]:
                indices, levels = ends[k, fresh:] + origin, rms[k, fresh:] / reference.volts
                values += [(i, phase, pu) for i, pu in np.stack([indices, levels], 1).tolist()]
                self._judged_to[k] = float(indices[-1])
        return sorted(values)

    def _watch_from(self, reference: Reference, rms: np.ndarray, purity: np.ndarray) -> int:
        if reference.was_pick_up(rms):
            self._thresholds[1].open = None
            self._latest_pu.clear()
            return reference.relearn(rms, purity)
        return reference.learn(rms, purity) if reference.volts is None and len(rms) else 0

    def _judge(self, values: list[tuple[float, str, float]]) -> list[Excursion]:
        watched = sum(reference.volts is not None for reference in self._references)
        ended = []
        for index, phase, value_pu in values:
            self._latest_pu[phase] = value_pu
            if len(self._latest_pu) < watched:
                continue
            for threshold in self._thresholds:
                if threshold.is_concerned(value_pu):
                    event = threshold.update(self._latest_pu, index, self._samples.time_ns(index))
                    ended += [event] if event else []
        return ended
