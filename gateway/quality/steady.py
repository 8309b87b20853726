"""The stage that measures window after window, and sums them up for each interval."""

from collections.abc import Callable

from gateway.quality.steady_meter import WINDOW_S, SteadyMeter, SteadyValues
from gateway.quality.streams import Samples
from gateway.quality.summary import IntervalTotals
from waveform.quality import SteadySummary
from waveform.signals import Layout
from waveform.timebase import to_ns


class SteadyStage:
    def __init__(
        self,
        samples: Samples,
        layout: Layout,
        interval_s: float,
        is_disturbed: Callable[[int, int], bool],
        on_steady: Callable[[SteadyValues], None] | None,
    ) -> None:
        self._samples = samples
        self._layout = layout
        self._meter = SteadyMeter(samples, layout)
        self._interval_ns = to_ns(interval_s)
        self._is_disturbed = is_disturbed
        self._on_steady = on_steady
        # It keeps a little behind, so that the voltage events of a window are known by then.
        self._lag = self._meter.longest + round(1.25 * WINDOW_S * layout.rate_hz)
        self._first = 0
        self._interval = 0
        self._totals: IntervalTotals | None = None
        self.frequency_hz = layout.nominal_hz  # the last that was measured undisturbed
        self.due = self._lag

    def run(self) -> list[SteadySummary]:
        return self._measure_next(self.due) or []

    def restart(self) -> list[SteadySummary]:
        summaries = []
        while (more := self._measure_next(self._samples.end)) is not None:
            summaries += more
        self._first, self.due = 0, self._lag
        return summaries

    def finish(self) -> list[SteadySummary]:
        totals, self._totals = self._totals, None
        return [totals.summary()] if totals else []

    def _measure_next(self, limit: int) -> list[SteadySummary] | None:
        measured = self._meter.measure(self._first, limit)
        if measured is None:
            return None
        values, end = measured
        self._first, self.due = end, end + self._lag
        if self._is_disturbed(values.time_ns, values.time_ns + to_ns(values.duration_s)):
            values = values._replace(flagged=True)
        elif values.frequency_hz:
            self.frequency_hz = values.frequency_hz
        if self._on_steady:
            self._on_steady(values)
        return self._add(values)

    def _add(self, values: SteadyValues) -> list[SteadySummary]:
        """Intervals are counted from 1970, so those of all gateways begin together."""
        interval = values.phasor_ns // self._interval_ns
        if self._totals and interval == self._interval:
            self._totals.add(values)
            return []
        summaries = self.finish()
        self._interval, self._totals = interval, IntervalTotals(self._layout, values)
        return summaries
