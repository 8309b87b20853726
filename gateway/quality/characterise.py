"""The type, phase jump and cause of a voltage event, from phasors round its start."""

import numpy as np

from gateway.quality.excursions import Excursion
from gateway.quality.settings import PhasorMethod
from gateway.quality.steady_values import power_rows
from gateway.quality.streams import Samples
from waveform.arrays import Complexes, Floats
from waveform.phasors.cycle_rms import measure_period
from waveform.phasors.hilbert import hilbert_phasors
from waveform.phasors.kalman import SETTLING_CYCLES, kalman_phasors
from waveform.phasors.sags import cause, sag_type
from waveform.signals import Layout

CYCLES_AFTER = 10
_CYCLES_BEFORE = 8
_START_LATE_CYCLES = 1.6  # the most by which the first window past a threshold ends late
_ESTIMATORS = {"kalman": kalman_phasors, "hilbert": hilbert_phasors}
_LEAST_ANGLE_PU = 0.02  # a smaller voltage has no angle to speak of
_GREATEST_RISE = 3.0  # a phase that rises more was down before, and had no angle to jump from


def characterise(
    event: Excursion, samples: Samples, limit: int, layout: Layout, method: PhasorMethod
) -> None:
    """Fill in what can be told. Without enough samples from before the event, that is nothing."""
    start, event.start = event.start, None
    cycle = layout.samples_per_cycle
    if start is None or start < (_START_LATE_CYCLES + SETTLING_CYCLES) * cycle:
        return
    first = max(0, round(start - _CYCLES_BEFORE * cycle))
    last = min(start + CYCLES_AFTER * cycle, event.end or limit, limit - 1)
    rows = samples.between(first, min(limit, round(last + 2 * cycle)))
    voltages = layout.rows("voltage", "efield")
    period = measure_period(rows[voltages], cycle)
    phasors = _ESTIMATORS[method](rows, period, 1.0)
    # Kalman's filter is right a cycle after a step; Hilbert's is blurred on both sides of it.
    lead = _START_LATE_CYCLES + (method == "hilbert")
    before_at = max(round(SETTLING_CYCLES * cycle), round(start - first - lead * cycle))
    before = phasors[:, before_at]
    during = phasors[:, round(start - first) : round(last - first) + 1 : max(1, int(cycle / 8))]
    noise = np.sqrt(np.square(rows[:, : round(cycle)]).mean(axis=1))

    live = [row for row in voltages if abs(before[row]) > noise[row]]
    if live and during.size:
        _describe_voltage(event, before[live], during[live])
        _find_cause(event, before, during, rows, [p for p in power_rows(layout) if p[0] in live])


def _describe_voltage(event: Excursion, before: Complexes, during: Complexes) -> None:
    ratios = during / before[:, None]
    departures = (abs(ratios) - 1) * (1 if event.kind == "swell" else -1)
    worst = departures.max(axis=0)
    deepest = ratios[:, worst >= worst.max() - 0.15 * abs(worst.max())]
    typical = np.median(deepest.real, axis=1) + 1j * np.median(deepest.imag, axis=1)
    if len(before) == 3:
        event.type = sag_type(before, before * typical)
    ratio = typical[abs(typical).argmax() if event.kind == "swell" else abs(typical).argmin()]
    if _LEAST_ANGLE_PU < abs(ratio) < _GREATEST_RISE:
        event.phase_jump_deg = float(np.angle(ratio, deg=True))


def _find_cause(
    event: Excursion,
    before: Complexes,
    during: Complexes,
    rows: Floats,
    pairs: list[tuple[int, int]],
) -> None:
    if not pairs:
        return
    volts, amps = map(list, zip(*pairs, strict=True))
    changes = np.linalg.norm(during[amps] - before[amps, None], axis=0)
    chosen = during[:, changes >= 0.8 * changes.max()].mean(axis=1)
    flowing = max(np.linalg.norm(before[amps]), np.linalg.norm(chosen[amps]))
    if flowing > np.sqrt(np.square(rows[amps]).mean(axis=1).sum()):
        event.cause = cause(before[volts], chosen[volts], before[amps], chosen[amps])
