"""What counts as 1 pu on each phase: the declared voltage, or else a healthy one that was seen.

Without a declared voltage, a phase's first steady level is taken, or its first cycle if an event
follows at once. That may be the voltage of a fault, so it is put right when the three phases
together show a displaced neutral, or recover to a balanced voltage.
"""

import math

import numpy as np

from gateway.quality.settings import QualitySettings
from waveform.arrays import Complexes, Floats
from waveform.phasors.components import rotating_components

_STEADY = 0.02  # values that differ by less count as one level; as wide as the default hysteresis
_SINUSOIDAL = 0.7  # the fundamental's least share of the mean square; noise has far less
_UNDISTURBED = 0.98  # the same for a lone cycle: 8 % of THD passes, an onset within it does not
_ENERGISED = 3.0  # no swell is this high: what was taken for 1 pu was pick-up on a dead line

# Zero over positive sequence. A healthy network stays below it, even with a Petersen coil.
_DISPLACED = 0.15
_MOST_DISPLACED = 1.5  # a solid earth fault gives 1; far more is pick-up on a dead line
_ZERO_OVER_NEGATIVE = 3.0  # unequal sensor ratios give as much of the one as of the other
_BALANCED = 0.03  # of either over the positive sequence: EN 50160's 2 %, and 1 % for the sensors
_UNEQUAL = 1.1  # highest phase over lowest, beyond which a balanced voltage is another state
_RECOVERED = 1.25  # no supply stays so far above its healthy voltage on all three phases
CYCLES_TO_JUDGE = 3  # of steady phasors: fewer would take a beat's crest for a level


class PhaseReference:
    """A phase is watched from its first steady voltage on, so a dead input raises nothing."""

    def __init__(self, declared_v: float | None, settings: QualitySettings) -> None:
        self._declared_v = declared_v
        self._settings = settings
        self._idle_v = 0.0
        self.volts: float | None = None

    def normal_mean_squares(self) -> tuple[float, float]:
        """The mean squares between which no threshold is crossed."""
        if self.volts is None:
            return -math.inf, (2 * self._idle_v) ** 2
        settings = self._settings
        return (settings.sag_pu * self.volts) ** 2, (settings.swell_pu * self.volts) ** 2

    def was_pick_up(self, rms: Floats) -> bool:
        if self._declared_v or self.volts is None:
            return False
        return bool(np.count_nonzero(rms > _ENERGISED * self.volts) > 4)

    def learn_from_first_cycle(self, cycle: Floats, phasor: complex, rms: Floats) -> None:
        """A pre-trigger may be too short for a steady level. `rms` holds the values after it."""
        level = math.sqrt(np.square(cycle, dtype=np.float64).mean())
        if level > self._live_v and abs(phasor) ** 2 > _UNDISTURBED * level**2:
            alike = np.logical_and.accumulate(abs(rms / level - 1) < _STEADY)
            self.volts = self._declared_v or float(np.median([level, *rms[alike]]))

    def learn(self, rms: Floats, purity: Floats, above_v: float = 0.0) -> int:
        """Look for a steady voltage. Returns the first of the values that is to be checked."""
        live = (rms > max(above_v, self._live_v)) & (purity > _SINUSOIDAL)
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

    @property
    def _live_v(self) -> float:
        return self._settings.interruption_pu * (self._declared_v or 0.0)


def voltage_behind_earth_fault(phasors: Complexes) -> float | None:
    """The healthy phase voltage, if one cycle's three phasors show a displaced neutral.

    Where the neutral is not solidly earthed, an earth fault leaves the line voltages as they were.
    """
    zero, positive, negative = abs(rotating_components(phasors))
    least = max(_DISPLACED * positive, _ZERO_OVER_NEGATIVE * negative)
    displaced = least < zero < _MOST_DISPLACED * positive
    return float(positive) if displaced and negative < _DISPLACED * positive else None


def recovered_voltages(
    phasors: Complexes, references_v: Floats, *, rise_has_lasted: bool
) -> Floats | None:
    """Each phase's voltage, if these cycles are healthy and the references were a fault's."""
    zero, positive, negative = abs(rotating_components(phasors))
    if np.ptp(positive) >= _STEADY * positive.min():
        return None
    if (np.maximum(zero, negative) > _BALANCED * positive).any():
        return None
    level, highest, lowest = positive.mean(), references_v.max(), references_v.min()
    if not lowest < level < _ENERGISED * highest:
        return None
    risen = rise_has_lasted and level > _RECOVERED * highest
    return np.asarray(abs(phasors).mean(axis=1)) if risen or highest > _UNEQUAL * lowest else None
