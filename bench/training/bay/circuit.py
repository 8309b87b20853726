"""A bay's voltages and currents, and how its source, its load and its breaker respond to a change.

Voltages are per unit of the crest, and currents per unit of the busbar's short-circuit current, so
that the source's impedance is 1. Time is in cycles from the onset, and s is per unit of the line's
angular frequency.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from bench.feeders import log_uniform
from waveform.arrays import Booleans, Complexes, Floats
from waveform.events import CYCLES_AFTER_ONSET

CYCLES_BEFORE = 6
ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))
_ORDERS = (3, 5, 7, 11, 13)
# The bilinear transform: rows are 1, s and s², each times (1 + 1/z)².
_BILINEAR = np.array([[1, 2, 1], [1, 0, -1], [1, -2, 1]])


class Bay:
    """Events change `volts` and `amps` in place, and take their chances from `rng`."""

    def __init__(self, rng: np.random.Generator, points_per_cycle: float) -> None:
        self.rng, self.points_per_cycle = rng, points_per_cycle
        count = round((CYCLES_BEFORE + CYCLES_AFTER_ONSET + 2) * points_per_cycle)
        self.cycles = (np.arange(count) + rng.random()) / points_per_cycle - CYCLES_BEFORE
        self.carrier = np.exp(2j * np.pi * self.cycles)
        self._harmonics = np.array([self.carrier**order for order in _ORDERS])
        unbalance = log_uniform(rng, 5e-4, 0.02) * self.any_direction()
        self.emf: Complexes = self.any_direction() * (ROTATION + unbalance * ROTATION.conj())
        self.source_z = np.exp(1j * np.arctan(log_uniform(rng, 3, 30)))
        self.zero_sequence_ratio = log_uniform(rng, 0.6, 3.5)
        self.load_pu = log_uniform(rng, 0.002, 0.1)
        self.has_line_vts = rng.random() < 0.4
        self._resonance = log_uniform(rng, 5, 45), log_uniform(rng, 0.06, 0.8)
        self.volts = self.distorted(self.emf, log_uniform(rng, 5e-4, 0.03))
        # Generation or a meshed network can send the power either way.
        self._lag = rng.uniform(-0.3, 0.8) if rng.random() < 0.8 else rng.uniform(-np.pi, np.pi)
        self.amps = self.load_current(self.load_pu, self._lag)

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def any_direction(self) -> complex:
        return complex(np.exp(2j * np.pi * self.rng.random()))

    def some_phases(self, one: float = 1 / 3, two: float = 1 / 3) -> Booleans:
        draw = self.rng.random()
        return self.rng.permutation(np.arange(3) <= int(draw > one) + int(draw > one + two))

    def near_crest(self, phase: int) -> float:
        """The first instant at which this phase's insulation is likely to break down."""
        return float((-np.angle(self.emf[phase]) / (2 * np.pi) + self.rng.normal(0, 0.06)) % 0.5)

    def wave(self, phasors: Complexes) -> Floats:
        return np.outer(phasors, self.carrier).real

    def distorted(self, phasors: Complexes, share: float) -> Floats:
        """A wave with the odd harmonics of rectifiers and iron, each up to about this share."""
        sizes = share * self.rng.random(5) * [0.4, 1, 0.7, 0.4, 0.3]
        turns = np.angle(phasors)[:, None] * _ORDERS + self.rng.uniform(0, 7, 5)
        harmonics = abs(phasors)[:, None] * sizes * np.exp(1j * turns)
        wave: Floats = self.wave(phasors) + (harmonics @ self._harmonics).real
        return wave

    def load_current(self, size: float, lag: float) -> Floats:
        spread = log_uniform(self.rng, 0.003, 0.12) * self.any_direction() * ROTATION.conj()
        if self.chance(0.3):  # a four-wire feeder
            spread += log_uniform(self.rng, 0.01, 0.12) * self.any_direction()
        phasors = size * np.exp(-1j * lag) * self.emf[0] * (ROTATION + spread)
        return self.distorted(phasors, log_uniform(self.rng, 0.003, 0.2))

    def during(self, start: float | Floats = 0, end: float = np.inf, ramp: float = 1e-6) -> Floats:
        gate: Floats = (np.minimum(self.cycles - start, end - self.cycles) / ramp).clip(0, 1)
        return gate

    def decay(self, cycles: float, start: float | Floats = 0) -> Floats:
        since = self.cycles - start
        envelope: Floats = (since > 0) * np.exp(-since.clip(0) / cycles)
        return envelope

    def wander(self, cycles: float) -> Floats:
        """A random course of about unit size, which takes a new direction every so many cycles."""
        knots = np.arange(self.cycles[0], self.cycles[-1] + cycles, cycles)
        return np.asarray(np.interp(self.cycles, knots, self.rng.normal(size=len(knots))))

    def index(self, instant: float) -> int:
        return min(int(np.searchsorted(self.cycles, instant)), len(self.cycles) - 1)

    def filtered(self, above: Sequence[float], below: Sequence[float], rows: Floats) -> Floats:
        """Rows through a ratio of polynomials in s, of the first or second order, from rest."""
        basis = _BILINEAR if len(below) == 3 else np.array([[1, 1], [1, -1]])
        basis = basis * (self.points_per_cycle / np.pi) ** np.arange(len(below))[:, None]
        through: Floats = signal.lfilter(above @ basis[: len(above)], below @ basis, rows)
        return through

    def switched_on(self, steady: Floats, x_over_r: float, start: float = 0.0) -> Floats:
        """A current in an inductive circuit, with the offset that lets it begin from zero."""
        first = steady[:, [self.index(start)]]
        return steady * self.during(start) - first * self.decay(x_over_r / (2 * np.pi), start)

    def until_zero(self, amps: Floats, instant: float) -> Booleans:
        """For each phase, true up to its first zero of current after this instant."""
        crossed = (amps * amps[:, [self.index(instant)]] <= 0) | (self.cycles > instant + 1)
        flowing: Booleans = ~np.logical_or.accumulate(crossed & (self.cycles > instant), axis=1)
        return flowing

    def drop(self, amps: Floats) -> Floats:
        """The voltage that a current takes from the busbar, whose capacitance rings with it."""
        order, damping = self._resonance
        weighted = amps + (self.zero_sequence_ratio - 1) * amps.mean(axis=0)
        impedance = self.source_z.real, self.source_z.imag
        return self.filtered(impedance, (1, 2 * damping / order, order**-2), weighted)

    def draw(self, amps: Floats) -> None:
        self.amps += amps
        self.volts -= self.drop(amps)

    def impose(self, volts: Floats) -> None:
        """Change the voltage. The load answers as a mix of impedances, motors and converters."""
        rng = self.rng
        self.volts += volts
        if self.chance(0.5):  # behind delta windings
            volts = volts - volts.mean(axis=0)
        static, motors, converters = rng.dirichlet([1.0, 0.5, 0.3])
        vector = ROTATION.conj() @ volts * 2 / 3
        rise = self._lagged((vector * (self.emf[0] * self.carrier).conj()).real, 0.4)
        lag = float(np.clip(self._lag, 0.05, 1.2))
        self.amps *= 1 + converters * rng.uniform(-1, 1.5) * rise.clip(-0.6, 0.6)
        self.amps += static * self.load_pu * self.filtered([1], (np.cos(lag), np.sin(lag)), volts)
        # A motor's flux follows the voltage late, and a rotor that has slowed draws more after it.
        behind = vector - self.carrier * self._lagged(vector / self.carrier, rng.uniform(0.7, 6))
        leakage = rng.uniform(0.05, 0.12), rng.uniform(0.17, 0.35)
        swing = self.filtered([1], leakage, np.outer(ROTATION, behind).real)
        slip = -rng.uniform(0, 5) * self._lagged(rise, rng.uniform(4, 25)) * (1 + rise)
        self.amps += motors * self.load_pu * (swing + slip * self.wave(self.emf * np.exp(-0.9j)))

    def lose_load(self, shares: Floats, instant: float) -> None:
        self.amps *= 1 - shares[:, None] * ~self.until_zero(self.amps, instant)

    def open_poles(self, closed: Booleans) -> None:
        """Stop each phase's current where `closed` ends. Line-side VTs then see a dead line."""
        self.amps *= closed
        if self.has_line_vts:
            self.volts = np.where(closed, self.volts, self.dead_line(closed))

    def dead_line(self, closed: Booleans) -> Floats:
        """The voltage that is left on each phase from where `closed` ends."""
        rng, last = self.rng, closed.sum(axis=1) - 1
        since = (self.cycles - self.cycles[last, None]).clip(0)
        left = self.volts[np.arange(3), last][:, None]
        ahead = (self.emf * self.carrier[last]).imag[:, None] * rng.uniform(0.3, 1)
        way = rng.integers(5)
        if way == 0:  # loads drain it at once
            volts = left * np.exp(-since / log_uniform(rng, 0.01, 0.4))
        elif way == 1:  # a trapped charge
            volts = left * np.exp(-since / log_uniform(rng, 0.5, 40))
        elif way == 2:  # wound VTs saturate, and turn the charge round again and again
            swing = np.cos(
                2 * np.pi * since * rng.uniform(0.05, 0.3) * rng.uniform(0.8, 1.2, (3, 1))
            )
            volts = (
                left * np.tanh(rng.uniform(1.5, 5) * swing) * np.exp(-since / rng.uniform(2, 20))
            )
        else:  # shunt reactors ring with it, or motors run down
            orders = rng.uniform(0.3, 0.95) * rng.uniform(0.93, 1.07, (3, 1))
            turns = since * (orders if way == 3 else 1 - rng.uniform(0, 0.02) * since)
            volts = ((left + 1j * ahead) * np.exp(2j * np.pi * turns)).real
            volts *= np.exp(-since / log_uniform(rng, 1, 30))
        induced: Floats = rng.uniform(0, 0.25) * (self.volts * closed).sum(axis=0)
        return np.asarray(volts + induced)

    def _lagged(self, values: NDArray[Any], cycles: float) -> NDArray[Any]:
        keep = np.exp(-1 / (cycles * self.points_per_cycle))
        lagged: NDArray[Any] = signal.lfilter([1 - keep], [1, -keep], values)
        return lagged
