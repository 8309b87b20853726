"""What can be wrong with a feeder whose file has the right shape."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from locator.feeder.model import (
    Branch,
    Capacitor,
    Feeder,
    Line,
    Load,
    Regulator,
    Sensor,
    Transformer,
)
from locator.feeder.tree import Tree
from waveform.limits import MAX_BUSES, MAX_LOCATING_SENSORS, MAX_NAME_BYTES

TOO_MANY_BUSES = f"the feeder has more than {MAX_BUSES:,} buses, which is the limit"
_LARGEST_NUMBER = 1e12
_VOLTAGE_MISMATCH = 0.25  # more than any tap explains


class Problem(NamedTuple):
    place: str | None
    cause: str


def find_problems(feeder: Feeder) -> list[Problem]:
    """Everything that keeps a feeder from being used."""
    if len(feeder.branches) >= MAX_BUSES:
        return [Problem(None, TOO_MANY_BUSES)]
    if feeder.branches and len(feeder.sensors) > MAX_LOCATING_SENSORS:
        cause = f"the feeder has more than {MAX_LOCATING_SENSORS} sensors, which is the limit"
        return [Problem(None, cause)]
    problems = [*_numbers(feeder), *_names(feeder)]
    if not feeder.branches:
        return [*problems, *_sensors_by_distance(feeder)]
    tree = Tree(feeder)
    if not tree.parent:
        return [*problems, Problem("source", f'no line leads away from bus "{tree.source}"')]
    problems = problems or [p for branch in feeder.branches for p in _values(branch)]
    on_islands = {bus for branch in feeder.branches for bus in branch.ends} - set(tree.children)
    all_shunts: tuple[Load | Capacitor, ...] = (*feeder.loads, *feeder.capacitors)
    shunts = [shunt for shunt in all_shunts if shunt.bus not in on_islands]
    sensors = [sensor for sensor in feeder.sensors if sensor.bus not in on_islands]
    return [*problems, *_shape(feeder, tree), *_shunts(shunts, tree), *_sensors(sensors, tree)]


def describe(part: msgspec.Struct) -> str:
    """A part of the feeder, as a message names it."""
    kind = type(part).__name__.lower()
    if isinstance(part, Branch):
        return f'{kind} from "{part.from_bus}" to "{part.to_bus}"'
    if isinstance(part, Load | Capacitor):
        return f'{kind} at bus "{part.bus}"'
    return f'{kind} "{part.id}"' if hasattr(part, "id") else kind


def _numbers(feeder: Feeder) -> Iterator[Problem]:
    shunts = (*feeder.loads, *feeder.capacitors)
    parts = (feeder.accuracy, *feeder.branches, *shunts, *feeder.sensors, *feeder.coordinates)
    for part in (feeder, *parts):
        for name, value in msgspec.structs.asdict(part).items():
            if not _is_finite(value):
                yield Problem(describe(part), f"{name} must be a finite number")


def _is_finite(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_finite, value))
    return not isinstance(value, float) or abs(value) < _LARGEST_NUMBER


def _names(feeder: Feeder) -> Iterator[Problem]:
    if not feeder.sensors:
        yield Problem(None, "the feeder has no [[sensor]]")
    for name in (feeder.name, *(sensor.id for sensor in feeder.sensors)):
        if len(name.encode()) > MAX_NAME_BYTES:
            yield Problem(f'name "{name[:20]}..."', f"it is longer than {MAX_NAME_BYTES} bytes")
    if feeder.frequency_hz not in (50, 60):
        yield Problem("frequency_hz", "it must be 50 or 60, the nominal frequency")
    for name, count in Counter(sensor.id for sensor in feeder.sensors).items():
        if count > 1:
            yield Problem(f'sensor "{name}"', f"{count} sensors have this id")


def _sensors_by_distance(feeder: Feeder) -> Iterator[Problem]:
    taken: dict[float, str] = {}
    for sensor in feeder.sensors:
        if sensor.distance_m is None:
            yield Problem(describe(sensor), "it needs distance_m, as the feeder has no [[line]]")
        elif (other := taken.setdefault(sensor.distance_m, sensor.id)) != sensor.id:
            yield Problem(describe(sensor), f'sensor "{other}" has the same distance_m')


def _values(branch: Branch) -> Iterator[Problem]:
    count = len(branch.phases)
    if isinstance(branch, Line):
        for name in ("r_ohm", "x_ohm", "c_nf"):
            if cause := _matrix_fault(getattr(branch, name), count):
                yield Problem(describe(branch), f"{name} {cause}")
    elif isinstance(branch, Regulator):
        if isinstance(branch.ratio, tuple) and len(branch.ratio) != count:
            yield Problem(describe(branch), f'ratio needs one number for each of "{branch.phases}"')
    elif branch.vector_group != "YNyn0" and count < 3:
        yield Problem(describe(branch), f"vector group {branch.vector_group} needs three phases")


def _matrix_fault(value: float | tuple[tuple[float, ...], ...], count: int) -> str | None:
    if not isinstance(value, tuple):
        return None
    if [len(row) for row in value] != [count] * count:
        return f"must be {count} by {count}: a row and a column for each phase"
    matrix = np.array(value)
    tolerance = 1e-3 * abs(matrix).max()
    if abs(matrix - matrix.T).max() > tolerance:
        return "must be symmetric"
    if np.linalg.eigvalsh(matrix)[0] < -tolerance:
        return "is not physical: its mutual terms outweigh its diagonal"
    return None


def _shape(feeder: Feeder, tree: Tree) -> Iterator[Problem]:
    for branch in tree.loops:
        yield Problem(describe(branch), "it closes a loop; leave out the switch that is open")
    # One misspelt bus cuts off all that it feeds, so name only where each island begins.
    cut_off = [branch for branch in feeder.branches if branch.from_bus not in tree.children]
    fed = {branch.to_bus for branch in cut_off}
    for branch in [branch for branch in cut_off if branch.from_bus not in fed] or cut_off[:1]:
        yield Problem(describe(branch), f'nothing joins it to the source, bus "{tree.source}"')
    for bus, branch in tree.feeding.items():
        parent = tree.parent[bus]
        yield from _missing_phases(branch, parent, tree)
        if isinstance(branch, Transformer):
            rated_kv = branch.from_kv if parent == branch.from_bus else branch.to_kv
            if abs(math.log(rated_kv / tree.voltage_kv[parent])) > _VOLTAGE_MISMATCH:
                cause = f'it is rated {rated_kv:g} kV at bus "{parent}", which has'
                yield Problem(describe(branch), f"{cause} {tree.voltage_kv[parent]:g} kV")


def _missing_phases(part: Branch | Load | Capacitor, bus: str, tree: Tree) -> Iterator[Problem]:
    if not set(part.phases) <= set(tree.phases[bus]):
        cause = f'it has phases "{part.phases}", but bus "{bus}" has only "{tree.phases[bus]}"'
        yield Problem(describe(part), cause)


def _shunts(shunts: list[Load | Capacitor], tree: Tree) -> Iterator[Problem]:
    for shunt in shunts:
        if shunt.bus not in tree.children:
            yield Problem(describe(shunt), "no line reaches this bus")
        elif shunt.connection == "delta" and len(shunt.phases) == 1:
            yield Problem(describe(shunt), "a delta connection needs two or three phases")
        else:
            yield from _missing_phases(shunt, shunt.bus, tree)


def _sensors(sensors: list[Sensor], tree: Tree) -> Iterator[Problem]:
    for sensor in sensors:
        if sensor.bus is None:
            yield Problem(describe(sensor), "it needs the bus whose voltage it measures")
        elif sensor.bus not in tree.children:
            yield Problem(describe(sensor), f'no line reaches its bus "{sensor.bus}"')
        elif sensor.line is not None:
            first, second = sensor.line
            if first != tree.parent.get(second) and second != tree.parent.get(first):
                yield Problem(
                    describe(sensor), f'there is no line between "{first}" and "{second}"'
                )
            elif sensor.bus not in sensor.line:
                yield Problem(describe(sensor), f'its bus "{sensor.bus}" is not an end of its line')
