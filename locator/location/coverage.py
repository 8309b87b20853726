"""Where a feeder's sensors cannot see, and where one more would help most.

This holds for an event of any kind. A short circuit or an arc obeys a law of its own, which still
gives its distance within a blind spot that is not upstream.
"""

from collections import Counter
from typing import Literal

import msgspec

from locator.feeder.model import Feeder, Line
from locator.feeder.tree import Tree
from locator.location.zone import Zone


class BlindSpot(msgspec.Struct, frozen=True):
    """Buses between which the sensors cannot choose."""

    kind: Literal["upstream", "past_sensor", "lateral"]
    bus: str  # where it joins the stretch that the sensors see
    buses: tuple[str, ...]


class Advice(msgspec.Struct, frozen=True):
    bus: str
    line: tuple[str, str]
    mean_candidates: float  # with a sensor there


class Coverage(msgspec.Struct, frozen=True):
    buses: int
    mean_candidates: float  # how many buses look alike, on average over the buses
    blind_spots: tuple[BlindSpot, ...]  # largest first
    advice: Advice | None


def coverage(feeder: Feeder) -> Coverage:
    tree = Tree(feeder)
    zone = Zone(tree, feeder.sensors)
    spots = [
        BlindSpot("upstream", zone.root, tuple(zone.upstream())),
        *(BlindSpot("past_sensor", bus, tuple(tree.below(bus))) for bus in zone.ends),
        *(BlindSpot("lateral", bus, (bus, *rest)) for bus, rest in zone.blind_laterals().items()),
    ]
    spots = sorted((spot for spot in spots if len(spot.buses) > 1), key=lambda s: -len(s.buses))
    confusion = len(tree.buses) + sum(len(s.buses) * (len(s.buses) - 1) for s in spots)
    advice = None
    if patrolled := [spot for spot in spots if _has_line(tree, spot)]:
        saved, bus, neighbour = max(_best_sensor(tree, spot) for spot in patrolled)
        line = (neighbour, bus) if tree.parent.get(bus) == neighbour else (bus, neighbour)
        advice = Advice(bus, line, round((confusion - saved) / len(tree.buses), 2))
    return Coverage(len(tree.buses), round(confusion / len(tree.buses), 2), tuple(spots), advice)


def _has_line(tree: Tree, spot: BlindSpot) -> bool:
    """A substation's own transformer and regulator are not worth a sensor."""
    members = set(spot.buses)
    inside = (tree.feeding[bus] for bus in spot.buses if tree.parent.get(bus) in members)
    return any(isinstance(branch, Line) for branch in inside)


def _best_sensor(tree: Tree, spot: BlindSpot) -> tuple[int, str, str]:
    """The most confusion that one sensor saves in a blind spot, its bus, and the bus before that.

    Confusion is the sum of the squared sizes of the groups that look alike. A sensor cuts the
    spot at every bus on the way to it, and each bus keeps only what branches off there.
    """
    members = set(spot.buses)
    came_from = {spot.bus: spot.bus}
    outwards = [spot.bus]
    for bus in outwards:
        for neighbour in (*tree.children[bus], tree.parent.get(bus, bus)):
            if neighbour in members and neighbour not in came_from:
                came_from[neighbour] = bus
                outwards.append(neighbour)
    sizes = Counter(outwards)
    for bus in reversed(outwards[1:]):
        sizes[came_from[bus]] += sizes[bus]
    on_the_way = {spot.bus: 0}
    for bus in outwards[1:]:
        on_the_way[bus] = on_the_way[came_from[bus]] + (sizes[came_from[bus]] - sizes[bus]) ** 2
    best = min(outwards[1:], key=lambda bus: on_the_way[bus] + sizes[bus] ** 2)
    return len(members) ** 2 - on_the_way[best] - sizes[best] ** 2, best, came_from[best]
