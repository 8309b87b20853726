"""The default trigger: each cycle less the one before, tested against its own recent noise.

The change is summed in cells of an eighth of a cycle, in two ways. Its RMS shows short transients.
Its mean averages wide-band noise away, and so shows small lasting steps.
"""

import math

import numpy as np

from gateway.detection.bursts import BurstFollower, ChangeBurst
from gateway.detection.ring_buffer import RingBuffer
from gateway.detection.settings import DetectorSettings
from waveform.arrays import Booleans, Floats
from waveform.signals import Layout
from waveform.transients.period import (
    corrected_period,
    cycle_change,
    fit_period,
    history_needed,
    reference_rows,
)
from waveform.transients.superimposed import MIN_CYCLES_BEFORE_ONSET

_CELLS_PER_CYCLE = 8  # shorter cells show briefer transients, but average less noise away
_STEP_S = 0.1  # longer steps need fewer calls into numpy, but delay the trigger
_NOISE_MEMORY_STEPS = 30  # 3 s: longer gives fewer false triggers, but regains sensitivity later
_REVIEW_EVERY_STEPS = 10  # once a second is enough, as steady amplitudes change slowly
_VOLTAGE_MEMORY = 0.99  # per review: the voltage floor takes minutes to fall on a dead line
_MIN_WARM_UP_SAMPLES = 12  # at low rates, two cells hold too few samples to estimate noise
_FEW_NOISE_CELLS = 5  # the margin is doubled when the noise is known from only so many cells
_RELEARN_AFTER_CYCLES = 30  # change that goes on for so long is the signal's new noise
_MIN_ADC_STEPS = 6  # a smaller change may be quantisation noise on an idle input
_ONSET_SIGMAS = 3.0  # lower puts the onset early, in the noise; higher puts it late
_PEAK_OVER_RMS = 4.0  # no cell of steady noise has an RMS so many times the usual one
# Per cycle, as a share of the peak: more than this at the start of a record is taken for a fault,
# not for noise.
_MAX_HEALTHY_VOLTAGE_CHANGE = 0.05


