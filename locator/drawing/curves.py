"""What the reports of an event show of its shape."""

from collections.abc import Mapping

import numpy as np

from locator.drawing.axes import linear_axis, prefixed
from locator.drawing.chart import Chart, Tone, Trace
from models.verdict import curve_pair
from waveform.lissajous import synchronized_curves
from waveform.packing import unpack_floats
from waveform.report import Report
from waveform.signals import PHASES

_CYCLE_TONES: tuple[Tone, ...] = ("alert", "accent", "good")


def lissajous_chart(reports: Mapping[str, Report]) -> Chart | None:
    """Reports come head first. None unless two sensors have sent their cycles."""
    pair = curve_pair(list(reports.values()))
    if pair is None:
        return None
    near, far = (next(name for name in reports if reports[name] is report) for report in pair)
    phase = PHASES[int(unpack_floats(pair[0].superimposed_peaks)[3:].argmax())]
    curves = synchronized_curves(*pair, phase)
    amp, amp_size = prefixed("A", *(curve.current for curve in curves.values()))
    volt, volt_size = prefixed("V", *(curve.voltage for curve in curves.values()))
    traces = []
    for (number, curve), tone in zip(curves.items(), ("ink", *_CYCLE_TONES), strict=False):
        x, y = curve.current / amp_size, curve.voltage / volt_size
        if number < 0:
            traces.append(Trace(np.append(x, x[0]), np.append(y, y[0]), "ink", "Before", "dashed"))
        else:
            traces.append(Trace(x, y, tone, f"Cycle {number + 1}"))
    return Chart(
        "Synchronized Lissajous curve",
        f"Phase {phase.upper()}, sensor {near} less sensor {far}.",
        linear_axis(f"current difference, {amp}", *(trace.x for trace in traces)),
        linear_axis(f"voltage difference, {volt}", *(trace.y for trace in traces)),
        traces[::-1],
    )
