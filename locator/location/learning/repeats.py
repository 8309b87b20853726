"""Pools the strikes of one incipient fault into one narrower place.

Repeats average out noise and the arc's whims, but they share the errors of the feeder's data. Their
scatter shows how much of the error is of each sort.
"""

import numpy as np

from locator.location.grid import PlaceGrid
from locator.location.learning.history import Strike
from locator.location.stretches import centre_of, moved
from waveform.arrays import Floats

_SAME_PLACE = 2.0  # standard deviations of the difference
_ALIKE = 3.0  # ratio of two widths; a vague strike would agree with any other by chance
_WIDEST = 0.03  # of all the feeder's lines, likewise
_RANDOM_SHARE, _WORTH_STRIKES = 0.5, 3.0  # of the variance, beforehand, and the trust in that
_LEAST_RANDOM, _MOST_RANDOM = 0.25, 0.8


def strike_of(grid: PlaceGrid, probabilities: Floats, phases: str) -> Strike | None:
    point, sigma_m = centre_of(grid, probabilities)
    if sigma_m > _WIDEST * grid.span_m.sum():
        return None
    return Strike(phases, *grid.line_at(point), sigma_m)


def pooled(
    grid: PlaceGrid, probabilities: Floats, own: Strike, earlier: list[Strike]
) -> tuple[Floats, int]:
    """The narrower probabilities, and how many other strikes went into them."""
    centre, _ = centre_of(grid, probabilities)
    apart_m = grid.apart_m(centre)
    repeats = [
        (grid.distance_m[point] - grid.distance_m[centre], strike.sigma_m)
        for strike in earlier
        if strike.phases == own.phases
        and 1 / _ALIKE < strike.sigma_m / own.sigma_m < _ALIKE
        and (point := grid.point_on(strike.line, strike.fraction)) is not None
        and apart_m[point] < _SAME_PLACE * np.hypot(strike.sigma_m, own.sigma_m)
    ]
    if not repeats:
        return probabilities, 0
    offsets_m, sigmas_m = np.array([(0.0, own.sigma_m), *repeats]).T
    weights = sigmas_m**-2
    shift_m = float(np.average(offsets_m, weights=weights))
    scatter = weights @ (offsets_m - shift_m) ** 2
    random = (_WORTH_STRIKES * _RANDOM_SHARE + scatter) / (_WORTH_STRIKES + len(repeats))
    random = np.clip(random, _LEAST_RANDOM, _MOST_RANDOM)
    sigma_m = np.sqrt((1 - random + random / weights.size) / weights.mean())
    return moved(grid, probabilities, shift_m, min(sigma_m / own.sigma_m, 1.0)), len(repeats)
