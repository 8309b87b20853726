"""Measures steady values, several windows at a time to spare calls into numpy.

RMS and active power are sums over exactly 10 or 12 measured cycles. Frequency, phasors and
harmonics come from a Hann-windowed FFT of one fixed length, read between its bins, so nothing is
resampled.
"""

import cmath
import math

import numpy as np

from gateway.quality.steady_values import LIVE_SHARE, Windows, harmonic_count, power_rows
from gateway.quality.streams import Samples
from waveform.arrays import Complexes, Floats, Integers
from waveform.phasors.cycle_rms import FREQUENCY_RANGE
from waveform.signals import Layout
from waveform.spectra.hann import fast_length, gain_at, hann, offset_in_bins
from waveform.timebase import NS_PER_S

_WINDOW_S = 0.2  # the 10 or 12 cycles of IEC 61000-4-30
_PHASOR_GRID_NS = NS_PER_S // 10  # instants that all gateways share, so phasors compare
_OUT_OF_STEP = 0.002  # of a window: the most that may be skipped or counted twice
_GROUP = np.arange(-2, 3)  # the bins over which Hann's window spreads a harmonic
_GROUP_WEIGHTS = np.full(2 * len(_GROUP), 1 / 1.5, np.float32)  # its bandwidth is 1.5 bins


