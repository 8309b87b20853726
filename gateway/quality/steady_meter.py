"""The steady values of one window of 10 cycles (50 Hz) or 12 cycles (60 Hz).

RMS and active power are sums over exactly so many measured cycles. Frequency, phasors and harmonics
come from one Hann-windowed FFT of a fixed length, read between its bins, so nothing is resampled.
"""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gateway.quality.streams import Samples
from waveform.arrays import Complexes, Floats, Integers
from waveform.phasors.components import unbalance
from waveform.phasors.cycle_rms import FREQUENCY_RANGE
from waveform.quality import HIGHEST_HARMONIC
from waveform.signals import Layout
from waveform.spectra.hann import fast_length, gain_at, hann, offset_in_bins
from waveform.timebase import NS_PER_S

WINDOW_S = 0.2
_PHASOR_GRID_NS = NS_PER_S // 10
_LIVE_SHARE = 0.2  # of the mean square: a channel with less in its fundamental holds only noise
_GROUP = np.arange(-2, 3)  # the bins over which Hann's window spreads a harmonic
_HANN_BANDWIDTH = 1.5


class SteadyValues(NamedTuple):
    """Lists follow the layout's rows, in volts and amps. None marks what is not there."""

    time_ns: int  # the window's start
    duration_s: float
    flagged: bool  # a sag, swell or interruption touches the window
    frequency_hz: float | None
    rms: list[float]
    thd_percent: list[float | None]
    harmonic_squares: Floats  # squared RMS by row and order, from the fundamental up
    phasor_ns: int  # a whole tenth of a UTC second
    phasors: list[complex]  # RMS, against a nominal cosine that peaks on each UTC second
    active_power_w: float | None
    reactive_power_var: float | None
    voltage_unbalance_percent: float | None
    current_unbalance_percent: float | None


def harmonic_count(layout: Layout) -> int:
    """The orders that stay below half the sample rate, also somewhat off nominal frequency."""
    return max(1, min(HIGHEST_HARMONIC, int(layout.samples_per_cycle / 2.08 - 0.25)))


def power_rows(layout: Layout) -> list[tuple[int, int]]:
    """The voltage's and the current's row for each phase that has both."""
    phases = [channel.phase for channel in layout.channels]
    volts, amps = layout.rows("voltage"), layout.rows("current")
    return [(v, i) for v in volts for i in amps if phases[v] == phases[i]]


