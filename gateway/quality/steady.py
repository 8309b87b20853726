"""The steady-state stage: it measures consecutive windows and aggregates them by interval."""

import cmath
import math
from collections.abc import Callable

import numpy as np

from gateway.quality.steady_meter import SteadyMeter
from gateway.quality.steady_values import SteadyValues, Windows
from gateway.quality.streams import Samples
from gateway.quality.voltage_events import VoltageEventStage
from waveform.arrays import Floats
from waveform.protocol.findings import ChannelSummary, QuantitySummary, Spread, SteadySummary
from waveform.signals import Layout
from waveform.timebase import to_ns

_BATCHES_PER_FOLD = 10  # batches of windows; folding many at once spares calls into numpy
_FREQUENCY, _ACTIVE, _REACTIVE, _VOLTAGE_UNBALANCE, _CURRENT_UNBALANCE, _FIRST_RMS = range(6)

_WINDOWS_AT_ONCE = 10  # 2 s: more would spare calls into numpy, but need a longer look-back


class _IntervalTotals:
    """The extremes and sums of the windows so far, in constant memory."""

    def __init__(self, layout: Layout, first: Windows) -> None:
        self._layout = layout
        self._start_ns = int(first.time_ns[0])
        self._latest = first
        self._waiting: list[Windows] = []
        self._measured_s = 0.0
        self._flagged = False
        columns = _FIRST_RMS + len(layout.channels)
        self._lows, self._highs = np.full((2, columns), np.nan)
        self._counts, self._sums, self._squares = np.zeros((3, columns))
        self._harmonics = np.zeros(first.harmonic_squares.shape[1:])
        self._ever_live = np.zeros(len(layout.channels), bool)

    def add(self, windows: Windows) -> None:
        if len(self._waiting) == _BATCHES_PER_FOLD:
            self._fold()
        self._waiting.append(windows)
        self._latest = windows

    def summary(self) -> SteadySummary:
        self._fold()
        return SteadySummary(
            time_ns=self._start_ns,
            interval_s=self._measured_s,
            frequency_hz=self._spread(_FREQUENCY),
            voltage=self._quantity(self._layout.rows("voltage", "efield"), _VOLTAGE_UNBALANCE),
            current=self._quantity(self._layout.rows("current"), _CURRENT_UNBALANCE),
            active_power_w=self._spread(_ACTIVE),
            reactive_power_var=self._spread(_REACTIVE),
            phasor_ns=int(self._latest.phasor_ns[-1]),
            flagged=self._flagged,
        )

    def _fold(self) -> None:
        batch = Windows._make(map(np.concatenate, zip(*self._waiting, strict=True)))
        self._waiting = []
        table = np.hstack([batch.totals(self._layout), np.sqrt(batch.mean_squares)])
        self._lows = np.fmin(self._lows, np.fmin.reduce(table))
        self._highs = np.fmax(self._highs, np.fmax.reduce(table))
        self._counts += np.isfinite(table).sum(axis=0)
        self._sums += np.nansum(table, axis=0)
        self._squares += np.nansum(table**2, axis=0)
        self._harmonics += batch.harmonic_squares.sum(axis=0)
        self._ever_live |= batch.live().any(axis=0)
        self._measured_s += float(batch.duration_s.sum())
        self._flagged |= bool(batch.flagged.any())

    def _spread(self, column: int) -> Spread | None:
        if not self._counts[column]:
            return None
        mean = float(self._sums[column] / self._counts[column])
        return Spread(float(self._lows[column]), mean, float(self._highs[column]))

    def _rms(self, column: int) -> float:
        return math.sqrt(self._squares[column] / self._counts[column])

    def _quantity(self, rows: list[int], unbalance: int) -> QuantitySummary | None:
        if not rows:
            return None
        shares = [self._harmonic_shares(row) for row in rows if self._ever_live[row]]
        worst = np.max(shares, axis=0) if shares else np.zeros(0)
        return QuantitySummary(
            channels=tuple(map(self._channel, rows)),
            unbalance_percent=self._rms(unbalance) if self._counts[unbalance] else None,
            harmonics_bp=tuple(np.minimum(np.rint(1e4 * worst), 65_535).astype(int).tolist()),
        )

    def _channel(self, row: int) -> ChannelSummary:
        column, phasor = _FIRST_RMS + row, complex(self._latest.phasors[-1, row])
        live = self._ever_live[row]
        return ChannelSummary(
            phase=self._layout.channels[row].phase,
            rms=Spread(float(self._lows[column]), self._rms(column), float(self._highs[column])),
            thd_percent=100 * float(np.linalg.norm(self._harmonic_shares(row))) if live else None,
            phasor_rms=abs(phasor),
            phasor_deg=math.degrees(cmath.phase(phasor)),
        )

    def _harmonic_shares(self, row: int) -> Floats:
        shares: Floats = np.sqrt(self._harmonics[row, 1:] / self._harmonics[row, 0])
        return shares


class SteadyStage:
    def __init__(
        self,
        samples: Samples,
        layout: Layout,
        interval_s: float,
        voltage: VoltageEventStage,
        on_steady: Callable[[SteadyValues], None] | None,
    ) -> None:
        self._samples = samples
        self._layout = layout
        self._meter = SteadyMeter(samples, layout)
        self._interval_ns = to_ns(interval_s)
        self._voltage = voltage
        self._on_steady = on_steady
        self._interval = 0
        self._totals: _IntervalTotals | None = None
        self.frequency_hz = layout.nominal_hz  # the last that was measured undisturbed
        self.due = 0
        self._plan(first=0, count=1)

    def run(self) -> list[SteadySummary]:
        return self._measure(self.due) or []

    def restart(self) -> list[SteadySummary]:
        summaries = []
        while (more := self._measure(self._samples.end)) is not None:
            summaries += more
        self._plan(first=0, count=1)
        return summaries

    def finish(self) -> list[SteadySummary]:
        totals, self._totals = self._totals, None
        return [totals.summary()] if totals else []

    def _plan(self, first: int, count: int) -> None:
        """Keep so far behind that the voltage events of the windows are known by then."""
        self._first, self._count = first, count
        end = first + (count - 1) * self._meter.step + self._meter.longest
        self.due = end + self._voltage.delay

    def _measure(self, limit: int) -> list[SteadySummary] | None:
        measured = self._meter.measure(self._first, self._count, limit)
        if measured is None:
            return None
        windows, end = measured
        self._plan(end, min(2 * len(windows.time_ns), _WINDOWS_AT_ONCE))
        self._voltage.flag(windows)
        if not windows.flagged[-1] and windows.frequency_hz[-1] > 0:
            self.frequency_hz = float(windows.frequency_hz[-1])
        if self._on_steady:
            for values in windows.each(self._layout):
                self._on_steady(values)
        return self._add(windows)

    def _add(self, windows: Windows) -> list[SteadySummary]:
        """Intervals are counted from 1970, so those of all gateways begin together."""
        intervals = [instant_ns // self._interval_ns for instant_ns in windows.phasor_ns.tolist()]
        count = intervals.count(intervals[0])
        if count < len(intervals):
            return self._add(windows.part(slice(count))) + self._add(
                windows.part(slice(count, None))
            )
        summaries = self.finish() if intervals[0] != self._interval else []
        self._interval = intervals[0]
        self._totals = self._totals or _IntervalTotals(self._layout, windows)
        self._totals.add(windows)
        return summaries
