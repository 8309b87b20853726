"""How a feeder may differ today from its file: banks out of service, and switches that moved."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from locator.feeder.model import Feeder, Line, Sensor
from locator.feeder.tree import Tree
from locator.location.answer import FeederState
from locator.location.reduction import Reduction
from locator.location.zone import Zone
from waveform.arrays import Booleans

Ends = tuple[str, str]

# Logarithms of the odds beforehand. Banks go in and out daily; a switch is seldom off normal.
_BANK_OFF, _SWITCH_MOVED = -0.7, -3.0
_SENSOR_SETS_KEPT = 8
_MOST_TRIED = 24  # bounds an event's time on a feeder with very many switches


class Switching(NamedTuple):
    """What differs from the file."""

    opened: frozenset[Ends] = frozenset()
    closed: frozenset[Ends] = frozenset()
    ring: Ends | None = None  # a further closed line, which makes a loop
    banks_off: frozenset[int] = frozenset()  # by their place in the file

    @property
    def switches(self) -> "Switching":
        """The same, with every bank in."""
        return self._replace(banks_off=frozenset())

    @property
    def log_prior(self) -> float:
        moved = len(self.opened) + bool(self.ring)  # a transfer is one operation
        return _BANK_OFF * len(self.banks_off) + _SWITCH_MOVED * moved


class Network:
    """A feeder as it is switched. A ring is a line to a bus of its own, and a link from there."""

    def __init__(self, usual: Feeder, source: str, switching: Switching) -> None:
        self.switching, self._usual = switching, usual
        ring = switching.ring
        self.link = (f"{ring[1]} by the ring", ring[1]) if ring else None
        banks = (b for n, b in enumerate(usual.capacitors) if n not in switching.banks_off)
        lines = tuple(map(self._as_switched, usual.lines))
        self.feeder = replace(usual, source=source, lines=lines, capacitors=tuple(banks))
        self.tree = Tree(self.feeder)
        self.banks_between = lru_cache(_SENSOR_SETS_KEPT)(self._banks_between)

    def feeds(self, sensor: Sensor) -> bool:
        return all(bus in self.tree.children for bus in sensor.line or (sensor.bus,))

    def last_of(self, sensors: list[Sensor]) -> set[Sensor]:
        """Those past whose CT none of the others stands."""
        return set(Zone(self.tree, sensors, self.link).ends.values())

    def is_radial_past(self, sensor: Sensor) -> bool:
        """Whether all the current that goes past a sensor's CT goes through it."""
        fed = self.tree.fed_through(sensor)
        return not any(fed in self.tree.towards_source(bus) for bus in self.link or ())

    def fed_bus(self, ends: Ends) -> str | None:
        """The bus that a branch now feeds; None if it carries no current."""
        if self.link and ends == self.switching.ring:
            return self.link[0]
        near, far = ends
        parent = self.tree.parent
        return far if parent.get(far) == near else near if parent.get(near) == far else None

    def beyond(self, sensor: Sensor, reduction: Reduction) -> Booleans:
        """Whether each point of the grid is past a sensor's current transformer."""
        fed = self.tree.fed_through(sensor)
        buses = set(self.tree.below(fed))
        lines = buses - {sensor.bus}
        past = np.array([(self.fed_bus(e) in lines, e[1] in buses) for e in reduction.ends])
        is_past: Booleans = past[reduction.branch_of, reduction.at_bus * 1]
        return is_past

    def bank_moves(self) -> Iterator[Switching]:
        for number, bank in enumerate(self._usual.capacitors):
            if bank.bus in self.tree.children:
                yield self.switching._replace(banks_off=self.switching.banks_off ^ {number})

    def switch_moves(self) -> Iterator[Switching]:
        """One operation more: a ring closed, a section fed the other way, or one fed by a tie."""
        now, tree = self.switching, self.tree
        metered = [set(sensor.line) for sensor in self.feeder.sensors if sensor.line]
        switches = {
            bus: line
            for bus, line in tree.feeding.items()
            if isinstance(line, Line) and line.switch and line.ends not in now.closed
        }
        for line in () if now.ring else self.feeder.lines:
            is_spare = line.switch == "open" and line.ends not in now.opened
            if not (is_spare and all(bus in tree.children for bus in line.ends)):
                continue
            yield now._replace(ring=line.ends)
            one_way, other = (set(tree.towards_source(bus)) for bus in line.ends)
            for bus in sorted((one_way ^ other) & set(switches)):
                if switches[bus].phases == line.phases and set(switches[bus].ends) not in metered:
                    opened = now.opened | {switches[bus].ends}
                    yield now._replace(opened=opened, closed=now.closed | {line.ends})
        for tie in () if now.ring else self.feeder.ties:
            for bus in tree.towards_source(tie.bus) if tie.bus in tree.children else ():
                if bus in switches and tree.parent[bus] != tree.source:
                    yield now._replace(opened=now.opened | {switches[bus].ends})

    def described(self) -> FeederState:
        now = self.switching
        return FeederState(
            opened=tuple(sorted(now.opened)),
            closed=tuple(sorted(now.closed | {now.ring} if now.ring else now.closed)),
            ties_closed=tuple(t.bus for t in self.feeder.ties if t.bus not in self.tree.children),
            banks_off=tuple(self._usual.capacitors[number].bus for number in sorted(now.banks_off)),
        )

    def _banks_between(self, sensors: tuple[Sensor, ...]) -> frozenset[int]:
        """Those that are neither upstream of all these sensors nor past a last one."""
        zone = Zone(self.tree, sensors, self.link)
        joining = (zone.seen_at.get(bank.bus, zone.root) for bank in self._usual.capacitors)
        return frozenset(
            n for n, bus in enumerate(joining) if bus != zone.root and bus not in zone.ends
        )

    def _as_switched(self, line: Line) -> Line:
        if self.link and line.ends == self.switching.ring:
            return replace(line, to_bus=self.link[0], switch="closed")
        if line.ends in self.switching.opened:
            return replace(line, switch="open")
        return replace(line, switch="closed") if line.ends in self.switching.closed else line


def search_states(
    starts: list[Switching],
    moves: Callable[[Switching], Iterator[Switching]],
    log_likelihood: Callable[[Switching], float],
) -> dict[Switching, float]:
    """The logarithm of the odds of each state that was tried, going on from the best one so far."""
    odds = {state: state.log_prior + log_likelihood(state) for state in starts}
    expanded: set[Switching] = set()
    while (best := max(odds, key=odds.__getitem__)) not in expanded:
        expanded.add(best)
        for state in moves(best):
            if state not in odds and len(odds) < _MOST_TRIED:
                odds[state] = state.log_prior + log_likelihood(state)
    return odds
