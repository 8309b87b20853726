"""Lissajous curves, voltage against current, and the similarity index that detects events.

`Curve` gives a curve's area, rotation and image, for one sensor or for the difference of two
synchronized sensors. The similarity index compares successive areas against an adaptive threshold.
Equation numbers are those of M. Izadi's dissertation (2022), chapter 2.
"""

from dataclasses import dataclass

import numpy as np

from waveform.arrays import Floats, unpack_complexes
from waveform.events import EventWindow
from waveform.report import Report
from waveform.signals import PHASES, Phase
from waveform.timebase import to_seconds
from waveform.transients.coarse_cycles import POINTS_PER_CYCLE, on_cycle_grid

_IMAGE_REACH_RMS = 2.5  # from the image's centre to its edge; a sine reaches 1.41
_STROKE_POINTS = 512  # enough to draw a curve without gaps in the classifiers' 24-pixel images
_DEVIATIONS = 2.5  # eta in (2.20), at the value that the dissertation calls a common choice


@dataclass(frozen=True)
class Curve:
    """Voltage against current, point by point, usually over one cycle."""

    current: Floats
    voltage: Floats

    @property
    def area(self) -> float:
        """|∮ v di|, in volt-amps: for sines, 2π times the reactive power (2.3)."""
        rise = np.roll(self.current, -1) - np.roll(self.current, 1)
        return abs(float(self.voltage @ rise)) / 2

    def rotation_deg(self, base_ohm: float = 1.0) -> float:
        """The angle of the long axis from the current axis, with `base_ohm` drawn at 45°."""
        spread = np.cov(self.current, self.voltage / base_ohm)
        return float(np.degrees(np.arctan2(2 * spread[0, 1], spread[0, 0] - spread[1, 1]) / 2))

    def image(self, size: int) -> Floats:
        """The curve as ink from 0 to 1, with voltage upwards. Each axis is scaled by its RMS, so
        that the picture shows the event's shape and not its energy."""
        along = np.linspace(0, len(self.current) - 1, _STROKE_POINTS)

        def pixels(values: Floats) -> Floats:
            reach = max(_IMAGE_REACH_RMS * np.sqrt(np.mean(values**2)), abs(values).max(), 1e-30)
            stroke = np.interp(along, np.arange(len(values)), values / reach)
            places: Floats = np.rint((stroke + 1) / 2 * (size - 1))
            return places

        cells = (pixels(-self.voltage) * size + pixels(self.current)).astype(int)
        dwell = np.bincount(cells, minlength=size**2) * size / _STROKE_POINTS
        ink: Floats = np.sqrt(dwell.clip(max=1.0)).reshape(size, size)
        return ink


def sensor_curve(window: EventWindow, phase: Phase, cycle: int = 0, points: int = 64) -> Curve:
    """One sensor's curve in a cycle counted from the onset; -1 is the last one before it."""
    cycles = window.in_six_slots(on_cycle_grid(window, window.measured, points, first_cycle=-1))
    return _phase_curve(cycles[:, cycle + 1], phase)


def synchronized_curves(near: Report, far: Report, phase: Phase) -> dict[int, Curve]:
    """The difference of two sensors' voltages against that of their currents (2.1, 2.2).

    The keys count cycles from the near sensor's onset, and -1 is the steady curve before it.
    """
    steady = steady_cycle(near, near.onset_ns) - steady_cycle(far, near.onset_ns)
    added = near.cycles.values() - aligned_cycles(far, near)
    cycles = {-1: steady} | dict(zip(near.cycles.numbers, steady + added, strict=True))
    return {number: _phase_curve(cycle, phase) for number, cycle in cycles.items()}


def steady_cycle(report: Report, start_ns: int) -> Floats:
    """A coarse cycle of the fundamental from before the event, for VA to IC."""
    turns = to_seconds(start_ns - report.onset_ns) * report.frequency_hz
    angles = 2 * np.pi * (turns + (np.arange(POINTS_PER_CYCLE) + 0.5) / POINTS_PER_CYCLE)
    return np.outer(unpack_complexes(report.steady_phasors), np.exp(1j * angles)).real


def aligned_cycles(report: Report, reference: Report) -> Floats:
    """A report's superimposed cycles at the instants of another's, whose onset differs a little.

    The first cycle starts from rest; later ones are taken to repeat.
    """
    aligned = np.zeros((len(reference.cycles.numbers), 6, POINTS_PER_CYCLE))
    if not report.cycles.numbers:
        return aligned
    values, own = report.cycles.values(), np.arange(POINTS_PER_CYCLE)
    late_cycles = to_seconds(report.onset_ns - reference.onset_ns) * report.frequency_hz
    wanted = own - late_cycles * POINTS_PER_CYCLE
    for cycle, number in zip(aligned, reference.cycles.numbers, strict=True):
        nearest = abs(np.array(report.cycles.numbers) - number).argmin()
        period = POINTS_PER_CYCLE if number else None
        cycle[:] = [np.interp(wanted, own, row, period=period) for row in values[nearest]]
        if number == 0:
            cycle *= (wanted + 1).clip(0, 1)
    return aligned


def _phase_curve(cycle: Floats, phase: Phase) -> Curve:
    row = PHASES.index(phase)
    return Curve(current=cycle[3 + row], voltage=cycle[row])


def sliding_areas(voltages: Floats, currents: Floats, cycle: int) -> Floats:
    """Each row's area over the cycle up to each sample, from sample `cycle` on (2.17)."""
    strips = (voltages[:, 1:] + voltages[:, :-1]) / 2 * np.diff(currents)
    swept = np.pad(np.cumsum(strips, axis=1, dtype=np.float64), ((0, 0), (1, 0)))
    return np.abs(swept[:, cycle:] - swept[:, :-cycle])


def similarity_index(areas: Floats, least_area: Floats) -> Floats:
    """One less the relative change from each area to the next (2.18).

    An area passes through zero at unity power factor, so the divisor is kept above `least_area`.
    """
    divisor = np.maximum(np.maximum(areas[:, 1:], areas[:, :-1]), least_area)
    change = np.abs(np.diff(areas))
    index: Floats = 1 - np.divide(change, divisor, out=np.zeros_like(change), where=divisor > 0)
    return index


def adaptive_threshold(past_indices: Floats, alpha: float) -> Floats:
    """Each row's threshold from the median of its past indices and their deviation (2.20)."""
    median = np.median(past_indices, axis=1, keepdims=True)
    deviation = np.median(np.abs(past_indices - median), axis=1, keepdims=True)
    threshold: Floats = alpha * (median - _DEVIATIONS * deviation)
    return threshold
