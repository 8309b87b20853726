"""The topology of a radial feeder: each bus's parent, children, phases and voltage."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from locator.feeder.model import Branch, Feeder, Sensor, Transformer


def source_bus(feeder: Feeder) -> str:
    """The bus that the file names, or else the one where the lines and the sensors begin."""
    if feeder.source is not None:
        return feeder.source
    starts = {branch.from_bus for branch in feeder.branches}
    roots = starts - {branch.to_bus for branch in feeder.branches}
    # Lines may be written either way round, but a head sensor's current points into the feeder.
    heads = [s.bus for s in feeder.sensors if s.line and s.bus == s.line[0] and s.bus in starts]
    if len(roots) == 1:
        root = roots.pop()
        if not any(s.line == (s.bus, root) for s in feeder.sensors[:1]):
            return root
    heads = heads or [s.bus for s in feeder.sensors if s.line and s.bus == s.line[0]]
    return heads[0] if heads else feeder.branches[0].from_bus


class Tree:
    """The buses that the source reaches. Every bus but the source has one branch that feeds it."""

    def __init__(self, feeder: Feeder) -> None:
        self.source = source_bus(feeder)
        self.parent: dict[str, str] = {}
        self.feeding: dict[str, Branch] = {}
        self.children: dict[str, list[str]] = {self.source: []}
        self.phases: dict[str, str] = {self.source: "abc"}
        self.voltage_kv = {self.source: feeder.voltage_kv}
        self.loops: list[Branch] = []  # branches that reach a bus for the second time
        self._grow(feeder.branches)
        outgoing = "".join(self.phases[bus] for bus in self.children[self.source])
        self.phases[self.source] = "".join(sorted(set(outgoing)))

    @property
    def buses(self) -> list[str]:
        """Every bus, each after its parent."""
        return list(self.children)

    def below(self, top: str) -> list[str]:
        """A bus and all that it feeds, each after its parent."""
        found = [top]
        for bus in found:
            found.extend(self.children[bus])
        return found

    def towards_source(self, bus: str) -> Iterator[str]:
        yield bus
        while bus in self.parent:
            bus = self.parent[bus]
            yield bus

    def common_ancestor(self, buses: Iterable[str]) -> str:
        first, *others = (list(self.towards_source(bus)) for bus in buses)
        shared = set(first).intersection(*others)
        return next(bus for bus in first if bus in shared)

    def fed_through(self, sensor: Sensor) -> str:
        """The downstream bus of the branch whose current a sensor measures."""
        assert sensor.line is not None
        first, second = sensor.line
        return second if self.parent.get(second) == first else first

    def _grow(self, branches: tuple[Branch, ...]) -> None:
        touching = defaultdict(list)
        for index, branch in enumerate(branches):
            touching[branch.from_bus].append(index)
            touching[branch.to_bus].append(index)
        used: set[int] = set()
        reached = [self.source]
        for bus in reached:
            for index in (index for index in touching[bus] if index not in used):
                used.add(index)
                branch = branches[index]
                child = branch.to_bus if branch.from_bus == bus else branch.from_bus
                if child in self.children:
                    self.loops.append(branch)
                else:
                    self._attach(child, bus, branch)
                    reached.append(child)

    def _attach(self, bus: str, parent: str, branch: Branch) -> None:
        self.parent[bus], self.feeding[bus], self.children[bus] = parent, branch, []
        self.children[parent].append(bus)
        self.phases[bus] = branch.phases
        self.voltage_kv[bus] = self.voltage_kv[parent]
        if isinstance(branch, Transformer):
            self.voltage_kv[bus] = branch.to_kv if bus == branch.to_bus else branch.from_kv