class SteadyMeter:
    def __init__(self, samples: Samples, layout: Layout) -> None:
        self._samples = samples
        self._nominal_hz = layout.nominal_hz
        self._voltages = layout.rows("voltage", "efield")
        self._currents = layout.rows("current")
        self._power_rows = power_rows(layout)
        self._orders = harmonic_count(layout)
        self._cycles = round(WINDOW_S * layout.nominal_hz)
        self._length = fast_length(self._cycles * layout.samples_per_cycle)
        self._hann = (hann(self._length) * 2 * math.sqrt(2)).astype(np.float32)  # bins read RMS
        # The FFT works on four rows at once, and is slower on a remainder than on padding.
        self._windowed = np.zeros((-(-len(layout.channels) // 4) * 4, self._length), np.float32)
        nominal_bin = self._length / layout.samples_per_cycle
        self._lowest_bin = round(nominal_bin * (1 - FREQUENCY_RANGE)) - 1
        self._end_bin = round(nominal_bin * (1 + FREQUENCY_RANGE)) + 2
        self._nominal_bin = nominal_bin
        self.longest = math.ceil(self._cycles * self._length / (self._lowest_bin + 0.5)) + 1

    def measure(self, first: int, limit: int) -> tuple[SteadyValues, int] | None:
        """The window that starts here, and its end; None if that would be past the limit."""
        if first + self._length > limit:
            return None
        frame = self._samples.between(first, first + self._length)
        np.multiply(frame, self._hann, out=self._windowed[: len(frame)])
        spectrum = np.fft.rfft(self._windowed, norm="forward")[: len(frame)]
        near = spectrum[:, self._lowest_bin : self._end_bin]
        measured_bin = self._fundamental_bin(near, np.vecdot(frame, frame).tolist())
        place = measured_bin or self._nominal_bin
        span = self._cycles * self._length / place
        if first + int(span) >= limit:
            return None
        return self._values(first, span, spectrum, place, measured_bin), first + round(span)

    def _fundamental_bin(self, near: Complexes, energies: list[float]) -> float | None:
        """From the voltages, or from the currents where those are dead."""
        for rows in filter(None, (self._voltages, self._currents)):
            chosen = near.take(rows, axis=0)
            squares = np.vecdot(chosen, chosen, axis=0).real.tolist()
            peak = squares.index(max(squares[1:-1]), 1)
            if squares[peak] * self._length > _LIVE_SHARE * sum(energies[row] for row in rows):
                offset = offset_in_bins(*map(math.sqrt, squares[peak - 1 : peak + 2]))
                if abs(offset) < 0.51:
                    return float(self._lowest_bin + peak + offset)
        return None

    def _values(
        self, first: int, span: float, spectrum: Complexes, place: float, measured: float | None
    ) -> SteadyValues:
        rate_hz = self._samples.rate_hz
        frequency_hz = place * rate_hz / self._length
        squares, active_w = self._means(first, span)
        harmonics = self._harmonic_squares(spectrum, place)
        phasor_ns, phasors = self._phasors(first, spectrum, place, frequency_hz)
        distortions = harmonics[:, 1:].sum(axis=1).tolist()
        thd_percent = [
            100 * math.sqrt(distortion) / abs(phasor)
            if abs(phasor) ** 2 > _LIVE_SHARE * square > 0
            else None
            for distortion, phasor, square in zip(distortions, phasors, squares, strict=True)
        ]
        power = sum(phasors[v] * phasors[i].conjugate() for v, i in self._power_rows)
        return SteadyValues(
            time_ns=self._samples.time_ns(first),
            duration_s=round(span) / rate_hz,
            flagged=False,
            frequency_hz=frequency_hz if measured else None,
            rms=list(map(math.sqrt, squares)),
            thd_percent=thd_percent,
            harmonic_squares=harmonics,
            phasor_ns=phasor_ns,
            phasors=phasors,
            active_power_w=active_w if self._power_rows else None,
            reactive_power_var=power.imag if self._power_rows else None,
            voltage_unbalance_percent=_unbalance_percent(self._voltages, phasors, thd_percent),
            current_unbalance_percent=_unbalance_percent(self._currents, phasors, thd_percent),
        )

    def _means(self, first: int, span: float) -> tuple[list[float], float]:
        """Each row's mean square, and the active power. The last sample counts in part."""
        whole = int(span)
        window = self._samples.between(first, first + whole + 1)
        last, excess = window[:, whole].tolist(), whole + 1 - span
        sums = np.vecdot(window, window).tolist()
        squares = [max(0, s - excess * x * x) / span for s, x in zip(sums, last, strict=True)]
        energy = sum(
            float(window[v].dot(window[i])) - excess * last[v] * last[i]
            for v, i in self._power_rows
        )
        return squares, energy / span

    def _harmonic_squares(self, spectrum: Complexes, place: float) -> Floats:
        bins = _harmonic_bins(round(place * 256) / 256, self._orders)
        groups = spectrum.take(bins, axis=1, mode="clip").view(np.float32)
        squares: Floats = np.square(groups) @ _GROUP_WEIGHTS
        return squares

    def _phasors(
        self, first: int, spectrum: Complexes, place: float, frequency_hz: float
    ) -> tuple[int, list[complex]]:
        """Measured in the middle of the frame, and turned on to the nearest instant of the grid."""
        middle_ns = self._samples.time_ns(first + self._length / 2)
        instant_ns = (middle_ns + _PHASOR_GRID_NS // 2) // _PHASOR_GRID_NS * _PHASOR_GRID_NS
        peak = round(place)
        turns = (
            peak / 2
            + frequency_hz * (instant_ns - middle_ns) / NS_PER_S
            - self._nominal_hz * (instant_ns % NS_PER_S) / NS_PER_S
        )
        scale = cmath.rect(1 / gain_at(place - peak), 2 * math.pi * turns)
        return instant_ns, [scale * value for value in spectrum[:, peak].tolist()]


_GROUP_WEIGHTS = np.full(2 * len(_GROUP), 1 / _HANN_BANDWIDTH, np.float32)


@lru_cache(maxsize=64)
def _harmonic_bins(fundamental_bin: float, orders: int) -> Integers:
    centres = np.rint(fundamental_bin * np.arange(1, orders + 1)).astype(np.intp)
    return centres[:, None] + _GROUP


def _unbalance_percent(
    rows: list[int], phasors: list[complex], thd_percent: list[float | None]
) -> float | None:
    if len(rows) < 3 or all(thd_percent[row] is None for row in rows):
        return None
    return 100 * unbalance(*(phasors[row] for row in rows))
