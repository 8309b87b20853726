"""Power quality: voltage events on the ITIC curve, and trends."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from math import nan

import numpy as np

from locator.plotting.axes import Axis, clock_axis, linear_axis, prefixed
from locator.plotting.chart import Area, Chart, Dot, Mark, Polyline, Text, Tone
from waveform.arrays import Floats
from waveform.phasors.itic import LOWER_OUTLINE, UPPER_OUTLINE, itic_region
from waveform.protocol.findings import IticRegion, QuantitySummary, Spread, SteadySummary
from waveform.signals import PHASES
from waveform.timebase import to_seconds

_DURATIONS = Axis(
    "duration",
    0.001,
    100,
    ((0.001, "1 ms"), (0.01, "10 ms"), (0.1, "0.1 s"), (1, "1 s"), (10, "10 s"), (100, "100 s")),
    log=True,
)
_REGIONS: dict[IticRegion, tuple[Tone, str]] = {
    "no_interruption": ("accent", "Ridden through"),
    "no_damage": ("caution", "Equipment may drop out"),
    "prohibited": ("alert", "Equipment may be damaged"),
}
_MOST_POINTS = 360  # a few pixels for each, which keeps a page of six trends small

_Series = tuple[Tone, str, Floats]  # the values are lows, means and highs


def itic_chart(events: Iterable[tuple[float, float, str]]) -> Chart:
    """Each event is its duration in seconds, its magnitude in pu, and words that name it."""
    upper_s, upper_pu = np.array(UPPER_OUTLINE[1:]).T
    lower_s, lower_pu = np.array(LOWER_OUTLINE).T
    dots = [
        Dot(duration_s, pu, *_REGIONS[itic_region(pu, duration_s)], radius=4.5, hint=hint)
        for duration_s, pu, hint in events
    ]
    marks: list[Mark] = [
        Area(upper_s, upper_pu, np.full_like(upper_pu, 2), "alert"),
        Area(lower_s, np.zeros_like(lower_pu), lower_pu, "caution"),
        Polyline(upper_s, upper_pu, "alert", stroke="thin"),
        Polyline(lower_s, lower_pu, "caution", stroke="thin"),
        Text(3, 1.5, "prohibited", "alert"),
        Text(10, 0.1, "no damage", "caution"),
    ]
    description = f"{len(dots)} voltage events by duration and magnitude, on the ITIC curve."
    magnitudes = linear_axis("voltage, pu", 0, 2, margin=0)
    return Chart("ITIC curve", description, _DURATIONS, magnitudes, [*marks, *dots])


def oscillation_chart(parts: Sequence[tuple[str, float, float]], fundamental_hz: float) -> Chart:
    """Each component is its quantity, its frequency in Hz and its amplitude in pu."""
    x = linear_axis("frequency, Hz", 0, 2 * fundamental_hz, [hz for _, hz, _ in parts], margin=0.02)
    y = linear_axis("% of the fundamental", 0, [110 * pu for *_, pu in parts], margin=0)
    marks: list[Mark] = [
        Polyline([fundamental_hz] * 2, [0, y.high], "faint", "Fundamental", "dashed")
    ]
    for quantity, hz, pu in parts:
        tone: Tone = "alert" if quantity == "current" else "accent"
        marks += [
            Polyline([hz, hz], [0, 100 * pu], tone),
            Dot(hz, 100 * pu, tone, quantity.capitalize(), hint=f"{hz:.2f} Hz, {pu:.1%}"),
        ]
        if pu == max(other_pu for _, other_hz, other_pu in parts if abs(other_hz - hz) < 4):
            marks.append(Text(hz, 100 * pu, f"{hz:.1f} Hz", tone, minor=True))
    return Chart("Oscillations", "Each component's amplitude and frequency.", x, y, marks)


def trend_charts(summaries: Sequence[SteadySummary]) -> list[Chart]:
    """Summaries come oldest first. A quantity that was never measured has no chart."""
    if not summaries:
        return []
    trend = _Trend(summaries)
    charts = [
        trend.chart("Voltage", "V", trend.by_phase(lambda s: s.voltage), 0.02),
        trend.chart("Current", "A", trend.by_phase(lambda s: s.current), 0.05),
        trend.chart("Frequency", "Hz", [("accent", "", trend.of(lambda s: s.frequency_hz))], 0.002),
        trend.chart("Power", "W and var", trend.powers(), 0.05),
        trend.chart("Voltage distortion", "% THD", [("accent", "", trend.of(_worst_thd))], 0.5),
        trend.chart("Voltage unbalance", "%", [("accent", "", trend.of(_unbalance))], 0.5),
    ]
    return [chart for chart in charts if chart.marks]


class _Trend:
    """Summaries gathered into columns of time, with an empty column wherever some are missing."""

    def __init__(self, summaries: Sequence[SteadySummary]) -> None:
        self._summaries = summaries
        times_s = np.array([to_seconds(summary.time_ns) for summary in summaries])
        interval_s = max(1.0, *(summary.interval_s for summary in summaries))
        step_s = interval_s * max(1, np.ceil(np.ptp(times_s) / interval_s / _MOST_POINTS))
        columns = np.rint((times_s - times_s[0]) / step_s)
        self._starts = np.flatnonzero(np.diff(columns, prepend=-1))
        self._holes = np.flatnonzero(np.diff(times_s[self._starts]) > 2.5 * step_s) + 1
        self._times_s = np.insert(times_s[self._starts], self._holes, nan)
        self._axis = clock_axis(times_s[0], times_s[-1])

    def of(self, pick: Callable[[SteadySummary], Spread | None]) -> Floats:
        spreads = map(pick, self._summaries)
        low, mean, high = np.array([(s.low, s.mean, s.high) if s else [nan] * 3 for s in spreads]).T
        counts = np.add.reduceat(np.isfinite(mean), self._starts, dtype=float)
        gathered = [
            np.fmin.reduceat(low, self._starts),
            np.add.reduceat(np.nan_to_num(mean), self._starts) / np.where(counts, counts, nan),
            np.fmax.reduceat(high, self._starts),
        ]
        return np.insert(gathered, self._holes, nan, axis=1)

    def by_phase(self, pick: Callable[[SteadySummary], QuantitySummary | None]) -> list[_Series]:
        def series(phase: str) -> Floats:
            return self.of(lambda summary: _rms(pick(summary), phase))

        return [(phase, f"Phase {phase.upper()}", series(phase)) for phase in PHASES]

    def powers(self) -> list[_Series]:
        return [
            ("accent", "Active", self.of(lambda summary: summary.active_power_w)),
            ("good", "Reactive", self.of(lambda summary: summary.reactive_power_var)),
        ]

    def chart(self, title: str, base_unit: str, series: list[_Series], least_share: float) -> Chart:
        """The axis spans at least a share of the level, so that noise is not magnified."""
        series = [entry for entry in series if np.isfinite(entry[2]).any()]
        unit, size = prefixed(base_unit, *(values[1] for *_, values in series))
        series = [(tone, name, values / size) for tone, name, values in series]
        level = max((np.nanmax(abs(values[1])) for *_, values in series), default=0.0)
        y = linear_axis(
            unit.replace(" var", f" {unit.removesuffix(base_unit)}var"),
            *(values for *_, values in series),
            least_span=max(least_share * level, 0.1),
        )
        description = f"{title}: the mean of each interval, and shaded, its least to its greatest."
        return Chart(title, description, self._axis, y, list(self._marks(series)), "low")

    def _marks(self, series: list[_Series]) -> Iterator[Area | Polyline]:
        yield from (Area(self._times_s, low, high, tone) for tone, _, (low, _, high) in series)
        yield from (Polyline(self._times_s, values[1], tone, name) for tone, name, values in series)


def _rms(quantity: QuantitySummary | None, phase: str) -> Spread | None:
    channels = quantity.channels if quantity else ()
    return next((channel.rms for channel in channels if channel.phase == phase), None)


def _worst_thd(summary: SteadySummary) -> Spread | None:
    channels = summary.voltage.channels if summary.voltage else ()
    return _single(
        max((c.thd_percent for c in channels if c.thd_percent is not None), default=None)
    )


def _unbalance(summary: SteadySummary) -> Spread | None:
    return _single(summary.voltage.unbalance_percent if summary.voltage else None)


def _single(value: float | None) -> Spread | None:
    return None if value is None else Spread(value, value, value)
