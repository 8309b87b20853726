"""From the probability of each point to the stretches that a crew should patrol."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from locator.location.answer import LocatedEvent, Place
from locator.location.grid import PlaceGrid
from locator.location.places import CREDIBLE, shortlist, with_notes
from waveform.arrays import Booleans, Floats, Integers

_CHOSEN = 0.955  # a little over what is promised, so that the smallest stretches can be left out
_BUS_M = 50.0  # a visit to a bus costs about as much as patrolling one pole span
_GAP_M = 300.0  # a crew would drive on through a shorter gap rather than count two stretches
_LEAST_MARGIN_M = 5.0  # a bus too is a pole with its gear, and its leads
_ONE_SIGMA = (0.16, 0.5, 0.84)
_MOST_PLACES = 24  # keeps a notice small; only an answer that says next to nothing has more


class Stretch(NamedTuple):
    points: Integers  # down one path from the source
    best: int
    probability: float


def likely_stretches(
    grid: PlaceGrid, probabilities: Floats, chosen: float = _CHOSEN
) -> list[Stretch]:
    """The shortest patrol that holds 95 % of the probability, best first."""
    order = np.argsort(-probabilities / np.where(grid.is_bus, _BUS_M, grid.cell_m), kind="stable")
    wanted = np.zeros(order.size, bool)
    wanted[
        order[: np.searchsorted(np.cumsum(probabilities[order]), chosen * probabilities.sum()) + 1]
    ] = True
    free, found = np.ones_like(wanted), list[Stretch]()
    while wanted.any() and len(found) < 2 * _MOST_PLACES:
        path = np.flatnonzero(likeliest_path(grid, probabilities * wanted) & free)
        steps = np.flatnonzero(wanted[path])
        cells_m = grid.cell_m[path[steps]]
        gaps_m = np.diff(grid.distance_m[path[steps]]) - (cells_m[1:] + cells_m[:-1]) / 2
        for run in np.split(steps, np.flatnonzero(gaps_m > _GAP_M) + 1):
            found.append(_stretch(path[run[0] : run[-1] + 1], probabilities))
        wanted[path], free[path] = False, False
    found.sort(key=lambda stretch: -stretch.probability)
    held = np.cumsum([stretch.probability for stretch in found])
    return found[: min(int(np.searchsorted(held, CREDIBLE)) + 1, _MOST_PLACES)]


def likeliest_path(grid: PlaceGrid, probabilities: Floats) -> Booleans:
    """Whether each point is on the way from the source that passes the most probability."""
    passed = grid.from_source(np.bincount(grid.span, probabilities) * 1.0)
    on_path: Booleans = grid.on_way_to(int(passed.argmax()))[grid.span] > 0
    return on_path


def centre_of(grid: PlaceGrid, probabilities: Floats) -> tuple[int, float]:
    """The median point on the likeliest path, and the standard deviation round it in metres."""
    path = np.flatnonzero(likeliest_path(grid, probabilities))
    held = np.cumsum(probabilities[path])
    near, median, far = path[np.searchsorted(held, held[-1] * np.array(_ONE_SIGMA))]
    return int(median), float(grid.distance_m[far] - grid.distance_m[near]) / 2 + _LEAST_MARGIN_M


def moved(grid: PlaceGrid, probabilities: Floats, shift_m: float, scale: float) -> Floats:
    """The probabilities on the likeliest path, shifted from the source and scaled round the centre.

    What would go past the path's end stays there.
    """
    path = np.flatnonzero(likeliest_path(grid, probabilities))
    centre_m = grid.distance_m[centre_of(grid, probabilities)[0]]
    ends_m = grid.distance_m[path] + grid.cell_m[path] / 2
    held = np.cumsum(probabilities[path])
    now_held = np.interp(centre_m + (ends_m - centre_m - shift_m) / scale, ends_m, held, left=0)
    result = probabilities.copy()
    result[path] = np.diff(now_held[:-1], prepend=0, append=held[-1])
    return result


def with_places(answer: LocatedEvent, grid: PlaceGrid, probabilities: Floats) -> LocatedEvent:
    stretches = likely_stretches(grid, probabilities)
    places = tuple(_place(grid, stretch) for stretch in stretches)
    bus = int(grid.nearest[stretches[0].best])
    answer = replace(
        answer,
        bus=grid.buses[bus],
        line=places[0].line,
        fraction=places[0].fraction,
        distance_m=places[0].distance_m,
        interval_m=places[0].interval_m,
        places=places,
        candidates=shortlist(grid.likely_buses(probabilities)),
    )
    if (held := sum(stretch.probability for stretch in stretches)) < CREDIBLE:
        note = f"Too many branches are possible to list; these hold {held:.0%} of the probability."
        return with_notes(answer, note)
    return answer


def with_places_of_candidates(answer: LocatedEvent, grid: PlaceGrid) -> LocatedEvent:
    """For a method that weighs only buses: each one stands for all the line nearest to it."""
    best = answer.line and grid.point_on(answer.line, answer.fraction or 0.0)
    if best is None:
        return answer
    by_bus = np.zeros(len(grid.buses))
    for candidate in answer.candidates:
        by_bus[grid.span_of_bus[candidate.bus]] = candidate.probability
    weights = grid.cell_m + grid.is_bus
    probabilities = (by_bus / np.maximum(np.bincount(grid.nearest, weights, by_bus.size), 1))[
        grid.nearest
    ] * weights
    stretches = likely_stretches(grid, probabilities, 1 - 1e-9)
    own = next((s for s in stretches if best in s.points), Stretch(np.array([best]), best, 0.0))
    first, *others = (_place(grid, s) for s in [own, *(s for s in stretches if s is not own)])
    first = replace(first, line=answer.line, fraction=answer.fraction, distance_m=answer.distance_m)
    return replace(answer, interval_m=first.interval_m, places=(first, *others))


def _stretch(points: Integers, probabilities: Floats) -> Stretch:
    """From the median, a crew has the least way to go on average."""
    held = np.cumsum(probabilities[points])
    return Stretch(points, int(points[np.searchsorted(held, held[-1] / 2)]), float(held[-1]))


def _place(grid: PlaceGrid, stretch: Stretch) -> Place:
    line, fraction = grid.line_at(stretch.best)
    probability = float(f"{stretch.probability:.4g}")
    if not grid.has_distance[grid.span[stretch.points[-1]]]:
        return Place(line, round(fraction, 4), None, None, probability)
    ends = stretch.points[[0, -1]]
    margins_m = np.maximum(grid.cell_m[ends] / 2, _LEAST_MARGIN_M) * [-1, 1]
    near_m, far_m = (grid.distance_m[ends] + margins_m).round(1).tolist()
    distance_m = round(float(grid.distance_m[stretch.best]), 1)
    return Place(line, round(fraction, 4), distance_m, (max(near_m, 0.0), far_m), probability)
