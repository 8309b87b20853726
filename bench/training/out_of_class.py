"""Disturbances that are none of the five kinds, made from formulas to train `unknown`.

The simulator gives their physical forms. These add the forms that test sets play, and the faults
of the measuring chain itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bench.feeders import log_uniform
from bench.supply import Supply
from bench.training.imperfections import random_samples_per_cycle
from waveform.arrays import Floats
from waveform.events import CYCLES_AFTER_ONSET
from waveform.signals import Record

CYCLES_BEFORE = 5


@dataclass
class Waves:
    """Per-unit waves that a disturbance changes in place."""

    cycles: Floats  # since the onset
    angles: Floats  # of each phase's voltage
    volts: Floats
    amps: Floats

    def during(self, cycles: float = np.inf, ramp_cycles: float = 1e-6) -> Floats:
        gate: Floats = (np.minimum(self.cycles, cycles - self.cycles) / ramp_cycles).clip(0, 1)
        return gate

    def decay(self, cycles: float) -> Floats:
        envelope: Floats = self.during() * np.exp(-self.cycles.clip(0) / cycles)
        return envelope


Disturbance = Callable[[Waves, np.random.Generator], None]


def random_out_of_class(rng: np.random.Generator, among: Sequence[Disturbance] = ()) -> Record:
    """A record whose disturbance begins `CYCLES_BEFORE` cycles in; by default one for training."""
    among = among or _IN_TRAINING
    nominal_hz, cycle = float(rng.choice([50, 60])), random_samples_per_cycle(rng)
    cycles = np.arange(round((CYCLES_BEFORE + CYCLES_AFTER_ONSET + 1) * cycle)) / cycle
    turns = cycles * rng.uniform(0.996, 1.004) + rng.random() - np.arange(3)[:, None] / 3
    angles = 2 * np.pi * turns
    distortion = rng.choice([0.0, 0.03]) * np.cos(5 * angles + rng.uniform(0, 7))
    amps = np.cos(angles - rng.uniform(-0.1, 0.7)) + 2 * distortion
    waves = Waves(cycles - CYCLES_BEFORE, angles, np.cos(angles) + distortion, amps)
    among[int(rng.integers(len(among)))](waves, rng)
    samples = np.vstack([waves.volts, waves.amps])
    samples += rng.normal(0, log_uniform(rng, 2e-5, 1e-2), samples.shape)
    supply = Supply(nominal_hz=nominal_hz, rate_hz=cycle * nominal_hz)
    return Record(supply.layout, supply.start_ns, samples)


def some_phases(rng: np.random.Generator) -> Floats:
    return rng.permutation(np.arange(3) < rng.integers(1, 4)).astype(float)[:, None]


def _sag(waves: Waves, rng: np.random.Generator) -> None:
    depth = rng.uniform(0.05, 1.0) if rng.random() < 0.8 else -rng.uniform(0.05, 0.5)
    gate = waves.during(log_uniform(rng, 3, 30), rng.choice([1e-6, 1e-6, 0.2]))
    change = -depth * some_phases(rng) * gate
    blocks_zero_sequence = rng.random() < 0.35
    for rows, follows in ((waves.volts, 1.0), (waves.amps, rng.choice([1.0, 1.0, 0.0]))):
        added = follows * change * rows
        rows += added - blocks_zero_sequence * added.mean(axis=0)


def _opening(waves: Waves, rng: np.random.Generator) -> None:
    closed = 1 - waves.during()
    if rng.random() < 0.5:  # each pole waits for its current's zero
        before = np.sign(waves.amps[:, [int((waves.cycles > 0).argmax())]])
        closed = np.cumsum((waves.amps * before < 0) & (waves.cycles > 0), axis=1) == 0
    waves.amps *= closed
    if rng.random() < 0.4:
        waves.volts *= closed
    else:
        waves.volts *= 1 + rng.choice([0.0, 0.02]) * waves.during()


def _energising(waves: Waves, rng: np.random.Generator) -> None:
    waves.amps *= waves.during()
    waves.volts *= waves.during()
    _inrush(waves, rng)


def _motor_start(waves: Waves, rng: np.random.Generator) -> None:
    size, running_up = log_uniform(rng, 0.5, 7), waves.decay(log_uniform(rng, 6, 200))
    current = np.cos(waves.angles - np.radians(rng.uniform(62, 83)))
    offset = current[:, [int((waves.cycles > 0).argmax())]] * waves.decay(rng.uniform(0.3, 2.5))
    waves.amps += size * (running_up * current - rng.integers(2) * offset)
    waves.volts *= 1 - rng.uniform(0.01, 0.2) * running_up


def _inrush(waves: Waves, rng: np.random.Generator) -> None:
    signs = rng.choice([-1, 1], (3, 1))
    flux = signs * np.sin(waves.angles + rng.choice([0.0, rng.uniform(0, 7)]))
    pulses = signs * (flux - rng.uniform(-0.1, 0.7)).clip(0) ** rng.choice([1, 1, 2, 3])
    sizes = rng.uniform(0.3, 1, (3, 1)) * np.maximum(some_phases(rng), some_phases(rng))
    pulses = pulses / abs(pulses).max() * sizes * waves.decay(log_uniform(rng, 4, 60))
    waves.amps += log_uniform(rng, 0.5, 12) * pulses
    waves.volts -= rng.uniform(0, 0.06) * pulses


def _oscillation(waves: Waves, rng: np.random.Generator) -> None:
    """A tone sets in: below the fundamental, between harmonics, or on one."""
    order = rng.uniform(0.1, 1.85) if rng.random() < 0.6 else float(rng.choice([2, 3, 5, 7]))
    shifts = 2 * np.pi / 3 * np.arange(3)[:, None] * rng.choice([-1, 1])
    tone = np.cos(order * waves.angles[0] + shifts) * waves.during(
        np.inf, log_uniform(rng, 0.01, 8)
    )
    waves.amps += log_uniform(rng, 0.02, 0.5) * tone
    waves.volts += log_uniform(rng, 0.001, 0.08) * tone


def _jump(waves: Waves, rng: np.random.Generator) -> None:
    """The whole system steps in angle, in frequency, or by a tap."""
    way = rng.integers(3)
    shift = [rng.normal(0, 0.2) * waves.during(), rng.normal(0, 0.08) * waves.cycles.clip(0), 0][
        way
    ]
    for rows in (waves.volts, waves.amps):
        quadrature = (np.roll(rows, -1, axis=0) - np.roll(rows, 1, axis=0)) / np.sqrt(3)
        rows[:] = rows * np.cos(shift) - quadrature * np.sin(shift)
    if way == 2:
        step = 1 + rng.choice([-1, 1]) * rng.uniform(0.006, 0.04) * waves.during()
        waves.volts *= step
        waves.amps *= step


def _bad_channel(waves: Waves, rng: np.random.Generator) -> None:
    """One channel dies, takes an offset, or picks up a spike or interference."""
    row = (waves.volts, waves.amps)[rng.integers(2)][rng.integers(3)]
    size, way = log_uniform(rng, 0.05, 2), rng.integers(4)
    if way == 0:
        row *= 1 - waves.during()
    elif way == 1:
        row += size * waves.during()
    elif way == 2:
        row[(waves.cycles > 0).argmax()] += size
    else:
        row += rng.normal(0, size / 3, row.shape) * waves.during(log_uniform(rng, 1, 20))


def _arbitrary_wave(waves: Waves, rng: np.random.Generator) -> None:
    """A lasting wave of any shape and any period but the line's, on any of the channels."""
    order = log_uniform(rng, 0.12, 0.75) if rng.random() < 0.6 else log_uniform(rng, 1.3, 8)
    shifts = 2 * np.pi / 3 * np.arange(3)[:, None] * rng.choice([0, 0, 1, -1])
    angles = 2 * np.pi * order * waves.cycles + shifts + rng.uniform(0, 7)
    wave = sum(rng.normal(0, 0.3) * np.cos(n * angles + rng.uniform(0, 7)) for n in (2, 3, 5))
    wave = (np.cos(angles) + rng.random() * wave) * waves.during(np.inf, log_uniform(rng, 0.02, 4))
    wave *= np.maximum(some_phases(rng), rng.integers(2))
    in_volts, in_amps = [(1, 0), (1, 1), (0, 1)][rng.integers(3)]
    waves.volts += in_volts * log_uniform(rng, 0.03, 1) * wave
    waves.amps += in_amps * log_uniform(rng, 0.03, 1) * wave


def _restless_load(waves: Waves, rng: np.random.Generator) -> None:
    """A current that comes and goes, between phases and no larger than the load."""
    periods = rng.uniform(2, 9, (2, 1))
    swing = np.sin(2 * np.pi * waves.cycles / periods + rng.uniform(0, 2, (2, 1))).sum(axis=0)
    envelope = (log_uniform(rng, 0.5, 20) * swing).clip(0, 1) * waves.during()
    added = some_phases(rng) * np.cos(waves.angles - rng.uniform(0, 1.3)) * envelope
    added = log_uniform(rng, 0.1, 1.5) * (added - added.mean(axis=0))
    waves.amps += added
    waves.volts -= rng.uniform(0, 0.04) * added


_IN_TRAINING: tuple[Disturbance, ...] = (
    *(_sag, _sag, _sag, _opening, _opening, _motor_start, _motor_start, _inrush, _inrush),
    *(
        _energising,
        _oscillation,
        _jump,
        _bad_channel,
        _arbitrary_wave,
        _arbitrary_wave,
        _arbitrary_wave,
    ),
    *(_restless_load, _restless_load),
)
