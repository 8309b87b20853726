"""An endless supply with no event in it, as restless as a real one."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from waveform.arrays import Floats
from waveform.signals import THREE_PHASE, Block, Layout
from waveform.timebase import from_iso, to_ns

START_NS = from_iso("2026-01-01T12:00:00Z")
_VOLTAGE_HARMONICS = {3: 0.005, 5: 0.025, 7: 0.015, 11: 0.007, 13: 0.004}
_CURRENT_HARMONICS = {3: 0.03, 5: 0.07, 7: 0.04, 11: 0.02, 13: 0.01}
_LAG_RAD = 0.4  # a power factor of 0.92
_SOURCE_DROP = 0.03  # of the voltage, at the usual load
_FLICKER_HZ = 8.8  # where the eye is most sensitive to flicker
_TABLE_POINTS = 4096  # a cycle: far finer than the sampling, so that the table adds little error


@dataclass(frozen=True, kw_only=True)
class Supply:
    """Three voltages and three currents. Each wander is the largest departure from the usual."""

    nominal_hz: float = 60.0
    rate_hz: float = 15_360.0
    voltage_kv: float = 12.66
    current_a: float = 200.0
    frequency_wander_hz: float = 0.2
    load_wander: float = 0.15
    flicker: float = 0.003
    snr_db: float = 60.0
    seed: int = 0
    start_ns: int = START_NS

    @property
    def layout(self) -> Layout:
        return Layout(THREE_PHASE, self.rate_hz, self.nominal_hz)

    def blocks(self, seconds: float | None = None, block_s: float = 1.0) -> Iterator[Block]:
        """The stream, for so long or for ever. Its samples do not depend on `block_s`."""
        rng = np.random.default_rng(self.seed)
        table = self._one_cycle(rng)
        slopes = np.roll(table, -1, axis=1) - table
        frequency, load = _Wander(rng, 20.0, 200.0), _Wander(rng, 8.0, 300.0)
        noise_rms = (table.std(axis=1, keepdims=True) * 10 ** (-self.snr_db / 20)).astype("f4")
        size = max(1, round(block_s * self.rate_hz))
        total = None if seconds is None else round(seconds * self.rate_hz)
        for first in count(0, size) if total is None else range(0, total, size):
            end = first + size if total is None else min(first + size, total)
            times_s = np.arange(first, end) / self.rate_hz
            turns = self.nominal_hz * times_s
            turns += self.frequency_wander_hz * frequency.integral(times_s)
            fraction, whole = np.modf(turns * _TABLE_POINTS)
            points = whole.astype(np.int64) % _TABLE_POINTS
            samples = table.take(points, axis=1) + slopes.take(points, axis=1) * fraction.astype(
                "f4"
            )
            extra_load = self.load_wander * load.value(times_s)
            flicker = self.flicker * np.sin(2 * np.pi * _FLICKER_HZ * times_s)
            samples[:3] *= 1 + flicker - _SOURCE_DROP * extra_load
            samples[3:] *= (1 + flicker) * (1 + extra_load)
            samples += noise_rms * rng.standard_normal((end - first, 6), np.float32).T
            yield Block(first, self.start_ns + to_ns(first / self.rate_hz), self.rate_hz, samples)

    def _one_cycle(self, rng: np.random.Generator) -> Floats:
        angles = 2 * np.pi * (np.arange(_TABLE_POINTS) / _TABLE_POINTS - np.arange(3)[:, None] / 3)

        def wave(angles: Floats, harmonics: dict[int, float], unbalance: float) -> Floats:
            shape = np.cos(angles)
            for order, share in harmonics.items():
                shape += share * np.cos(order * angles + rng.uniform(0, 2 * np.pi))
            return shape * rng.uniform(1 - unbalance, 1 + unbalance, (3, 1))

        volts = 1e3 * self.voltage_kv * np.sqrt(2 / 3) * wave(angles, _VOLTAGE_HARMONICS, 0.005)
        amps = self.current_a * np.sqrt(2) * wave(angles - _LAG_RAD, _CURRENT_HARMONICS, 0.05)
        return np.vstack([volts, amps]).astype(np.float32)


class _Wander:
    """Three slow sines that together reach ±1 now and then."""

    def __init__(self, rng: np.random.Generator, shortest_s: float, longest_s: float) -> None:
        periods_s = np.geomspace(shortest_s, longest_s, 3) * rng.uniform(1.0, 1.3, 3)
        self._omegas = 2 * np.pi / periods_s
        self._starts = rng.uniform(0, 2 * np.pi, (3, 1))
        self._shares = np.array([0.2, 0.3, 0.5])

    def value(self, times_s: Floats) -> Floats:
        values: Floats = self._shares @ np.cos(np.outer(self._omegas, times_s) + self._starts)
        return values

    def integral(self, times_s: Floats) -> Floats:
        integrals: Floats = (
            self._shares / self._omegas @ np.sin(np.outer(self._omegas, times_s) + self._starts)
        )
        return integrals
