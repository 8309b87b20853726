"""What is allowed in a feeder file but is probably a slip, or costs accuracy."""

from collections.abc import Iterator

from locator.feeder.model import Feeder, Line
from locator.feeder.tree import Tree
from locator.feeder.validation import describe

_LARGEST_DROP = 0.3  # of the nominal voltage
_OHMS_PER_KM = (0.02, 20.0)
_SHORTEST_M = 10.0


def cautions(feeder: Feeder) -> Iterator[str]:
    """For a feeder that has no problems."""
    if len(feeder.sensors) < 2:
        yield "One sensor can only say on which side of it an event is; location takes two."
    if not feeder.branches:
        return
    tree = Tree(feeder)
    if unknown := sum(not line.earth_return_known for line in feeder.lines):
        yield (
            f"Lines without r0_ohm or x0_ohm: {unknown} of {len(feeder.lines)}. "
            "Earth faults are placed less surely."
        )
    if not feeder.loads:
        yield "There are no loads, so small events are placed less surely."
    for sensor in feeder.sensors:
        if sensor.line is None:
            yield f"The {describe(sensor)} has no line, so only its voltages count."
    for line in feeder.lines:
        per_km = 1e3 * abs(_ohms(line)) / max(line.length_m or 0.0, _SHORTEST_M)
        if (line.length_m or 0) > _SHORTEST_M and not _OHMS_PER_KM[0] < per_km < _OHMS_PER_KM[1]:
            yield f"The {describe(line)} has {per_km:.3g} ohm/km; ohms are for the whole line."
    if (drop := _largest_drop(feeder, tree)) > _LARGEST_DROP:
        yield f"The loads would drop the voltage by {drop:.0%}; check the units (kV, kW and ohms)."
    if strays := [bus.id for bus in feeder.coordinates if bus.id not in tree.children]:
        yield f'Buses with coordinates but no line: {len(strays)}, such as "{strays[0]}".'


def _ohms(line: Line) -> complex:
    matrix = line.resistance_ohm() + 1j * line.reactance_ohm()
    count = len(line.phases)
    mutual = (matrix.sum() - matrix.trace()) / max(count * (count - 1), 1)
    return complex(matrix.trace() / count - mutual)


def _largest_drop(feeder: Feeder, tree: Tree) -> float:
    kva = dict.fromkeys(tree.buses, 0j)
    for load in feeder.loads:
        kva[load.bus] += complex(load.kw, load.kvar)
    for bus in reversed(tree.parent):
        kva[tree.parent[bus]] += kva[bus]
    drops = {tree.source: 0.0}
    for bus, branch in tree.feeding.items():
        ohms = _ohms(branch) if isinstance(branch, Line) else 0j
        own = (ohms * kva[bus].conjugate()).real / (1e3 * tree.voltage_kv[bus] ** 2)
        drops[bus] = drops[tree.parent[bus]] + own
    return max(drops.values())
