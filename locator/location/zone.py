"""What a set of sensors can see of a feeder, from its shape alone."""

from collections.abc import Sequence

from locator.feeder.model import Sensor
from locator.feeder.tree import Tree


class Zone:
    """The stretch between sensors, and the parts of the feeder that hang off it.

    A branch is named by the bus that it feeds. Events on observable branches can be told from those
    nearby. Any other looks just like an event at the bus where its part joins the stretch. A ring,
    which a `link` closes, belongs to the stretch.
    """

    def __init__(
        self, tree: Tree, sensors: Sequence[Sensor], link: tuple[str, str] | None = None
    ) -> None:
        self.tree, self.link = tree, link
        self.sensors = tuple(sensors)
        reach = [bus for sensor in sensors for bus in sensor.line or (sensor.bus,) if bus]
        self.root = tree.common_ancestor([*reach, *(link or ())])
        self.buses = tree.below(self.root)
        self.observable = self._between([*(s.bus for s in sensors if s.bus), *(link or ())])
        self.head = next((s for s in sensors if s.bus == self.root), None)
        self.ends = {
            tree.fed_through(sensor): sensor for sensor in sensors if self._is_last(sensor)
        }
        self.seen_at = self._joining_buses()

    def upstream(self) -> list[str]:
        """The buses on the source side of the stretch, with its root."""
        outside = set(self.tree.buses) - set(self.buses)
        outside.update(bus for bus, seen_at in self.seen_at.items() if seen_at == self.root)
        return [self.root, *(bus for bus in self.tree.buses if bus in outside - {self.root})]

    def blind_laterals(self) -> dict[str, list[str]]:
        """By the bus where they join: the buses that no sensor watches and none is in front of."""
        laterals: dict[str, list[str]] = {}
        for bus, seen_at in self.seen_at.items():
            if bus != seen_at and seen_at not in self.ends and seen_at != self.root:
                laterals.setdefault(seen_at, []).append(bus)
        return laterals

    def _between(self, buses: list[str]) -> list[str]:
        found: set[str] = set()
        for start in buses:
            for bus in self.tree.towards_source(start):
                if bus == self.root or bus in found:
                    break
                found.add(bus)
        return [bus for bus in self.buses if bus in found]

    def _is_last(self, sensor: Sensor) -> bool:
        """Whether no sensor stands past this one's current transformer."""
        if sensor.line is None:
            return False
        fed = self.tree.fed_through(sensor)
        if sensor.bus != fed:
            return fed not in self.observable
        on_ring = fed in (self.link or ())
        return not (on_ring or set(self.tree.children[fed]).intersection(self.observable))

    def _joining_buses(self) -> dict[str, str]:
        distinct = {self.root, *self.observable, *self.ends}
        seen_at: dict[str, str] = {}
        for bus in self.buses:
            seen_at[bus] = bus if bus in distinct else seen_at[self.tree.parent[bus]]
        return seen_at