class SteadyMeter:
    def __init__(self, samples: Samples, layout: Layout) -> None:
        self._samples = samples
        self._nominal_hz = layout.nominal_hz
        self._groups = list(
            filter(None, (layout.rows("voltage", "efield"), layout.rows("current")))
        )
        self._power_rows = power_rows(layout)
        self._orders = np.arange(1, harmonic_count(layout) + 1)
        self._cycles = round(_WINDOW_S * layout.nominal_hz)
        self._length = fast_length(self._cycles * layout.samples_per_cycle)
        self._hann = (hann(self._length) * 2 * math.sqrt(2)).astype(np.float32)  # bins read RMS
        self._nominal_bin = self._length / layout.samples_per_cycle
        self._lowest_bin = round(self._nominal_bin * (1 - FREQUENCY_RANGE)) - 1
        self._end_bin = round(self._nominal_bin * (1 + FREQUENCY_RANGE)) + 2
        self.longest = math.ceil(self._cycles * self._length / self._lowest_bin)
        self.step = round(self._cycles * layout.samples_per_cycle)  # as last measured

    def measure(self, first: int, most: int, limit: int) -> tuple[Windows, int] | None:
        """Windows from `first` on and their end; None if not one ends before the limit.

        They are laid out for the last frequency. Those after a change of it are left for later.
        """
        count = min(most, (limit - first - self._length) // self.step + 1)
        if count < 1:
            return None
        frames = self._samples.spans(first, count, self._length, self.step)
        spectra = np.fft.rfft(frames * self._hann, norm="forward")
        found = self._fundamental_bins(spectra, np.vecdot(frames, frames))
        starts, lengths = self._lay_out(first, found, limit)
        if not starts:
            return None
        self.step = round(lengths[-1])
        return self._windows(starts, lengths, spectra, found[: len(starts)]), starts[-1] + self.step

    def _fundamental_bins(self, spectra: Complexes, energies: Floats) -> list[float | None]:
        """From the voltages, or from the currents where those are dead."""
        near = abs(spectra[:, :, self._lowest_bin : self._end_bin]) ** 2
        found: list[float | None] = [None] * spectra.shape[1]
        for rows in self._groups:
            if None in found:
                squares, totals = near[rows].sum(axis=0), energies[rows].sum(axis=0)
                places = map(self._peak, squares.tolist(), totals.tolist())
                found = [old or new for old, new in zip(found, places, strict=True)]
        return found

    def _peak(self, squares: list[float], energy: float) -> float | None:
        peak = squares.index(max(squares[1:-1]), 1)
        if not squares[peak] * self._length > LIVE_SHARE * energy:
            return None
        offset = offset_in_bins(*map(math.sqrt, squares[peak - 1 : peak + 2]))
        return self._lowest_bin + peak + offset if abs(offset) < 0.6 else None

    def _lay_out(
        self, first: int, found: list[float | None], limit: int
    ) -> tuple[list[int], list[float]]:
        starts, lengths = [], []
        for k, place in enumerate(found):
            start = first + k * self.step
            length = self._cycles * self._length / (place or self._nominal_bin)
            if start + int(length) >= limit:
                break
            starts.append(start)
            lengths.append(length)
            if abs(length - self.step) > 0.5 + _OUT_OF_STEP * length:
                break
        return starts, lengths

    def _windows(
        self, starts: list[int], lengths: list[float], spectra: Complexes, found: list[float | None]
    ) -> Windows:
        rate_hz = self._samples.rate_hz
        places = np.array([place or self._nominal_bin for place in found])
        times_ns = np.array([self._samples.time_ns(start) for start in starts])
        mean_squares, active_power_w = self._means(starts, lengths)
        phasor_ns, phasors = self._phasors(times_ns, spectra, places)
        return Windows(
            time_ns=times_ns,
            duration_s=np.rint(lengths) / rate_hz,
            flagged=np.zeros(len(starts), bool),
            frequency_hz=np.array(found, float) * (rate_hz / self._length),
            active_power_w=active_power_w,
            mean_squares=mean_squares,
            harmonic_squares=self._harmonic_squares(spectra, places),
            phasor_ns=phasor_ns,
            phasors=phasors,
        )

    def _means(self, starts: list[int], lengths: list[float]) -> tuple[Floats, Floats]:
        """Each row's mean square, and the active power.

        All windows share most of their length. The rest is weighted, the last sample in part.
        """
        shared, widest = int(min(lengths)), int(max(lengths)) + 1
        step = starts[1] - starts[0] if len(starts) > 1 else 1
        bodies = self._samples.spans(starts[0], len(starts), shared, step)
        extra = np.arange(shared, widest)
        rest = self._samples.between(starts[0], starts[-1] + int(lengths[-1]) + 1)
        places = np.arange(len(starts))[:, None] * step + extra
        tails = rest[:, np.minimum(places, rest.shape[1] - 1)]
        counts = np.array(lengths)
        weighted = tails * np.minimum(np.maximum(counts[:, None] - extra, 0), 1)
        squares = np.vecdot(bodies, bodies) + np.vecdot(weighted, tails)
        if not self._power_rows:
            return (squares / counts).T, np.full(len(starts), np.nan)
        energy = sum(
            np.vecdot(bodies[v], bodies[i]) + np.vecdot(weighted[v], tails[i])
            for v, i in self._power_rows
        )
        return (squares / counts).T, energy / counts

    def _harmonic_squares(self, spectra: Complexes, places: Floats) -> Floats:
        centres = np.rint(places[:, None] * self._orders).astype(np.intp)
        bins = np.minimum(centres, spectra.shape[2] - 1 - _GROUP[-1])
        bins += spectra.shape[2] * np.arange(len(places))[:, None]
        groups = spectra.reshape(len(spectra), -1).take(bins[:, :, None] + _GROUP, axis=1)
        squares = np.square(groups.view(np.float32)).reshape(-1, len(_GROUP_WEIGHTS))
        return np.asarray(squares @ _GROUP_WEIGHTS).reshape(groups.shape[:3]).swapaxes(0, 1)

    def _phasors(
        self, times_ns: Integers, spectra: Complexes, places: Floats
    ) -> tuple[Integers, Complexes]:
        """Measured in the middle of each frame, and turned to the nearest instant of the grid."""
        frame_ns = NS_PER_S * self._length / self._samples.rate_hz
        peaks, instants_ns, scales = [], [], []
        for start_ns, place in zip(times_ns.tolist(), places.tolist(), strict=True):
            middle_ns = start_ns + round(frame_ns / 2)
            instant_ns = (middle_ns + _PHASOR_GRID_NS // 2) // _PHASOR_GRID_NS * _PHASOR_GRID_NS
            peak = round(place)
            turns = peak / 2 + place * (instant_ns - middle_ns) / frame_ns
            turns -= self._nominal_hz * (instant_ns % NS_PER_S) / NS_PER_S
            peaks.append(peak)
            instants_ns.append(instant_ns)
            scales.append(cmath.rect(1 / gain_at(place - peak), 2 * math.pi * turns))
        return np.array(instants_ns), (spectra[:, range(len(peaks)), peaks] * scales).T
