"""The sheet of a PMU's file: its signals, and the modes' amplitudes and damping."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from locator.plotting.axes import Axis, linear_axis
from locator.plotting.chart import Chart, Dot, Mark, Polyline, Text, Tone
from locator.plotting.envelope import Envelope
from locator.plotting.sheet import Fact, Sheet, SheetTable
from waveform.arrays import Floats
from waveform.files.csv.series import read_series
from waveform.modes.search import FoundMode
from wavegate.pmu import ModeAnalysis
from wavegate.tables import modes_table

_MOST_SIGNALS = 4  # more would crowd the sheet
_TONES: tuple[Tone, ...] = ("b", "a", "c", "ink", "caution")
_POINTS = 80  # enough for a smooth envelope


def modes_sheet(analysis: ModeAnalysis) -> Sheet:
    series, modes = read_series(analysis.path), analysis.modes
    length_s = analysis.samples / analysis.sample_rate_hz
    seconds = linear_axis("seconds", 0, length_s, margin=0)
    names = list(dict.fromkeys([*(mode.signal for mode in modes), *analysis.signals]))
    rows = []
    for name in names[:_MOST_SIGNALS]:
        values = series.values[series.names.index(name)]
        rows.append([_signal_chart(name, values, series.rate_hz, seconds)])
        if own := [mode for mode in modes if mode.signal == name]:
            rows[-1].append(_amplitude_chart(name, own, seconds))
    notes = list(analysis.warnings)
    if names[_MOST_SIGNALS:]:
        notes.append(f"{_MOST_SIGNALS} of {len(names)} signals are drawn; --signal picks others.")
    start = f" from {analysis.start}" if analysis.start else ""
    return Sheet(
        analysis.path,
        f"{length_s:,.1f} s at {analysis.sample_rate_hz:.4g} samples/s{start}",
        _facts(analysis),
        [*rows, [_damping_chart(modes)]] if modes else rows,
        [SheetTable(*modes_table(analysis))] if modes else [],
        notes,
    )


def _signal_chart(name: str, values: Floats, rate_hz: float, seconds: Axis) -> Chart:
    envelope = Envelope(1)
    envelope.add(0, values[None])
    mark = envelope.mark(0, envelope.indices / rate_hz, "accent", "")
    description = f"{name} against time."
    return Chart(f"Signal {name}", description, seconds, linear_axis("", envelope.bounds), [mark])


def _amplitude_chart(name: str, modes: Sequence[FoundMode], seconds: Axis) -> Chart:
    """The largest modes, as fitted. One whose growth has levelled off stays at its peak."""
    traces = []
    largest = sorted(modes, key=lambda mode: -mode.peak_amplitude)[: len(_TONES)]
    for mode, tone in zip(largest, cycle(_TONES)):
        times_s = np.linspace(mode.start_s, mode.end_s, _POINTS)
        gain = np.exp(np.minimum(mode.growth_per_s * (times_s - mode.start_s), 100))
        amplitudes = np.minimum(mode.amplitude * gain, mode.peak_amplitude)
        traces.append(Polyline(times_s, amplitudes, tone, f"{mode.frequency_hz:.3f} Hz"))
    y = linear_axis("amplitude", 0, *(trace.y for trace in traces))
    return Chart(f"Modes of {name}", "Each mode's amplitude against time.", seconds, y, traces)


def _damping_chart(modes: Sequence[FoundMode]) -> Chart:
    x = linear_axis("frequency, Hz", 0, [mode.frequency_hz for mode in modes])
    y = linear_axis("damping ratio, %", 0, [100 * m.damping_ratio for m in modes], margin=0.2)
    marks: list[Mark] = [Polyline([x.low, x.high], [0, 0], "alert", "Undamped", "dashed")]
    named_at = -1.0
    for mode in modes:
        point = mode.frequency_hz, 100 * mode.damping_ratio
        tone: Tone = "alert" if mode.alarm else "accent"
        hint = f"{mode.frequency_hz:.3f} Hz in {mode.signal}"
        marks.append(Dot(*point, tone, "Growing" if mode.alarm else "Mode", radius=5, hint=hint))
        if (share := float(x.share(mode.frequency_hz))) > named_at + 0.07:
            marks.append(Text(*point, f"{mode.frequency_hz:.2f} Hz", tone))
            named_at = share
    return Chart("Damping", "A mode below the line grows.", x, y, marks, "low")


def _facts(analysis: ModeAnalysis) -> list[Fact]:
    growing = [f"{mode.frequency_hz:.2f} Hz" for mode in analysis.modes if mode.alarm]
    weakest = min(analysis.modes, key=lambda mode: mode.damping_ratio, default=None)
    return [
        Fact("Modes", str(len(analysis.modes) or "None")),
        Fact("Growing", str(len(growing) or "None"), ", ".join(growing[:6])),
        Fact(
            "Least damping",
            f"{weakest.damping_ratio:.2%}" if weakest else "None",
            f"At {weakest.frequency_hz:.3f} Hz" if weakest else "",
        ),
        Fact("Signals", str(len(analysis.signals)), ", ".join(analysis.signals[:6])),
    ]
