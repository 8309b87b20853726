"""The stage that measures window after window, and sums them up for each interval."""

from collections.abc import Callable

from gateway.quality.steady_meter import SteadyMeter
from gateway.quality.steady_values import SteadyValues, Windows
from gateway.quality.streams import Samples
from gateway.quality.summary import IntervalTotals
from gateway.quality.voltage_events import VoltageEventStage
from waveform.quality import SteadySummary
from waveform.signals import Layout
from waveform.timebase import to_ns

_WINDOWS_AT_ONCE = 10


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
        self._totals: IntervalTotals | None = None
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
        self._totals = self._totals or IntervalTotals(self._layout, windows)
        self._totals.add(windows)
        return summaries
