"""The steady values as CSV, one line for each window."""

import cmath
import csv
import math
from typing import TextIO

from gateway.quality.steady_values import SteadyValues, harmonic_count
from waveform.signals import Layout
from waveform.timebase import to_iso

_TOTALS = (
    "frequency_hz",
    "active_power_w",
    "reactive_power_var",
    "voltage_unbalance_percent",
    "current_unbalance_percent",
)
_OF_A_CHANNEL = ("rms", "phasor_rms", "phasor_deg", "thd_percent")
_LETTERS = {"voltage": "v", "current": "i", "efield": "e"}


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
