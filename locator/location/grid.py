"""The places at which an event can be: every bus, and closely spaced points along every line."""

from collections import defaultdict

import numpy as np

from locator.feeder.model import Branch, Feeder, Line, Transformer
from locator.feeder.tree import Tree
from waveform.arrays import Floats, Integers

_POINTS = 4_000  # a few metres apart on a usual feeder, which is finer than any fit
_FEWEST_ON_A_LINE = 2  # one for each half, so that both its buses can be the nearest
_METRES_PER_OHM = 2_000.0  # of a usual conductor; it weighs a line whose length is not given
# Banks and loads are connected at buses. Faults favour them a little, for their joints and gear.
_SWITCHED_AT_A_BUS, _FAULT_AT_A_BUS = 0.95, 0.1
_WRONG_PHASES = 1e-4  # odds that the file, or the answer, has the phases wrong


class PlaceGrid:
    """A span is a branch with the bus that it feeds; span 0 is the source bus alone.

    Spans are in depth-first order with the switches as usual, so all that one feeds follows it.
    An open line is a span that feeds nothing. Points run down each span and end at its bus.
    """

    def __init__(self, feeder: Feeder, tree: Tree) -> None:
        self.tree = tree
        self.branches: list[Branch | None] = []
        self.buses: list[str] = []
        self.parents = np.array(self._walk(feeder), int)
        self.is_open = np.array([isinstance(b, Line) and b.switch == "open" for b in self.branches])
        self.span_of_bus = {bus: n for n, bus in enumerate(self.buses) if not self.is_open[n]}
        self._span_of_line = {b.ends: n for n, b in enumerate(self.branches) if b}
        self._ends = _subtree_ends(self.parents)

        self.ohms = np.array([_self_impedance(branch) for branch in self.branches])
        given_m = np.array([b.length_m if isinstance(b, Line) else 0 for b in self.branches], float)
        self.span_m = np.where(np.isnan(given_m), _METRES_PER_OHM * abs(self.ohms), given_m)
        self.has_distance = self.from_source(np.isnan(given_m) * 1.0) < 0.5

        on_line = np.ceil(self.span_m * _POINTS / max(self.span_m.sum(), 1e-9)).astype(int)
        on_line = np.where(on_line, np.maximum(on_line, _FEWEST_ON_A_LINE), 0)
        self.bus_points = np.cumsum(on_line + 1) - 1
        self.span = np.repeat(np.arange(on_line.size), on_line + 1)
        cells = np.maximum(on_line, 1)[self.span]
        before_bus = self.bus_points[self.span] - np.arange(self.span.size)
        self.is_bus = before_bus == 0
        self.along = np.where(self.is_bus, 1.0, 1 - (before_bus - 0.5) / cells)
        self.cell_m = np.where(self.is_bus, 0.0, self.span_m[self.span] / cells)
        self.distance_m = self.at_points(self.from_source(self.span_m))
        far = np.array([self.span_of_bus[bus] for bus in self.buses])
        self.nearest = np.where(self.along < 0.5, self.parents[self.span], far[self.span])

    def from_source(self, values: Floats) -> Floats:
        """For each span, the sum of a value over the spans from the source down to it."""
        leaving = np.bincount(self._ends, values, values.size + 1)[:-1]
        return np.cumsum(values - leaving)

    def fed_by(self, values: Floats) -> Floats:
        """For each span, the sum of a value over itself and all that it feeds."""
        before = np.concatenate([[0], np.cumsum(values)])
        sums: Floats = before[self._ends] - before[:-1]
        return sums

    def at_points(self, at_buses: Floats) -> Floats:
        """A value of each span's bus, drawn straight along the lines."""
        near, far = at_buses[self.parents[self.span]], at_buses[self.span]
        between: Floats = near + self.along * (far - near)
        return between

    def on_way_to(self, span: int) -> Integers:
        """For each span, 1 if it is this one or feeds it."""
        feeds: Integers = ((np.arange(self._ends.size) <= span) & (span < self._ends)).astype(int)
        return feeds

    def apart_m(self, point: int) -> Floats:
        """How far each point is from this one, along the lines."""
        shared_m = self.from_source(self.span_m * self.on_way_to(self.span[point]))[self.span]
        own_m = self.distance_m[point]
        apart: Floats = self.distance_m + own_m
        apart -= 2 * np.minimum(shared_m, np.minimum(self.distance_m, own_m))
        return apart

    def is_junction(self, span: int) -> bool:
        """Whether lines fork at a span's bus."""
        return bool(np.count_nonzero(self.parents[1:] == span) > 1)

    def likely_buses(self, probabilities: Floats) -> dict[str, float]:
        """That each bus is the nearest, without those that together hold under a hundredth."""
        by_bus = np.bincount(self.nearest, probabilities)
        likely = np.flatnonzero(by_bus > 0.01 / by_bus.size).tolist()
        return {self.buses[span]: float(by_bus[span]) for span in likely}

    def point_on(self, line: tuple[str, str], fraction: float) -> int | None:
        """The point nearest to a place as an answer gives it; None if there is no such line."""
        if (span := self._span_of_line.get(line)) is None:
            return None
        along = fraction if line[1] == self.buses[span] else 1 - fraction
        points = np.arange(self.bus_points[span - 1], self.bus_points[span]) + 1
        return int(points[abs(self.along[points] - along).argmin()])

    def line_at(self, point: int) -> tuple[tuple[str, str], float]:
        """A point's branch, and how far along it from its `from` end."""
        span, along = (self.span[point], self.along[point]) if point else (1, 0.0)
        branch = self.branches[span]
        assert branch is not None
        return branch.ends, float(along if branch.to_bus == self.buses[span] else 1 - along)

    def prior(self, *, switching: bool, phases: str) -> Floats:
        """Beforehand, one bus is as likely as another, and so is each metre of line."""
        at_a_bus = _SWITCHED_AT_A_BUS if switching else _FAULT_AT_A_BUS
        buses = self.is_bus & ~self.is_open[self.span]
        lines = self.cell_m / max(self.cell_m.sum(), 1e-9)
        odds: Floats = at_a_bus * buses / buses.sum() + (1 - at_a_bus) * lines
        wanted = sum(1 << "abc".index(phase) for phase in phases)
        # All of a one-phase lateral's faults are on its phase. A trunk has more, but on any.
        share = 2 / (1 + np.bitwise_count(self._phases)) if len(phases) == 1 else 1.0
        return odds * np.where(self._phases & wanted == wanted, share, _WRONG_PHASES)[self.span]

    def _walk(self, feeder: Feeder) -> list[int]:
        """List the spans, and return the one that feeds each."""
        tree, open_lines = self.tree, defaultdict(list)
        for line in feeder.lines:
            if line.switch == "open":
                open_lines[line.from_bus].append(line)
        parents: list[int] = []
        masks: list[int] = []
        mixed: list[bool] = []  # past a winding that mixes the phases, any may show upstream
        waiting: list[tuple[int, str, Branch | None]] = [(0, tree.source, None)]
        while waiting:
            parent, bus, branch = waiting.pop()
            span = len(parents)
            mixes = isinstance(branch, Transformer) and branch.vector_group != "YNyn0"
            mixed.append(mixes or (span > 0 and mixed[parent]))
            phases = "abc" if mixed[span] or branch is None else branch.phases
            masks.append(sum(1 << "abc".index(phase) for phase in phases))
            parents.append(parent)
            self.buses.append(bus)
            self.branches.append(branch)
            if branch is tree.feeding.get(bus):
                waiting += [(span, line.to_bus, line) for line in open_lines[bus]]
                waiting += [(span, fed, tree.feeding[fed]) for fed in reversed(tree.children[bus])]
        self._phases = np.array(masks)
        return parents


def _subtree_ends(parents: Integers) -> Integers:
    """For each span, the first later one that it does not feed."""
    ends = list(range(1, parents.size + 1))
    for span, parent in reversed(list(enumerate(parents.tolist()))):
        ends[parent] = max(ends[parent], ends[span])
    return np.array(ends)


def _self_impedance(branch: Branch | None) -> complex:
    """Of one of a line's conductors with its earth return."""
    if not isinstance(branch, Line):
        return 0j
    return complex(branch.resistance_ohm().trace(), branch.reactance_ohm().trace()) / len(
        branch.phases
    )
