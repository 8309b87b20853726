"""Where a feeder's buses are drawn: at their coordinates, or else as a tidy tree."""

from collections.abc import Iterable
from math import nan
from typing import Literal

import numpy as np

from locator.feeder.model import Feeder
from locator.feeder.tree import Tree

Point = tuple[float, float]


class FeederLayout:
    def __init__(self, feeder: Feeder) -> None:
        self.tree = Tree(feeder)
        given = {bus.id: (bus.x, bus.y) for bus in feeder.coordinates if bus.id in self.tree.phases}
        # With too few coordinates, most of the feeder would be drawn on top of itself.
        self.is_to_scale = len(set(given.values())) >= max(2, len(self.tree.buses) / 2)
        self.points = _filled_in(self.tree, given) if self.is_to_scale else _tidy(self.tree)

    def wires(self, buses: Iterable[str]) -> tuple[list[float], list[float]]:
        """The x and y of the branches that feed these buses, with NaN between branches."""
        fed = (bus for bus in buses if bus in self.tree.parent)
        points = [point for bus in fed for point in (*self._route(bus), (nan, nan))]
        return [x for x, _ in points], [y for _, y in points]

    def along(self, start: str, end: str, fraction: float) -> Point:
        """The point a fraction of the way along the branch between two buses."""
        return self.part(start, end, fraction, fraction)[0]

    def part(self, start: str, end: str, first: float, last: float) -> list[Point]:
        """The way between two fractions of a branch. A line that is usually open is straight."""
        route = np.array([self.points[start], self.points[end]])
        if self.tree.parent.get(end) == start:
            route = np.array(self._route(end))
        elif self.tree.parent.get(start) == end:
            route = np.array(self._route(start)[::-1])
        reached = np.append(0, np.hypot(*np.diff(route, axis=0).T).cumsum())
        low, high = first * reached[-1], last * reached[-1]
        stops = [low, *reached[(low < reached) & (reached < high)], high]
        x, y = (np.interp(stops, reached, values).tolist() for values in route.T)
        return list(zip(x, y, strict=True))

    def free_side(self, bus: str) -> Literal["above", "below"]:
        """Where its name does not lie on one of its branches."""
        x, y = self.points[bus]
        steps = [self._route(child)[1] for child in self.tree.children[bus]]
        steps += self._route(bus)[-2:-1] if bus in self.tree.parent else []
        return "below" if any(to_y - y > abs(to_x - x) for to_x, to_y in steps) else "above"

    def _route(self, bus: str) -> list[Point]:
        start, end = self.points[self.tree.parent[bus]], self.points[bus]
        return [start, end] if self.is_to_scale else [start, (start[0], end[1]), end]


def _filled_in(tree: Tree, given: dict[str, Point]) -> dict[str, Point]:
    """A bus without coordinates is drawn at its parent."""
    points = {tree.source: next(given[bus] for bus in tree.buses if bus in given)}
    for bus in tree.buses[1:]:
        points[bus] = given.get(bus, points[tree.parent[bus]])
    return points


def _tidy(tree: Tree) -> dict[str, Point]:
    """The longest path runs straight across, and each lateral takes the nearest free row.

    Laterals are placed from the far end backwards, so none has to cross another.
    """
    reach: dict[str, int] = {}
    for bus in reversed(tree.buses):
        reach[bus] = 1 + max((reach[child] for child in tree.children[bus]), default=0)
    rows_taken = {side: np.zeros(reach[tree.source], int) for side in (1, -1)}
    points: dict[str, Point] = {}
    waiting: list[tuple[str, int, tuple[int, ...]]] = [(tree.source, 0, (1, -1))]
    while waiting:
        bus, column, sides = waiting.pop()
        row = 0
        if column:
            span = slice(column - 1, column + reach[bus])
            depth, side = min((int(rows_taken[side][span].max()) + 1, -side) for side in sides)
            rows_taken[-side][span] = depth
            row, sides = -side * depth, (-side,)
        for x in range(column, column + reach[bus]):
            points[bus] = (float(x), float(row))
            *laterals, bus = sorted(tree.children[bus], key=reach.__getitem__) or [bus]
            waiting += [(lateral, x + 1, sides) for lateral in reversed(laterals)]
    return points
