"""Checks on a feeder whose file has the right shape.

`find_problems` lists the errors that prevent its use. `cautions` then warns of what is allowed, but
is probably a mistake or costs accuracy.
"""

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
    Tie,
    Transformer,
)
from locator.feeder.tree import Tree
from waveform.limits import MAX_BUSES, MAX_LOCATING_SENSORS, MAX_NAME_BYTES

TOO_MANY_BUSES = f"the feeder has more than {MAX_BUSES:,} buses, which is the limit"
_LARGEST_NUMBER = 1e12  # far above any real value, and far from overflow when multiplied
_VOLTAGE_MISMATCH = 0.25  # more than any tap explains
_LARGEST_DROP = 0.3  # of the nominal voltage; no working feeder drops more, so a unit is wrong
_OHMS_PER_KM = (0.02, 20.0)  # wide enough for any conductor, so outside it a unit is wrong
_SHORTEST_M = 10.0  # a shorter line may be a switch or a jumper, whose ohm/km means nothing


class FeederProblem(NamedTuple):
    place: str | None
    cause: str


def find_problems(feeder: Feeder) -> list[FeederProblem]:
    """Everything that keeps a feeder from being used."""
    if len(feeder.branches) + len(feeder.open_lines) >= MAX_BUSES:
        return [FeederProblem(None, TOO_MANY_BUSES)]
    if feeder.branches and len(feeder.sensors) > MAX_LOCATING_SENSORS:
        cause = f"the feeder has more than {MAX_LOCATING_SENSORS} sensors, which is the limit"
        return [FeederProblem(None, cause)]
    problems = [*_numbers(feeder), *_names(feeder)]
    if not feeder.branches:
        if feeder.open_lines or feeder.ties:
            return [
                *problems,
                FeederProblem(None, "it has an open line or a tie, but no closed line"),
            ]
        return [*problems, *_sensors_by_distance(feeder)]
    tree = Tree(feeder)
    if not tree.parent:
        return [*problems, FeederProblem("source", f'no line leads away from bus "{tree.source}"')]
    problems = problems or [
        p for branch in (*feeder.branches, *feeder.open_lines) for p in _values(branch)
    ]
    on_islands = {bus for branch in feeder.branches for bus in branch.ends} - set(tree.children)
    all_shunts: tuple[Load | Capacitor, ...] = (*feeder.loads, *feeder.capacitors)
    shunts = [shunt for shunt in all_shunts if shunt.bus not in on_islands]
    sensors = [sensor for sensor in feeder.sensors if sensor.bus not in on_islands]
    return [
        *problems,
        *_shape(feeder, tree),
        *_open_points(feeder, tree, on_islands),
        *_shunts(shunts, tree),
        *_sensors(sensors, feeder, tree),
    ]


def cautions(feeder: Feeder) -> Iterator[str]:
    """Warnings of likely mistakes and of lost accuracy, for a feeder that has no problems."""
    if not feeder.branches:
        if len(feeder.sensors) < 2:
            yield "Without lines, one sensor can only say on which side of it an event is."
        return
    if len(feeder.sensors) < 2:
        yield (
            "With one sensor, a short circuit or an arc gets its distance on each branch that "
            "fits. Of any other event, only the side of the sensor is known."
        )
    tree = Tree(feeder)
    yield from _line_cautions(feeder)
    if not feeder.loads:
        yield "There are no loads, so small events are placed less surely."
    for sensor in feeder.sensors:
        if sensor.line is None:
            yield f"The {_describe(sensor)} has no line, so only its voltages count."
    if (drop := _largest_drop(feeder, tree)) > _LARGEST_DROP:
        yield f"The loads would drop the voltage by {drop:.0%}; check the units (kV, kW and ohms)."
    if unconnected := [bus.id for bus in feeder.coordinates if bus.id not in tree.children]:
        yield f'Buses with coordinates but no line: {len(unconnected)}, such as "{unconnected[0]}".'


