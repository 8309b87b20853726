"""Fits the ADC's clock to the pulses, and bounds the error of the fit."""

import math
from collections import deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from waveform.arrays import Floats

_WINDOW_PULSES = 12  # more average out jitter, but follow the crystal's drift less closely
_WINDOW_S = 24  # lets half of the window's pulses be missing
_PULSES_FOR_CURVE = 6  # twice a parabola's unknowns, so that the residuals show the jitter
_LONGEST_BRIDGED_HOLE_S = 10  # after a longer one, three fresh pulses must confirm the train
_CURVE_HORIZON_S = 3.0  # past this a parabola's noise outgrows its use

_RECEIVER_ERROR_S = 100e-9  # allowed for the receiver's own pulse against UTC
_LEAST_JITTER_S = 100e-9  # a floor, as a few residuals can be small by chance
_DEVIATIONS = 5.0  # of jitter in the bound, so that it is seldom exceeded
_DRIFT_PER_S = 0.6e-6  # the fastest change of frequency allowed for, until it has been measured
_DRIFT_CHANGE_PER_S = 0.05e-6  # and how far it may then depart from what was measured
_FREQUENCY_RANGE = 200e-6  # a crystal never leaves this span, however long the holdover
_FREQUENCY_TOLERANCE = 2e-3  # of a second between pulses; allows for a rounded nominal sample rate
_GLITCH_S = 10e-6  # far above a receiver's jitter; a pulse further off is noise
_REALIGNMENT_S = 0.01  # pulses that have moved by less than this still mark the same seconds


@dataclass(slots=True)
class ClockFit:
    """Local time as a polynomial in the true seconds since the latest pulse."""

    pulse: int  # the latest pulse's number: pulses are numbered by the second
    pulse_local_s: float
    frequency_error: float
    curvature: float
    bound_terms: tuple[float, float, float]

    def age_s(self, local_s: float) -> float:
        """True seconds from the latest pulse to a local time."""
        age_s = (local_s - self.pulse_local_s) / (1 + self.frequency_error)
        curved_s = min(age_s, _CURVE_HORIZON_S)
        return age_s - self.curvature * curved_s * (2 * age_s - curved_s)

    def pace(self, age_s: float) -> float:
        """Local seconds in one true second."""
        return 1 + self.frequency_error + 2 * self.curvature * min(age_s, _CURVE_HORIZON_S)

    def bound_s(self, age_s: float) -> float:
        constant, linear, square = self.bound_terms
        age_s = abs(age_s)
        unfollowed_s = max(age_s - _CURVE_HORIZON_S, 0.0)
        drift_s = square * age_s * age_s + abs(self.curvature) * unfollowed_s * unfollowed_s
        return constant + linear * age_s + min(drift_s, _FREQUENCY_RANGE * age_s)


class PulseTracker:
    """Numbers the pulses, rejects glitches and keeps the fit."""

    def __init__(self) -> None:
        self.fit: ClockFit | None = None
        self.numbering = 0  # changes when the pulses' numbers no longer continue the earlier ones
        self._pulses: deque[tuple[int, float]] = deque(maxlen=_WINDOW_PULSES)
        self._unmatched: deque[float] = deque(maxlen=32)

    def add(self, local_s: float, bias_s: float = 0.0) -> None:
        """Take a pulse whose local time may be biased by up to `bias_s`."""
        number = self._expected_number(local_s, bias_s + _GLITCH_S)
        if number is not None and self.fit and number - self.fit.pulse <= _LONGEST_BRIDGED_HOLE_S:
            self._pulses.append((number, local_s))
        elif train := self._train_ending_at(local_s, bias_s):
            number = self._expected_number(local_s, bias_s + _REALIGNMENT_S)
            self.numbering += number is None
            self._pulses.clear()
            self._pulses.extend(enumerate(train, (number or 0) - len(train) + 1))
        else:
            self._unmatched.append(local_s)
            return
        self._unmatched.clear()
        while self._pulses[-1][0] - self._pulses[0][0] > _WINDOW_S:
            self._pulses.popleft()
        self.fit = _fit(self._pulses, bias_s)

    def _expected_number(self, local_s: float, slack_s: float) -> int | None:
        if self.fit is None:
            return None
        age_s = self.fit.age_s(local_s)
        seconds = round(age_s)
        allowed_s = self.fit.bound_s(age_s) + slack_s
        on_time = seconds > 0 and abs(age_s - seconds) <= allowed_s < 0.25
        return self.fit.pulse + seconds if on_time else None

    def _train_ending_at(self, last_s: float, bias_s: float) -> list[float]:
        """Three evenly spaced pulses a second apart, if the unmatched pulses hold the first two."""
        for middle_s in self._unmatched:
            if abs(last_s - middle_s - 1) <= _FREQUENCY_TOLERANCE + bias_s:
                for first_s in self._unmatched:
                    if abs(last_s - 2 * middle_s + first_s) <= _GLITCH_S + 2 * bias_s:
                        return [first_s, middle_s, last_s]
        return []


def _fit(pulses: deque[tuple[int, float]], bias_s: float) -> ClockFit:
    last, last_s = pulses[-1]
    seconds = tuple([number - last for number, _ in pulses])
    gained_s = [local_s - last_s - (number - last) for number, local_s in pulses]
    is_curved = len(pulses) >= _PULSES_FOR_CURVE and not bias_s
    solver, gains = _least_squares(seconds, 3 if is_curved else 2)
    offset_s, frequency_error, curvature, *residuals = solver.dot(gained_s).tolist()
    noise_s = _DEVIATIONS * max(math.hypot(*residuals), _LEAST_JITTER_S, bias_s / 10)
    # A straight line has the frequency of its middle, so drift counts from there.
    drift, lag_s = (_DRIFT_CHANGE_PER_S, 0.0) if is_curved else (_DRIFT_PER_S, -seconds[0] / 2)
    bound_terms = (
        noise_s * gains[0] + drift * lag_s**2 / 2 + _RECEIVER_ERROR_S + bias_s,
        noise_s * gains[1] + drift * lag_s,
        noise_s * gains[2] + drift / 2,
    )
    return ClockFit(last, last_s + offset_s, frequency_error, curvature, bound_terms)


@lru_cache(maxsize=64)
def _least_squares(seconds: tuple[int, ...], terms: int) -> tuple[Floats, list[float]]:
    """A matrix that gives three coefficients and then the residuals, and each term's noise gain.

    The residuals are scaled so that their norm estimates the jitter.
    """
    design = np.vander(np.array(seconds, float), terms, increasing=True)
    inverse = np.linalg.pinv(design)
    residuals = (np.eye(len(seconds)) - design @ inverse) / math.sqrt(len(seconds) - terms)
    coefficients = np.pad(inverse, ((0, 3 - terms), (0, 0)))
    return np.vstack([coefficients, residuals]), np.linalg.norm(coefficients, axis=1).tolist()
