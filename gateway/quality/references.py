"""What 1 pu is on each phase, and whether the phase has been alive at all."""

import math

import numpy as np

from gateway.quality.settings import QualitySettings
from waveform.arrays import Floats

_STEADY = 0.02  # values that differ by less count as one level
_SINUSOIDAL = 0.7  # the fundamental's least share of the mean square
_ENERGISED = 3.0  # no swell is this high: what was taken for 1 pu was pick-up on a dead line


class Reference:
    """A phase is watched from its first steady voltage on, so a dead input raises nothing."""

    def __init__(self, declared_v: float | None, settings: QualitySettings) -> None:
        self._declared_v = declared_v
        self._settings = settings
        self._idle_v = 0.0
        self.volts: float | None = None

    def calm_squares(self) -> tuple[float, float]:
        """The mean squares between which there is nothing to look at."""
        if self.volts is None:
            return -math.inf, (2 * self._idle_v) ** 2
        settings = self._settings
        return (settings.sag_pu * self.volts) ** 2, (settings.swell_pu * self.volts) ** 2

    def was_pick_up(self, rms: Floats) -> bool:
        if self._declared_v or self.volts is None:
            return False
        return bool(np.count_nonzero(rms > _ENERGISED * self.volts) > 4)

    def learn(self, rms: Floats, purity: Floats, above_v: float = 0.0) -> int:
        """Look for a steady voltage. Returns the first of the values that is to be judged."""
        live_v = max(above_v, self._settings.interruption_pu * (self._declared_v or 0))
        live = (rms > live_v) & (purity > _SINUSOIDAL)
        steady = live[1:] & live[:-1] & (abs(np.diff(rms)) < _STEADY * rms[1:])
        if not steady.any():
            self.volts = None
            self._idle_v = 0.0 if live.any() else float(rms.min())
            return len(rms)
        first = int(steady.argmax())
        level = np.logical_and.accumulate(abs(rms[first:] / rms[first] - 1) < _STEADY)
        self.volts = self._declared_v or float(np.median(rms[first:][level]))
        return first

    def relearn(self, rms: Floats, purity: Floats) -> int:
        return self.learn(rms, purity, _ENERGISED * (self.volts or 0.0))