def _line_cautions(feeder: Feeder) -> Iterator[str]:
    if unknown := sum(not line.earth_return_known for line in feeder.lines):
        yield (
            f"Lines without r0_ohm or x0_ohm: {unknown} of {len(feeder.lines)}. "
            "Earth faults are placed less surely."
        )
    if unmeasured := sum(line.length_m is None for line in feeder.lines):
        yield (
            f"Lines without length_m: {unmeasured} of {len(feeder.lines)}. "
            "An event on or past one gets no distance in metres."
        )
    for line in feeder.lines:
        per_km = 1e3 * abs(_ohms(line)) / max(line.length_m or 0.0, _SHORTEST_M)
        if (line.length_m or 0) > _SHORTEST_M and not _OHMS_PER_KM[0] < per_km < _OHMS_PER_KM[1]:
            yield f"The {_describe(line)} has {per_km:.3g} ohm/km; check its unit and length_m."


def _describe(part: msgspec.Struct) -> str:
    """A part of the feeder, as a message names it."""
    kind = type(part).__name__.lower()
    if isinstance(part, Branch):
        return f'{kind} from "{part.from_bus}" to "{part.to_bus}"'
    if isinstance(part, Load | Capacitor | Tie):
        return f'{kind} at bus "{part.bus}"'
    return f'{kind} "{part.id}"' if hasattr(part, "id") else kind


def _numbers(feeder: Feeder) -> Iterator[FeederProblem]:
    shunts = (*feeder.loads, *feeder.capacitors)
    branches = (*feeder.branches, *feeder.open_lines)
    parts = (feeder.accuracy, *branches, *shunts, *feeder.sensors, *feeder.coordinates)
    for part in (feeder, *parts):
        for name, value in msgspec.structs.asdict(part).items():
            if not _is_finite(value):
                yield FeederProblem(_describe(part), f"{name} must be a finite number")


def _is_finite(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_finite, value))
    return not isinstance(value, float) or abs(value) < _LARGEST_NUMBER


def _names(feeder: Feeder) -> Iterator[FeederProblem]:
    if not feeder.sensors:
        yield FeederProblem(None, "the feeder has no [[sensor]]")
    for name in (feeder.name, *(sensor.id for sensor in feeder.sensors)):
        if len(name.encode()) > MAX_NAME_BYTES:
            yield FeederProblem(
                f'name "{name[:20]}..."', f"it is longer than {MAX_NAME_BYTES} bytes"
            )
    if feeder.frequency_hz not in (50, 60):
        yield FeederProblem("frequency_hz", "it must be 50 or 60, the nominal frequency")
    for name, count in Counter(sensor.id for sensor in feeder.sensors).items():
        if count > 1:
            yield FeederProblem(f'sensor "{name}"', f"{count} sensors have this id")


def _sensors_by_distance(feeder: Feeder) -> Iterator[FeederProblem]:
    taken: dict[float, str] = {}
    for sensor in feeder.sensors:
        if sensor.distance_m is None:
            yield FeederProblem(
                _describe(sensor), "it needs distance_m, as the feeder has no [[line]]"
            )
        elif (other := taken.setdefault(sensor.distance_m, sensor.id)) != sensor.id:
            yield FeederProblem(_describe(sensor), f'sensor "{other}" has the same distance_m')


def _values(branch: Branch) -> Iterator[FeederProblem]:
    count = len(branch.phases)
    if isinstance(branch, Line):
        for name in ("r_ohm", "x_ohm", "c_nf"):
            if cause := _matrix_error(getattr(branch, name), count):
                yield FeederProblem(_describe(branch), f"{name} {cause}")
    elif isinstance(branch, Regulator):
        if isinstance(branch.ratio, tuple) and len(branch.ratio) != count:
            yield FeederProblem(
                _describe(branch), f'ratio needs one number for each of "{branch.phases}"'
            )
    elif branch.vector_group != "YNyn0" and count < 3:
        yield FeederProblem(
            _describe(branch), f"vector group {branch.vector_group} needs three phases"
        )


def _matrix_error(value: float | tuple[tuple[float, ...], ...], count: int) -> str | None:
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


