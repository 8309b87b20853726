"""Corrects a fault's place by how far off the answers were that crews confirmed near it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from locator.location.answer import Confirmation
from locator.location.grid import PlaceGrid
from locator.location.stretches import centre_of, moved
from waveform.arrays import Floats

# A label further off than both of these is taken for a slip of the pen, or for another fault.
_CREDIBLE_SHARE, _CREDIBLE_WIDTHS = 0.25, 1.5  # of the distance, and of the answer's interval
_NEAR_SHARE, _NEAR_M = 0.3, 300.0  # so far apart, two faults still share most of their errors
_LEAST_WEIGHT = 0.2
_WRONG_LABEL = 0.1  # the probability that one label misleads
_OTHER_BRANCH_M = 50.0  # more way than distance between two points puts them on different branches


class Miss(NamedTuple):
    point: int  # where the answer put the fault, before any correction
    error_m: float  # the true distance less that one


def misses_of(grid: PlaceGrid, confirmations: Sequence[Confirmation]) -> list[Miss]:
    return [miss for confirmation in confirmations for miss in _miss(grid, confirmation)]


def corrected(grid: PlaceGrid, probabilities: Floats, misses: list[Miss]) -> tuple[Floats, float]:
    """The corrected probabilities, and by how many metres they were moved."""
    if not misses:
        return probabilities, 0.0
    centre, sigma_m = centre_of(grid, probabilities)
    points, errors_m = (np.array(column) for column in zip(*misses, strict=True))
    reach_m = _NEAR_M + _NEAR_SHARE * grid.distance_m[centre]
    weights = np.exp(-((grid.apart_m(centre)[points] / reach_m) ** 2))
    errors_m, weights = errors_m[weights > _LEAST_WEIGHT], weights[weights > _LEAST_WEIGHT]
    if not weights.size:
        return probabilities, 0.0
    # Of two labels that disagree, the smaller correction is the median.
    costs = abs(errors_m[:, None] - errors_m) @ weights + _WRONG_LABEL * abs(errors_m)
    median_m = errors_m[costs.argmin()]
    agree = abs(errors_m - median_m) < 2 * sigma_m + _NEAR_SHARE * abs(median_m)
    shift_m = float(np.average(errors_m[agree], weights=weights[agree]) * weights[agree].max())
    distrust = _WRONG_LABEL ** max(2 * agree.sum() - agree.size, 1)
    shifted = moved(grid, probabilities, shift_m, 1.0)
    return (1 - distrust) * shifted + distrust * probabilities, round(shift_m, 1)


def _miss(grid: PlaceGrid, confirmation: Confirmation) -> Iterator[Miss]:
    answer, bus, distance_m = confirmation
    if not (answer.kind.endswith("fault") and answer.line and bus in grid.span_of_bus):
        return
    point = grid.point_on(answer.line, answer.fraction or 0.0)
    # A label that names the bus of the answer says nothing of metres.
    if point is None or (distance_m is None and bus == answer.bus):
        return
    at_bus = grid.bus_points[grid.span_of_bus[bus]]
    said_m, bus_m = grid.distance_m[point], grid.distance_m[at_bus]
    if grid.apart_m(point)[at_bus] > abs(bus_m - said_m) + _OTHER_BRANCH_M:
        return
    said_m -= answer.detail.corrected_by_m if answer.detail else 0.0
    error_m = float((bus_m if distance_m is None else distance_m) - said_m)
    near_m, far_m = answer.interval_m or (0.0, 0.0)
    if abs(error_m) <= max(_CREDIBLE_SHARE * said_m, _CREDIBLE_WIDTHS * (far_m - near_m)):
        yield Miss(point, error_m)
