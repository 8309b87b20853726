"""How far the lines' reactance is off the file, as the sensors that an event passed measured it.

A feeder's lines share their conductors' spacing and their soil, so this holds past the sensors too.
"""

from typing import NamedTuple

import numpy as np

from locator.location.fit.measurement_model import Position
from locator.location.fit.solution import Solution
from locator.location.reduction import Reduction
from waveform.arrays import Floats

_MOST_REMOVED = 0.99  # of the variance, as the error model is not exact


class LineError(NamedTuple):
    """A measurement, as a share of the reactance. Its weight is one over its variance."""

    excess: float = 0.0
    weight: Floats | float = 0.0  # at each point of the grid

    def given(self, usual: float, sigma: float) -> tuple[Floats, Floats]:
        """The likeliest excess and its deviation, with what was expected beforehand."""
        variance = np.asarray(sigma**2 / (1 + self.weight * sigma**2))
        return usual + variance * self.weight * (self.excess - usual), np.sqrt(variance)


def line_error_of(solution: Solution | None, reduction: Reduction, *, to_earth: bool) -> LineError:
    """It holds only for places off the sensors' lines; on them, it would pass for distance.

    An event on a lateral comes in at a junction, whose place is known.
    """
    if solution is None or solution.fits_badly or not solution.model.sees_inflow:
        return LineError()
    model, place = solution.model, solution.place
    junction = None if solution.entrance else Position(place.segment, round(place.fraction))
    likeliest, variance, removed = solution.weighted_search.loop_error(junction, to_earth=to_earth)
    if not removed:
        return LineError()
    share = min(removed / variance, _MOST_REMOVED)
    buses, watched = model.network.tree.buses, {model.zone.root, *model.zone.observable}
    is_off = reduction.between({bus: float(bus not in watched) for bus in buses}) > 0
    return LineError(likeliest / share, is_off * share / (1 - share) / variance)
