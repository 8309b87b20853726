"""A fit that is poor, or that strains the feeder's data, may be wrong by more than it knows.

The error model widens the answer for errors of the kinds that it lists. A switch that the file does
not have, or a sensor that lies, is of no such kind, and moves the place by a share of its distance.
"""

import numpy as np

from locator.location.fit.solution import Solution
from locator.location.grid import PlaceGrid
from waveform.arrays import Floats

# How many times their stated size each group's errors must be, for the odds of doubt to be even.
_LENGTH, _CONDUCTOR, _SENSORS, _REST = 6.0, 10.0, 8.0, 8.0
_RING = 1.2  # current that leaves past a last sensor most likely comes back by a ring
_LEAST, _MOST = 0.01, 0.95  # a perfect fit can be that of another circuit
_SPREAD, _DOUBTFUL_SPREAD = 0.2, 0.5  # of the distance; a closed ring can halve or double it
_LEAST_SPREAD = 0.1  # of the feeder's reach, since a lying sensor draws the place to itself


def doubt_of(solution: Solution) -> float:
    """The probability that the fit is of the wrong circuit."""
    scale_of = solution.weighted_search.scale_of
    strain = max(
        scale_of("length") / _LENGTH,
        scale_of("conductor") / _CONDUCTOR,
        scale_of("sensors") / _SENSORS,
        scale_of("rest") / _REST,
        _RING * bool(solution.outflows),
    )
    return _LEAST + (_MOST - _LEAST) * strain**4 / (1 + strain**4)


def with_doubt(odds: Floats, prior: Floats, doubt: float, grid: PlaceGrid) -> Floats:
    """The probability of each point, with that share of it spread widely round the best."""
    best = int(odds.argmax())
    reach_m = _LEAST_SPREAD * grid.distance_m.max()
    spread_m = grid.distance_m[best] * (_SPREAD + doubt * (_DOUBTFUL_SPREAD - _SPREAD))
    wide = prior * (1 + (grid.apart_m(best) / (np.hypot(spread_m, reach_m) + 1)) ** 2 / 3) ** -2
    probabilities: Floats = (1 - doubt) * odds / odds.sum() + doubt * wide / wide.sum()
    return probabilities