def _shape(feeder: Feeder, tree: Tree) -> Iterator[FeederProblem]:
    for branch in tree.loops:
        yield FeederProblem(
            _describe(branch), 'it closes a loop; give switch = "open" to a line of the loop'
        )
    # One misspelt bus cuts off all that it feeds, so name only where each island begins.
    cut_off = [branch for branch in feeder.branches if branch.from_bus not in tree.children]
    fed = {branch.to_bus for branch in cut_off}
    for branch in [branch for branch in cut_off if branch.from_bus not in fed] or cut_off[:1]:
        cause = f'nothing joins it to the source, bus "{tree.source}"'
        if any(branch.from_bus in line.ends for line in feeder.open_lines):
            cause += ", but an open line; list only what this feeder usually supplies"
        yield FeederProblem(_describe(branch), cause)
    for bus, branch in tree.feeding.items():
        parent = tree.parent[bus]
        yield from _missing_phases(branch, parent, tree)
        if isinstance(branch, Transformer):
            rated_kv = branch.from_kv if parent == branch.from_bus else branch.to_kv
            if not is_one_level(rated_kv, tree.voltage_kv[parent]):
                cause = f'it is rated {rated_kv:g} kV at bus "{parent}", which has'
                yield FeederProblem(_describe(branch), f"{cause} {tree.voltage_kv[parent]:g} kV")


def _open_points(feeder: Feeder, tree: Tree, on_islands: set[str]) -> Iterator[FeederProblem]:
    """An answer names a line by its ends, so an open one must not share both with another."""
    joined = Counter(frozenset(branch.ends) for branch in (*feeder.branches, *feeder.open_lines))
    for line in feeder.open_lines:
        if not on_islands.isdisjoint(line.ends):
            continue
        if strangers := [bus for bus in line.ends if bus not in tree.children]:
            cause = f'it is open, and no closed line reaches bus "{strangers[0]}"'
            yield FeederProblem(_describe(line), f"{cause}; a way to another feeder is a [[tie]]")
        elif line.from_bus == line.to_bus:
            yield FeederProblem(_describe(line), "both its ends are the same bus")
        elif joined.pop(frozenset(line.ends), 0) > 1:
            yield FeederProblem(_describe(line), "it is open, and another branch has the same ends")
        elif not is_one_level(*(levels_kv := [tree.voltage_kv[bus] for bus in line.ends])):
            yield FeederProblem(_describe(line), "it joins {:g} kV to {:g} kV".format(*levels_kv))
        else:
            for bus in line.ends:
                yield from _missing_phases(line, bus, tree)
    for tie, count in Counter(feeder.ties).items():
        if tie.bus not in tree.children and tie.bus not in on_islands:
            yield FeederProblem(_describe(tie), "no line reaches this bus")
        elif count > 1:
            yield FeederProblem(_describe(tie), f"it is listed {count} times")


def is_one_level(one_kv: float, other_kv: float) -> bool:
    return abs(math.log(one_kv) - math.log(other_kv)) <= _VOLTAGE_MISMATCH


def _missing_phases(
    part: Branch | Load | Capacitor, bus: str, tree: Tree
) -> Iterator[FeederProblem]:
    if not set(part.phases) <= set(tree.phases[bus]):
        cause = f'it has phases "{part.phases}", but bus "{bus}" has only "{tree.phases[bus]}"'
        yield FeederProblem(_describe(part), cause)


def _shunts(shunts: list[Load | Capacitor], tree: Tree) -> Iterator[FeederProblem]:
    for shunt in shunts:
        if shunt.bus not in tree.children:
            yield FeederProblem(_describe(shunt), "no line reaches this bus")
        elif shunt.connection == "delta" and len(shunt.phases) == 1:
            yield FeederProblem(_describe(shunt), "a delta connection needs two or three phases")
        else:
            yield from _missing_phases(shunt, shunt.bus, tree)


def _sensors(sensors: list[Sensor], feeder: Feeder, tree: Tree) -> Iterator[FeederProblem]:
    usually_open = {frozenset(line.ends) for line in feeder.open_lines}
    for sensor in sensors:
        if sensor.bus is None:
            yield FeederProblem(_describe(sensor), "it needs the bus whose voltage it measures")
        elif sensor.bus not in tree.children:
            yield FeederProblem(_describe(sensor), f'no line reaches its bus "{sensor.bus}"')
        elif sensor.line is not None:
            first, second = sensor.line
            if first != tree.parent.get(second) and second != tree.parent.get(first):
                cause = f'there is no line between "{first}" and "{second}"'
                if frozenset(sensor.line) in usually_open:
                    cause = "its line is usually open; leave `line` out, and its voltages count"
                yield FeederProblem(_describe(sensor), cause)
            elif sensor.bus not in sensor.line:
                yield FeederProblem(
                    _describe(sensor), f'its bus "{sensor.bus}" is not an end of its line'
                )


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
