"""The published trigger: the similarity index of each phase's Lissajous curve."""

import numpy as np

from gateway.detection.bursts import BurstFollower, ChangeBurst
from gateway.detection.ring_buffer import RingBuffer
from gateway.detection.settings import DetectorSettings
from waveform.errors import WavegateError
from waveform.signals import Layout
from waveform.transients.lissajous import adaptive_threshold, similarity_index, sliding_areas

# As a share of the area that the same amplitudes span in quadrature. Near unity power factor the
# curve is almost a line, and the index would divide noise by noise.
_LEAST_AREA = 0.02


class SimilarityTrigger:
    """The threshold is renewed each cycle, from the indices at which there was no event."""

    def __init__(
        self, layout: Layout, settings: DetectorSettings, ring: RingBuffer, start: int
    ) -> None:
        slots = layout.slots()
        paired = [slot for slot in slots if slot < 3 and slot + 3 in slots]
        if not paired:
            raise WavegateError("the similarity index needs the voltage and current of one phase")
        self._voltages = [slots.index(slot) for slot in paired]
        self._currents = [slots.index(slot + 3) for slot in paired]
        self._ring, self._alpha = ring, settings.similarity_alpha
        self._cycle = round(layout.samples_per_cycle)
        self._memory = round(settings.similarity_window_s * layout.rate_hz)
        self._past = np.empty((len(paired), 0))
        self._bursts = BurstFollower(layout.samples_per_cycle)
        self.scanned = start + self._cycle + 1

    def step(self, *, final: bool) -> list[ChangeBurst] | None:
        first = self.scanned
        count = min(self._cycle, self._ring.end - first)
        if count < (1 if final else self._cycle):
            return None
        self.scanned += count

        samples = self._ring.samples(first - self._cycle - 1, self.scanned).astype(np.float64)
        voltages, currents = samples[self._voltages], samples[self._currents]
        full_area = (
            2 * np.pi * voltages[:, : self._cycle].std(1) * currents[:, : self._cycle].std(1)
        )
        areas = sliding_areas(voltages, currents, self._cycle)
        indices = similarity_index(areas, _LEAST_AREA * full_area[:, None])

        low = np.zeros(count, bool)
        if self._past.size:
            low |= (indices < adaptive_threshold(self._past, self._alpha)).any(axis=0)
        self._past = np.hstack([self._past, indices[:, ~low]])[:, -self._memory :]
        positions = (first + np.flatnonzero(low)).tolist()
        return self._bursts.follow(((position, 1.0) for position in positions), self.scanned)
