"""How far an answer is from the true place along the lines, and whether its stretches hold it."""

import math
from typing import NamedTuple

from bench.emt.event import SimulatedEvent
from bench.records import true_place
from locator.feeder.model import Feeder, Line
from locator.feeder.tree import Tree
from locator.location.answer import LocatedEvent, Place

_SURE = 0.9
_ROUNDING_M = 1.0  # an answer's distances are rounded

# The metres of each line that lead from the source to a point, by the bus that the line feeds.
Route = dict[str, float]


class PlaceScore(NamedTuple):
    error_m: float  # along the lines, from the best place to the truth; infinite with no place
    distance_error_m: float  # of the distance from the source alone, whatever the branch
    held: bool  # the truth is on one of the stretches
    patrol_m: float  # the length of all the stretches
    sure_and_wrong: bool  # a bus has 90 % or more, and is no end of the true line


def score_place(feeder: Feeder, event: SimulatedEvent, answer: LocatedEvent | None) -> PlaceScore:
    """For an event that lies on a line, of a feeder whose lines all have a length."""
    if answer is None:
        return PlaceScore(math.inf, math.inf, False, math.inf, False)
    tree, (_, line, fraction) = Tree(feeder), true_place(feeder, event)
    truth, best = _route(tree, line, fraction), _route(tree, answer.line, answer.fraction)
    is_placed = answer.line is not None
    intervals_m = [place.interval_m for place in answer.places if place.interval_m]
    sure = [each.bus for each in answer.candidates if each.probability >= _SURE]
    return PlaceScore(
        error_m=_apart_m(best, truth) if is_placed else math.inf,
        distance_error_m=abs(_length_m(best) - _length_m(truth)) if is_placed else math.inf,
        held=any(_holds(tree, place, truth) for place in answer.places),
        patrol_m=sum(far - near for near, far in intervals_m) if intervals_m else math.inf,
        sure_and_wrong=any(bus not in (line or ()) for bus in sure),
    )


def true_distance_m(feeder: Feeder, event: SimulatedEvent) -> float:
    tree, (bus, line, fraction) = Tree(feeder), true_place(feeder, event)
    return _length_m(_route(tree, line or (tree.parent[bus], bus), fraction if line else 1.0))


def _holds(tree: Tree, place: Place, truth: Route) -> bool:
    """The truth must be within the interval, and on one route from the source with the place."""
    if place.interval_m is None:
        return False
    route, (near_m, far_m) = _route(tree, place.line, place.fraction), place.interval_m
    detour_m = _apart_m(route, truth) - abs(_length_m(route) - _length_m(truth))
    is_within = near_m - _ROUNDING_M <= _length_m(truth) <= far_m + _ROUNDING_M
    return is_within and detour_m <= _ROUNDING_M


def _route(tree: Tree, line: tuple[str, str] | None, fraction: float | None) -> Route:
    if line is None or fraction is None:
        return {}
    start, end = line
    if tree.parent.get(start) == end:
        end, fraction = start, 1 - fraction
    elif tree.parent.get(end) != start:  # a line that is usually open counts as its nearer end
        end, fraction = line[fraction > 0.5], 1.0
    feeding = ((bus, tree.feeding.get(bus)) for bus in tree.towards_source(end))
    return {
        bus: (branch.length_m or 0.0) * (fraction if bus == end else 1.0)
        for bus, branch in feeding
        if isinstance(branch, Line)
    }


def _length_m(route: Route) -> float:
    return sum(route.values())


def _apart_m(one: Route, other: Route) -> float:
    return sum(abs(one.get(bus, 0.0) - other.get(bus, 0.0)) for bus in one | other)
