"""The steady values of windows of 10 cycles (50 Hz) or 12 cycles (60 Hz), and their CSV."""

import cmath
import csv
import math
from collections.abc import Iterator
from typing import NamedTuple, TextIO

import numpy as np

from waveform.arrays import Booleans, Complexes, Floats, Integers
from waveform.phasors.components import unbalance
from waveform.protocol.findings import HIGHEST_HARMONIC
from waveform.signals import Layout
from waveform.timebase import to_iso

LIVE_SHARE = 0.2  # of the mean square: a channel with less in its fundamental holds only noise

_TOTALS = (
    "frequency_hz",
    "active_power_w",
    "reactive_power_var",
    "voltage_unbalance_percent",
    "current_unbalance_percent",
)
_OF_A_CHANNEL = ("rms", "phasor_rms", "phasor_deg", "thd_percent")
_LETTERS = {"voltage": "v", "current": "i", "efield": "e"}


class SteadyValues(NamedTuple):
    """One window. Lists follow the layout's rows, in volts and amps. None: it is not there."""

    time_ns: int  # the window's start
    duration_s: float
    flagged: bool  # a sag, swell or interruption touches the window
    frequency_hz: float | None
    active_power_w: float | None
    reactive_power_var: float | None
    voltage_unbalance_percent: float | None
    current_unbalance_percent: float | None
    rms: list[float]
    thd_percent: list[float | None]
    harmonics_rms: Floats  # by row and order, from the 2nd up
    phasor_ns: int  # a whole tenth of a UTC second
    phasors: list[complex]  # RMS, against a nominal cosine that peaks on each UTC second


class Windows(NamedTuple):
    """Consecutive windows, along the first axis. NaN marks what is not there."""

    time_ns: Integers
    duration_s: Floats
    flagged: Booleans
    frequency_hz: Floats
    active_power_w: Floats
    mean_squares: Floats  # by window and row
    harmonic_squares: Floats  # by window, row and order, from the fundamental up
    phasor_ns: Integers
    phasors: Complexes

    def part(self, chosen: slice) -> "Windows":
        return Windows._make(field[chosen] for field in self)

    def live(self) -> Booleans:
        return np.asarray(self.harmonic_squares[:, :, 0] > LIVE_SHARE * self.mean_squares)

    def totals(self, layout: Layout) -> Floats:
        """By window: frequency, P, Q, and the unbalance of the voltages and of the currents."""
        table = np.full((len(self.time_ns), 5), np.nan)
        table[:, 0], table[:, 1] = self.frequency_hz, self.active_power_w
        if pairs := power_rows(layout):
            table[:, 2] = sum(self.phasors[:, v] * self.phasors[:, i].conj() for v, i in pairs).imag
        for column, rows in enumerate(
            (layout.rows("voltage", "efield"), layout.rows("current")), 3
        ):
            if len(rows) == 3:
                live = self.live()[:, rows].any(axis=1)
                table[live, column] = 100 * unbalance(self.phasors[:, rows][live].T)
        return table

    def each(self, layout: Layout) -> Iterator[SteadyValues]:
        live, totals = self.live(), self.totals(layout)
        fundamentals = np.where(live, abs(self.phasors), np.nan)
        thd_percent = 100 * np.sqrt(self.harmonic_squares[:, :, 1:].sum(axis=2)) / fundamentals
        for k in range(len(self.time_ns)):
            hz, watts, var, voltage_unbalance, current_unbalance = _with_none(totals[k])
            yield SteadyValues(
                time_ns=int(self.time_ns[k]),
                duration_s=float(self.duration_s[k]),
                flagged=bool(self.flagged[k]),
                frequency_hz=hz,
                active_power_w=watts,
                reactive_power_var=var,
                voltage_unbalance_percent=voltage_unbalance,
                current_unbalance_percent=current_unbalance,
                rms=np.sqrt(self.mean_squares[k]).tolist(),
                thd_percent=_with_none(thd_percent[k]),
                harmonics_rms=np.sqrt(self.harmonic_squares[k, :, 1:]),
                phasor_ns=int(self.phasor_ns[k]),
                phasors=self.phasors[k].tolist(),
            )


def harmonic_count(layout: Layout) -> int:
    """The orders that stay below half the sample rate, also somewhat off nominal frequency."""
    return max(1, min(HIGHEST_HARMONIC, int(layout.samples_per_cycle / 2.08 - 0.25)))


def power_rows(layout: Layout) -> list[tuple[int, int]]:
    """The voltage's and the current's row for each phase that has both."""
    phases = [channel.phase for channel in layout.channels]
    volts, amps = layout.rows("voltage"), layout.rows("current")
    return [(v, i) for v in volts for i in amps if phases[v] == phases[i]]


def _with_none(values: Floats) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]


class SeriesWriter:
    """Pass it to the monitor as `on_steady`. A value that is not there is an empty cell."""

    def __init__(self, file: TextIO, layout: Layout) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        names = [_LETTERS[channel.quantity] + channel.phase for channel in layout.channels]
        orders = range(2, harmonic_count(layout) + 1)
        self._writer.writerow(
            [
                *("time", "phasor_time", "flagged", *_TOTALS),
                *(f"{name}_{column}" for name in names for column in _OF_A_CHANNEL),
                *(f"{name}_h{order}_rms" for name in names for order in orders),
            ]
        )

    def __call__(self, values: SteadyValues) -> None:
        numbers = [getattr(values, name) for name in _TOTALS]
        for rms, phasor, thd in zip(values.rms, values.phasors, values.thd_percent, strict=True):
            numbers += [rms, abs(phasor), math.degrees(cmath.phase(phasor)), thd]
        harmonics = values.harmonics_rms.ravel().tolist()
        self._writer.writerow(
            [
                *(to_iso(values.time_ns), to_iso(values.phasor_ns), int(values.flagged)),
                *("" if number is None else f"{number:.7g}" for number in numbers),
                *(f"{number:.4g}" for number in harmonics),
            ]
        )
