"""How far along a span an event lies, allowing for the uncertainty of its impedance."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from locator.location.model_free.span import SensorSpan
from locator.location.places import CREDIBLE
from waveform.arrays import Floats

# Each zoom narrows the grid to the likely stretch, which is cheaper than one fine grid.
_STEPS = 41
_ZOOMS = 2
_NEGLIGIBLE = 12.0  # of the log likelihood below its peak: odds of 160,000 to 1
_USUAL_MISFIT = 30.0  # the number of rows
_BAD_MISFIT = 150.0  # five times the usual, far beyond chance


class Distance(NamedTuple):
    best_m: float
    low_m: float
    high_m: float
    fits_badly: bool


def find_distance(span: SensorSpan) -> Distance:
    """The likeliest place and the central 95 %, every place being as likely beforehand."""
    low, high, least = 0.0, 1.0, np.inf
    for _ in range(_ZOOMS + 1):
        fractions = np.linspace(low, high, _STEPS)
        misfits, log_volumes = _misfits(span, fractions)
        least = float(misfits.min())
        costs = (misfits / max(1.0, least / _USUAL_MISFIT) + log_volumes) / 2
        likely = np.flatnonzero(costs < costs.min() + _NEGLIGIBLE)
        low, high = fractions[np.clip([likely[0] - 1, likely[-1] + 1], 0, _STEPS - 1)]
        if len(likely) > _STEPS // 3:
            break
    density = np.exp(costs.min() - costs)
    below = np.append(0, np.cumsum(density[1:] + density[:-1]))
    tail = (1 - CREDIBLE) / 2
    best = _peak(fractions, costs)
    low, high = np.interp([tail, 1 - tail], below / below[-1], fractions)
    found_m = span.near.distance_m + span.length_m * np.array(
        [best, min(low, best), max(high, best)]
    )
    best_m, low_m, high_m = found_m.tolist()
    return Distance(best_m, low_m, high_m, least > _BAD_MISFIT)


def _misfits(span: SensorSpan, fractions: Floats) -> tuple[Floats, Floats]:
    design = span.design(fractions)
    mean = np.concatenate([section.mean for section in span.sections])
    uncertainty = block_diag(*(section.covariance for section in span.sections))
    covariance = span.covariance(fractions) + design @ uncertainty @ design.swapaxes(1, 2)
    residuals = span.drop - design @ mean
    weighted = np.linalg.solve(covariance, residuals[..., None])[..., 0]
    return (residuals * weighted).sum(axis=1), np.linalg.slogdet(covariance)[1]


def _peak(fractions: Floats, costs: Floats) -> float:
    """Where the parabola through the least cost and its neighbours turns."""
    least = int(costs.argmin())
    if least in (0, len(costs) - 1):
        return float(fractions[least])
    before, at, after = costs[least - 1 : least + 2]
    shift = (before - after) / (2 * (before - 2 * at + after) or np.inf)
    return float(fractions[least] + shift * (fractions[1] - fractions[0]))
