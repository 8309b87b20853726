"""An axis: its range, and the round values that are written along it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from waveform.arrays import Floats
from waveform.timebase import to_datetime, to_ns

Tick = tuple[float, str]

_MOST_TICKS = 6  # more would touch on a phone
_MINUTE_S, _HOUR_S, _DAY_S = 60, 3_600, 86_400
_CLOCK_STEPS_S = (
    *(1, 2, 5, 10, 15, 30),
    *(_MINUTE_S * minutes for minutes in (1, 2, 5, 10, 15, 30)),
    *(_HOUR_S * hours for hours in (1, 2, 3, 6, 12)),
    *(_DAY_S * days for days in (1, 2, 7, 14, 28, 91, 365)),
)


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: tuple[Tick, ...] = ()
    log: bool = False

    def share(self, values: ArrayLike) -> Floats:
        """How far along the axis each value lies, from 0 to 1; one outside lies at the edge."""
        inside = np.clip(np.asarray(values, float), self.low, self.high)
        if self.log:
            return np.asarray(np.log(inside / self.low) / math.log(self.high / self.low))
        return np.asarray((inside - self.low) / (self.high - self.low))


def bare_axis(*values: ArrayLike, margin: float = 0.06, least_span: float = 0.0) -> Axis:
    """An axis that holds all the values, with nothing written along it."""
    finite = _finite(values)
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    span = max((high - low) * (1 + 2 * margin), least_span, 1e-9 * abs(high)) or 2.0
    return Axis("", (low + high - span) / 2, (low + high + span) / 2)


def linear_axis(
    label: str, *values: ArrayLike, margin: float = 0.06, least_span: float = 0.0
) -> Axis:
    bare = bare_axis(*values, margin=margin, least_span=least_span)
    rough = (bare.high - bare.low) / _MOST_TICKS
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
    digits = max(0, -math.floor(math.log10(step) + 1e-9))
    ticks = tuple((value, f"{value:,.{digits}f}") for value in _multiples(step, bare))
    return Axis(label, bare.low, bare.high, ticks)


def log_axis(label: str, *values: ArrayLike) -> Axis:
    """Values that are not positive are drawn at its low end."""
    finite = _finite(values)
    positive = finite[finite > 0] if (finite > 0).any() else np.ones(1)
    low, high = float(positive.min()) / 1.5, float(positive.max()) * 1.5
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    factors = (1, 2, 5) if high / low < 100 else (1,)
    rounds = [f * 10.0**d for d in decades for f in factors if low <= f * 10.0**d <= high]
    kept = rounds[:: max(1, math.ceil(len(rounds) / _MOST_TICKS))]
    return Axis(label, low, high, tuple((value, f"{value:,g}") for value in kept), log=True)


def clock_axis(first_s: float, last_s: float) -> Axis:
    """For seconds of UTC since 1970."""
    bare = bare_axis(first_s, last_s, margin=0, least_span=5)
    rough_s = (bare.high - bare.low) / (_MOST_TICKS - 1)
    step_s = next((step for step in _CLOCK_STEPS_S if step >= rough_s), rough_s)

    def written(value_s: float) -> str:
        instant = to_datetime(to_ns(value_s))
        if value_s % _DAY_S == 0 or step_s >= _DAY_S:
            return f"{instant.day} {instant:%b}" if step_s < 365 * _DAY_S else f"{instant:%b %Y}"
        return f"{instant:%H:%M:%S}" if step_s < _MINUTE_S else f"{instant:%H:%M}"

    ticks = tuple((value_s, written(value_s)) for value_s in _multiples(step_s, bare))
    return Axis("UTC", bare.low, bare.high, ticks)


def prefixed(unit: str, *values: ArrayLike) -> tuple[str, float]:
    """The unit with the prefix that suits these values, and what to divide them by."""
    peak = abs(_finite(values)).max(initial=0.0)
    if peak >= 2e6:
        return f"M{unit}", 1e6
    return (f"k{unit}", 1e3) if peak >= 2e3 else (unit, 1.0)


def _finite(values: tuple[ArrayLike, ...]) -> Floats:
    flat = np.concatenate([np.zeros(0), *(np.ravel(np.asarray(part, float)) for part in values)])
    return np.asarray(flat[np.isfinite(flat)])


def _multiples(step: float, axis: Axis) -> list[float]:
    first, last = math.ceil(axis.low / step - 1e-9), math.floor(axis.high / step + 1e-9)
    return [number * step for number in range(first, last + 1)]
