"""Arcs that follow Cassie's equation, and whose length changes as they burn."""

import math

import numpy as np

from waveform.arrays import Floats

_STRUCK_SIEMENS = 0.05  # the starting value only; the arc's current then sets it
_COLD_SIEMENS = 1e-9  # keeps an arc with no current solvable
_WANDER_HZ = (3.0, 40.0)  # from heat that lifts the arc, to loops that form and short out
_WANDER_TERMS = 4


class CassieArcs:
    """Arcs side by side, each with dg/dt = g (u²/U² - 1) / τ.

    A conductance g lags its current, so the voltage peaks after each zero. U follows the arc's
    length, whose logarithm has the standard deviation `wander`.
    """

    def __init__(
        self, count: int, arc_v: float, time_constant_s: float, wander: float, seed: int
    ) -> None:
        rng = np.random.default_rng(seed)
        self._omegas = 2 * np.pi * rng.uniform(*_WANDER_HZ, (_WANDER_TERMS, count))
        self._starts = rng.uniform(0, 2 * np.pi, (_WANDER_TERMS, count))
        self._arc_v, self._time_constant_s, self._wander = arc_v, time_constant_s, wander
        self.struck_siemens: Floats = np.full(count, _STRUCK_SIEMENS)

    def voltages_v(self, times_s: Floats) -> Floats:
        """U at these times, a column for each arc."""
        waves = np.cos(times_s[:, None, None] * self._omegas + self._starts).sum(axis=1)
        volts: Floats = self._arc_v * np.exp(self._wander * math.sqrt(2 / _WANDER_TERMS) * waves)
        return volts

    def after_step(self, siemens: Floats, amps: Floats, arc_v: Floats, step_s: float) -> Floats:
        """The conductances a step later. Driven by current, the equation is linear in g²."""
        cooling = math.exp(-2 * step_s / self._time_constant_s)
        squared = cooling * siemens**2 + (1 - cooling) * (amps / arc_v) ** 2
        later: Floats = np.sqrt(squared + _COLD_SIEMENS**2)
        return later