class ChangeTrigger:
    def __init__(
        self, layout: Layout, settings: DetectorSettings, ring: RingBuffer, start: int
    ) -> None:
        self._layout, self._settings, self._ring = layout, settings, ring
        self._start = self.scanned = start
        self._period = layout.samples_per_cycle
        self._cell = max(1, round(self._period / _CELLS_PER_CYCLE))
        self._step_cells = round(_STEP_S * layout.rate_hz / self._cell)
        self._averager = np.full(self._cell, 1 / self._cell, np.float32)

        self._noise_peaks = np.zeros((_NOISE_MEMORY_STEPS, 2, len(layout.channels)), np.float32)
        self._steps_learnt = self._cells_learnt = 0
        self._floor: Floats = np.zeros(len(layout.channels), np.float32)
        self._limit: Floats = np.zeros((2, len(layout.channels), 1), np.float32)
        self._ceiling: Floats | None = None
        self._voltage_v = 0.0
        self._reference = 0
        self._bursts = BurstFollower(self._period, self._find_onset)

    def step(self, *, final: bool) -> list[ChangeBurst] | None:
        if not self._cells_learnt:
            return [] if self._warm_up() else None
        # Steps start short and double, so that what is learnt early is soon put to use.
        wanted = min(self._step_cells, self._cells_learnt)
        cells = min(wanted, (self._ring.end - self.scanned) // self._cell)
        if cells < (1 if final else wanted):
            return None

        first, count = self.scanned, cells * self._cell
        self.scanned += count
        samples = self._ring.samples(first - history_needed(self._period), self.scanned)
        change = cycle_change(samples, count, self._period)
        levels = self._cell_levels(change)
        peaks = levels.max(axis=2)
        earlier = self._bursts.open
        if earlier is None and not (peaks > self._limit[:, :, 0]).any():
            self._learn(samples, change, peaks, cells)
            return []

        over = (levels > self._limit).any(axis=0) & _beyond_rounding(samples, change)[:, None]
        changed = np.flatnonzero(over.any(axis=0))
        cell_ends = first + (changed + 1) * self._cell
        strengths = (levels[0] / np.where(self._floor > 0, self._floor, np.inf)[:, None]).max(
            axis=0
        )
        changes = zip(cell_ends.tolist(), strengths[changed].tolist(), strict=True)
        begun = self._bursts.follow(changes, self.scanned)
        burst = self._bursts.open
        if burst and first - burst.onset > _RELEARN_AFTER_CYCLES * self._period:
            self._learn(samples, change, _persistent_peaks(levels), cells)
        elif burst is None and earlier is None and not begun:
            self._learn(samples, change, peaks, cells)
        elif burst is None:
            self._review_amplitudes(samples)
            self._set_limit()
        return begun

    def _warm_up(self) -> bool:
        """Take the period and the noise from the first cycle and a quarter, or two at low rates."""
        overlap = max(2 * self._cell, _MIN_WARM_UP_SAMPLES - 1)
        end = self._start + history_needed(self._period) + overlap
        if self._ring.end < end:
            return False
        samples = self._ring.samples(self._start, end)
        self._period = fit_period(samples, self._layout)
        cells = (samples.shape[1] - history_needed(self._period)) // self._cell
        if not cells:
            self._period, cells = self._layout.samples_per_cycle, overlap // self._cell
        change = cycle_change(samples, cells * self._cell, self._period)
        peaks = self._cell_levels(change).max(axis=2)
        # A few means say little, but the RMS tells what white noise would give.
        peaks[1] = np.maximum(peaks[1], peaks[0] / math.sqrt(self._cell))
        self.scanned = end
        if self._start == 0:
            self._ceiling = self._ceiling_at_start(samples, change)
        self._learn(samples, change, peaks, cells)
        return True

    def _ceiling_at_start(self, samples: Floats, change: Floats) -> Floats:
        """A record may begin amid a fault, which must not be learnt as noise.

        So at first no limit on a live voltage is above what a healthy supply or noise explains.
        After a gap this is not done: a fault that is under way then has had its event.
        """
        ceiling = np.full((2, len(samples)), np.inf, np.float32)
        rows = self._layout.rows("voltage")
        if rows and reference_rows(samples, self._layout) == rows:
            white_rms = np.median(np.abs(np.diff(change[rows])), axis=1)
            healthy = _MAX_HEALTHY_VOLTAGE_CHANGE * math.sqrt(2) * samples[rows].std(axis=1).max()
            ceiling[1, rows] = np.maximum(healthy, 10 * white_rms.max() / math.sqrt(self._cell))
        return ceiling

    def _cell_levels(self, change: Floats) -> Floats:
        """The RMS and the size of the mean, by channel and cell."""
        cells = change.reshape(-1, self._cell)
        levels = np.empty((2, len(cells)), np.float32)
        np.sqrt(np.square(cells) @ self._averager, out=levels[0])
        np.abs(cells @ self._averager, out=levels[1])
        return levels.reshape(2, len(change), -1)

    def _learn(self, samples: Floats, change: Floats, peaks: Floats, cells: int) -> None:
        if self._steps_learnt % _REVIEW_EVERY_STEPS == 0:
            self._review_amplitudes(samples)
        self._noise_peaks[self._steps_learnt % _NOISE_MEMORY_STEPS] = peaks
        self._steps_learnt += 1
        self._cells_learnt += cells
        self._set_limit()

        row = slice(self._reference, self._reference + 1)
        nominal = self._layout.samples_per_cycle
        period = corrected_period(samples[row], change[row], self._period, nominal)
        # One row over part of a cycle is too little to correct the warm-up's fit of all rows.
        if cells >= _CELLS_PER_CYCLE and history_needed(period) <= self.scanned - self._start:
            self._period = period

    def _review_amplitudes(self, samples: Floats) -> None:
        """Scale the floors to the present wave, and pick the row that gives the frequency."""
        amplitudes = math.sqrt(2) * samples[:, -round(self._period) :].std(axis=1)
        voltages, currents = self._layout.rows("voltage"), self._layout.rows("current")
        # What a line picks up just after it has been switched off is no event.
        self._voltage_v = max(
            _VOLTAGE_MEMORY * self._voltage_v, amplitudes[voltages].max(initial=0)
        )
        current_a = amplitudes[currents].max(initial=0)
        self._floor[voltages] = self._voltage_v * self._settings.min_voltage_change_percent / 100
        self._floor[currents] = current_a * self._settings.min_current_change_percent / 100
        self._reference = max(reference_rows(samples, self._layout), key=lambda r: amplitudes[r])

    def _set_limit(self) -> None:
        margin = self._settings.noise_margin * (1 + _FEW_NOISE_CELLS / self._cells_learnt)
        limit = margin * self._noise_peaks.max(axis=0)
        if self.scanned > _RELEARN_AFTER_CYCLES * self._period:
            self._ceiling = None
        if self._ceiling is not None:
            limit = np.minimum(limit, self._ceiling)
        self._limit = np.maximum(limit, self._floor)[:, :, None]

    def _find_onset(self, cell_end: int) -> int:
        """Look back up to a cycle for the sample at which the change left its noise for good."""
        history = history_needed(self._period)
        earliest = max(history, math.ceil(MIN_CYCLES_BEFORE_ONSET * self._layout.samples_per_cycle))
        first = max(self._start + earliest, cell_end - round(self._period))
        samples = self._ring.samples(first - history, cell_end)
        change = cycle_change(samples, cell_end - first, self._period).astype(np.float64)
        # On a noiseless signal, a hundredth of the trigger level stands in for the noise.
        last_cell = np.abs(change[:, -self._cell :]).max(axis=1)
        least = np.maximum(self._floor, np.where(self._floor > 0, 0, last_cell)) / 100
        # An earlier transient may have been learnt as noise, and have died away since.
        lately = np.sqrt(np.square(change[:, : max(self._cell, change.shape[1] // 2)]).mean(axis=1))
        learnt = self._noise_peaks[:, 0].max(axis=0)
        noise = np.maximum(np.where(learnt > _PEAK_OVER_RMS * lately, lately, learnt), least)
        noise = noise[:, None]
        sigmas = np.divide(change, noise, out=np.zeros_like(change), where=noise > 0)
        power = np.square(sigmas).max(axis=0)
        # A step found by its mean alone may stay under three sigmas throughout.
        threshold = min(_ONSET_SIGMAS**2, (power[-self._cell :].mean() + np.median(power)) / 2)
        evidence_from_here = np.cumsum((power - threshold)[::-1])[::-1]
        return first + int(evidence_from_here.argmax())


def _beyond_rounding(samples: Floats, change: Floats) -> Booleans:
    """Which rows changed by more than a few ADC steps. An idle input toggles its last bit."""
    steps = np.diff(np.sort(samples, axis=1), axis=1)
    resolution = np.where(steps > 0, steps, np.inf).min(axis=1)
    changed: Booleans = np.abs(change).max(axis=1) > _MIN_ADC_STEPS * resolution
    return changed


def _persistent_peaks(levels: Floats) -> Floats:
    """The peaks that most cycles reach, which a single switching in their midst does not move."""
    cycles = np.array_split(levels, max(1, levels.shape[2] // _CELLS_PER_CYCLE), axis=2)
    peaks: Floats = np.median([cycle.max(axis=2) for cycle in cycles], axis=0)
    return peaks
