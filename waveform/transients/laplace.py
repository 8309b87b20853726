"""Laplace phasors: the transform of an event's superimposed signals on a fixed grid.

Superimposed signals start from rest, so their transform obeys the circuit equations at every s,
whatever the event's waveform. All gateways of a feeder use one grid, set by its nominal frequency.
"""

from typing import Annotated

import msgspec
import numpy as np

from waveform.arrays import Complexes, pack_complexes, require_finite, unpack_complexes
from waveform.events import EventWindow

WINDOW_CYCLES = 5  # longer averages more noise, but needs more of the record after the onset
# Dense near the fundamental, where most energy is, and sparse above to keep reports small.
HARMONICS = np.array([0, 1, 2, 3, 5, 7, 10, 14])
_DECAY_OVER_WINDOW = 8.0  # e^-8 at the window's end makes cutting the signal off harmless
LEAD_CYCLES = 0.25  # the sum starts early, in case the onset was seen late


def laplace_grid(nominal_hz: float) -> Complexes:
    """The complex frequencies s, in 1/s."""
    grid: Complexes = nominal_hz * (_DECAY_OVER_WINDOW / WINDOW_CYCLES + 2j * np.pi * HARMONICS)
    return grid


class LaplacePhasors(msgspec.Struct, frozen=True, array_like=True):
    """D(s) = sum of d(t) exp(-s (t - onset)) dt for VA to IC, in volt or amp seconds."""

    packed: bytes
    # Fewer than usual where a gap or the end of a record cut the sum short.
    cycles: Annotated[float, msgspec.Meta(ge=0, le=2 * WINDOW_CYCLES)] = float(WINDOW_CYCLES)

    def __post_init__(self) -> None:
        require_finite("Laplace phasors", self.packed, 2 * 6 * len(HARMONICS))

    def values(self) -> Complexes:
        """One row a channel, one column a grid point."""
        return unpack_complexes(self.packed).reshape(6, -1)


def measure_laplace_phasors(window: EventWindow) -> LaplacePhasors:
    cycle = window.layout.samples_per_cycle
    first = max(0, window.onset_index - round(LEAD_CYCLES * cycle))
    signals = window.superimposed[:, first : window.onset_index + round(WINDOW_CYCLES * cycle)]
    times_s = (np.arange(signals.shape[1]) + first - window.onset_index) / window.layout.rate_hz
    kernel = np.exp(-np.outer(times_s, laplace_grid(window.layout.nominal_hz)))
    phasors = signals @ kernel / window.layout.rate_hz
    cycles = (first + signals.shape[1] - window.onset_index) / cycle
    return LaplacePhasors(pack_complexes(window.in_six_slots(phasors)), cycles)
