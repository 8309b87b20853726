"""A bay's waves as a relay or a fault recorder keeps them."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import signal

from bench.feeders import log_uniform
from bench.records import ONSET_NS
from bench.training.bay.circuit import CYCLES_BEFORE, Bay
from bench.training.imperfections import in_the_field, random_samples_per_cycle
from waveform.arrays import Floats
from waveform.events import Category
from waveform.signals import THREE_PHASE, Layout, Record
from waveform.timebase import to_ns

BayEvent = Callable[[Bay], Category]
_LEAST_POINTS_PER_CYCLE = 120  # of the circuit, whose ringing reaches the 50th harmonic
_MOST_SAMPLES_PER_CYCLE = 256  # the features see no more, and it bounds the time for a case
_SETTLING_CYCLES = 1  # of the anti-alias filter, left out of the record
_VOLTS, _AMPS = 10_000.0, 10_000.0  # for 1 pu; no feature depends on them


def record_in_bay(event: BayEvent, rng: np.random.Generator) -> tuple[Record, Category]:
    """A record whose event begins within a cycle of `ONSET_NS`."""
    cycle = (
        random_samples_per_cycle(rng) if rng.random() < 0.6 else rng.choice([16, 20, 24, 32, 32])
    )
    cycle = min(float(cycle), _MOST_SAMPLES_PER_CYCLE)
    step, speed = math.ceil(_LEAST_POINTS_PER_CYCLE / cycle), 1 + rng.normal(0, 0.0015)
    bay = Bay(rng, step * cycle / speed)
    category = event(bay)
    if abs(bay.amps).max() > 0.05 and bay.chance(0.15):
        bay.amps = _saturated(bay)
    waves = np.vstack([bay.volts, bay.amps])
    if bay.chance(0.8):
        corner = round(rng.uniform(0.2, 0.48) / step, 2)
        waves = signal.lfilter(*_anti_alias(int(rng.choice([1, 2, 4])), corner), waves)
    first = bay.index(_SETTLING_CYCLES - CYCLES_BEFORE)
    samples = _digitised(waves[:, first::step], rng) * np.repeat([_VOLTS, _AMPS], 3)[:, None]
    nominal_hz = float(rng.choice([50, 60]))
    start_ns = ONSET_NS + to_ns(bay.cycles[first] / (speed * nominal_hz))
    record = Record(Layout(THREE_PHASE, cycle * nominal_hz, nominal_hz), start_ns, samples)
    return in_the_field(record, rng), category


@lru_cache(maxsize=256)
def _anti_alias(order: int, corner_per_point: float) -> tuple[Floats, Floats]:
    above, below = signal.butter(order, corner_per_point, fs=1.0)
    return above, below


def _saturated(bay: Bay) -> Floats:
    """A CT gives no current while its core's flux, the integral of what it gave, is at the knee."""
    knee = abs(bay.amps).max() * bay.points_per_cycle / (2 * np.pi) * log_uniform(bay.rng, 0.5, 5)
    fluxes = np.zeros_like(bay.amps)
    for row, amps in zip(fluxes, bay.amps.tolist(), strict=True):
        flux = 0.0
        row[:] = [flux := max(-knee, min(knee, flux + value)) for value in amps]
    return np.diff(fluxes, prepend=0)


def _digitised(waves: Floats, rng: np.random.Generator) -> Floats:
    """With ratio errors, offsets, noise, and at times an ADC with few steps."""
    gains = rng.lognormal(0, rng.choice([0.002, 0.01, 0.04]), (6, 1))
    gains[3:] *= -1 if rng.random() < 0.12 else 1
    # An input's noise goes with its range, so it stays when the current has gone.
    by_cycle = abs(waves[3:]).max(axis=0)
    amps = max(by_cycle[: len(by_cycle) // 5].max(), 0.1 * by_cycle.max(), 1e-6)
    noise = np.repeat([log_uniform(rng, 5e-5, 6e-3), amps * log_uniform(rng, 1e-4, 0.02)], 3)[
        :, None
    ]
    samples = gains * waves + noise * rng.normal(0, rng.choice([0.0, 2.0]), (6, 1))
    if rng.random() < 0.3:
        samples += noise * rng.normal(0, rng.choice([0.05, 0.6]), waves.shape)
        return np.asarray(np.rint(samples / (2 * noise)) * 2 * noise)
    return np.asarray(samples + noise * rng.standard_normal(waves.shape))
