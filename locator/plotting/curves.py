"""What the reports of an event show of its shape."""

from collections.abc import Mapping

import numpy as np

from locator.feeder.model import Feeder
from locator.plotting.axes import linear_axis, prefixed
from locator.plotting.chart import Chart, Mark, Polyline, Text, Tone
from models.verdict import curve_pair
from waveform.arrays import Floats, unpack_floats
from waveform.report import Report
from waveform.signals import PHASES
from waveform.transients.lissajous import synchronized_curves

_CYCLE_TONES: tuple[Tone, ...] = ("ink", "alert", "accent", "good")
_MODE_TONES: tuple[Tone, ...] = ("accent", "alert", "good")
_MODE_POINTS = 800  # about one for each pixel across the chart


def lissajous_chart(reports: Mapping[str, Report]) -> Chart | None:
    """Reports come head first. None unless two sensors have sent their cycles."""
    pair = curve_pair(list(reports.values()))
    if pair is None:
        return None
    near, far = (next(name for name in reports if reports[name] is report) for report in pair)
    phase = PHASES[int(_added_amps(pair[0]).argmax())]
    curves = synchronized_curves(*pair, phase)
    amp, amp_size = prefixed("A", *(curve.current for curve in curves.values()))
    volt, volt_size = prefixed("V", *(curve.voltage for curve in curves.values()))
    traces = []
    for number, tone in zip(curves, _CYCLE_TONES, strict=False):
        x, y = curves[number].current / amp_size, curves[number].voltage / volt_size
        if number != 0:  # only the cycle of the onset does not come round to its start
            x, y = np.append(x, x[0]), np.append(y, y[0])
        if number < 0:
            traces.append(Polyline(x, y, tone, "Before", "dashed"))
        else:
            traces.append(
                Polyline(x, y, tone, f"Cycle {number + 1}", "thin" if number else "plain")
            )
    return Chart(
        "Synchronized Lissajous curve",
        f"Phase {phase.upper()}, sensor {near} less sensor {far}.",
        linear_axis(f"current difference, {amp}", *(trace.x for trace in traces)),
        linear_axis(f"voltage difference, {volt}", *(trace.y for trace in traces)),
        traces,
    )


def modes_chart(reports: Mapping[str, Report]) -> Chart | None:
    """The modes in the largest current that the event added. None if no report has any."""
    found = {sensor: report for sensor, report in reports.items() if report.modal.poles().size}
    if not found:
        return None
    sensor = max(found, key=lambda name: _added_amps(found[name]).max())
    modal, row = found[sensor].modal, int(_added_amps(found[sensor]).argmax())
    times_s = modal.start_s + np.linspace(0, modal.window_s, _MODE_POINTS)  # where they were fitted
    poles = modal.poles()
    with np.errstate(all="ignore"):  # a report may hold any finite pole
        waves = (modal.values()[3 + row, :, None] * np.exp(np.outer(poles, times_s))).real
    amp, size = prefixed("A", waves)
    traces = [
        Polyline(1e3 * times_s, wave / size, tone, _mode_words(pole, rings=number > 0), "thin")
        for number, (pole, wave, tone) in enumerate(zip(poles, waves, _MODE_TONES, strict=False))
    ]
    return Chart(
        "Modes",
        f"Phase {PHASES[row].upper()} at {sensor}, fitted to within {modal.misfit:.0%}.",
        linear_axis("ms from the onset", 1e3 * times_s, margin=0),
        linear_axis(f"added current, {amp}", waves / size),
        traces,
    )


def current_profile(feeder: Feeder, reports: Mapping[str, Report]) -> Chart | None:
    """The added current at each sensor, for a feeder with no impedance model."""
    sites_m = {sensor.id: sensor.distance_m or 0.0 for sensor in feeder.sensors}
    amps = {name: float(_added_amps(reports[name]).max()) for name in reports if name in sites_m}
    if len(amps) < 2:
        return None
    amp, size = prefixed("A", list(amps.values()))
    marks: list[Mark] = []
    for sensor, peak_a in amps.items():
        x, y = sites_m[sensor], peak_a / size
        marks += [
            Polyline([x, x], [0, y], "accent", stroke="bold"),
            Text(x, y, sensor[:16], "accent"),
        ]
    return Chart(
        "Current along the feeder",
        "The event lies past the last tall bar.",
        linear_axis("metres", list(sites_m.values()), margin=0.1),
        linear_axis(f"added peak, {amp}", 0, 1.2 * max(amps.values()) / size, margin=0),
        marks,
    )


def _mode_words(pole: complex, *, rings: bool) -> str:
    frequency = f"{pole.imag / (2 * np.pi):,.0f} Hz"
    return f"{frequency}, {-pole.real / abs(pole):.1%} damping" if rings else frequency


def _added_amps(report: Report) -> Floats:
    return unpack_floats(report.superimposed_peaks)[3:]
