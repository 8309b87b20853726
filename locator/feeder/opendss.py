"""OpenDSS circuits, run by OpenDSS itself and read back as feeders."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from msgspec.structs import replace

from locator.feeder.model import Bus, Capacitor, Feeder, Line, Load, Sensor, Tie
from locator.feeder.opendss_branches import (
    Dss,
    DssTerminal,
    read_branches,
    read_open_lines,
    rounded,
    terminals,
)
from locator.feeder.tree import Tree
from locator.feeder.validation import TOO_MANY_BUSES, find_problems, is_one_level
from waveform.errors import InputError, WavegateError
from waveform.limits import MAX_BUSES

_COORDINATE_FILES = ("buscoord", "busxy")  # what such files are usually called


class Imported(NamedTuple):
    feeder: Feeder
    notes: list[str]  # what was left out or simplified


def import_opendss(
    path: Path, coordinates: Path | None = None, sensor_buses: Sequence[str] = ()
) -> Imported:
    """Convert a circuit, with its regulators at their solved taps and a sensor at its head."""
    with solved_circuit(path) as dss:
        if dss.Circuit.NumBuses() > MAX_BUSES:
            raise InputError(path, TOO_MANY_BUSES)
        notes = _load_coordinates(dss, path, coordinates)
        if not dss.Solution.Converged():
            notes.append("The power flow did not converge, so the regulators' taps may be wrong.")
        feeder = _convert(dss, path, notes)
        feeder = _with_open_points(feeder, read_open_lines(dss, path), notes)
    tree = Tree(feeder)
    added = (_sensor_at(tree, bus) for bus in dict.fromkeys(map(str.lower, sensor_buses)))
    feeder = replace(feeder, sensors=(*feeder.sensors, *added))
    if problems := find_problems(feeder):
        raise InputError(path, problems[0].cause, problems[0].place)
    return Imported(feeder, notes)


@contextmanager
def solved_circuit(path: Path) -> Iterator[Dss]:
    """Run a script. Whatever it shows or exports goes into a folder that is thrown away."""
    try:
        import opendssdirect
    except ImportError as error:
        raise WavegateError("this needs OpenDSS: pip install 'wavegate[opendss]'") from error
    if not path.is_file():
        raise InputError(
            path, "it is a folder; give the master file" if path.is_dir() else "no such file"
        )
    dss = opendssdirect.dss.NewContext()
    for forbid in (dss.Basic.AllowEditor, dss.Basic.AllowDOScmd, dss.Basic.AllowChangeDir):
        forbid(False)
    with TemporaryDirectory() as scratch:
        try:
            dss.Basic.DataPath(scratch)
            dss.Text.Command(f"redirect {_quoted(path)}")
            if not dss.Basic.NumCircuits():
                raise InputError(path, "it defines no circuit; give the master file")
            dss.Text.Command("solve mode=snapshot")
            yield dss
        except opendssdirect.DSSException as error:
            said = " ".join(str(error).split())
            hint = "; capitals matter in a file's name" if "file not found" in said.lower() else ""
            raise InputError(path, f"OpenDSS says: {said}{hint}") from error


def _sensor_at(tree: Tree, bus: str) -> Sensor:
    """A sensor on the branch that feeds a bus."""
    if bus not in tree.parent:
        raise WavegateError(f'no line feeds a bus "{bus}", so no sensor can stand there')
    return Sensor(bus, bus, (tree.parent[bus], bus))


def _quoted(path: Path) -> str:
    name = str(path.resolve())
    for opening, closing in ('""', "''", "[]", "{}"):
        if closing not in name:
            return opening + name + closing
    raise InputError(path, "OpenDSS cannot open a path with every kind of quote in it")


def _load_coordinates(dss: Dss, path: Path, given: Path | None) -> list[str]:
    if given is not None:
        if not given.is_file():
            raise InputError(given, "no such file")
        dss.Text.Command(f"buscoords {_quoted(given)}")
    elif not _coordinates(dss):
        beside = [
            file
            for file in sorted(path.resolve().parent.iterdir())
            if file.is_file() and any(word in file.name.lower() for word in _COORDINATE_FILES)
        ]
        if len(beside) != 1:
            return ["The circuit has no coordinates; --coordinates names a file of them."]
        dss.Text.Command(f"buscoords {_quoted(beside[0])}")
        return [f"Coordinates come from {beside[0].name}."]
    return []


def _coordinates(dss: Dss) -> list[Bus]:
    found = []
    for name in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(name)
        if dss.Bus.Coorddefined():
            found.append(Bus(name, dss.Bus.X(), dss.Bus.Y()))
    return found


def _convert(dss: Dss, path: Path, notes: list[str]) -> Feeder:
    branches = read_branches(dss, path)
    if not branches.lines:
        raise InputError(path, "the circuit has no lines")
    dss.Vsources.First()
    feeder = Feeder(
        name=dss.Circuit.Name(),
        frequency_hz=dss.Solution.Frequency(),
        voltage_kv=rounded(dss.Vsources.BasekV()),
        source=terminals(dss)[0].bus,
        lines=tuple(branches.lines),
        regulators=tuple(branches.regulators),
        transformers=tuple(branches.transformers),
    )
    tree = Tree(feeder)
    moved = _secondary_buses(feeder, tree, branches.services)
    if moved:
        notes.append(f"The loads of {len(moved)} secondary buses were put on their primaries.")
    if dead := set(dss.Circuit.AllBusNames()) - set(tree.buses) - set(moved):
        notes.append(f"{len(dead)} buses that the source does not feed were left out.")
    if count := dss.Generators.Count() + dss.PVsystems.Count() + dss.Vsources.Count() - 1:
        notes.append(f"{count} generators or other sources were left out; the fit allows for them.")

    def fed(parts: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(part for part in parts if part.from_bus in tree.children)

    loads = (_on_primary(load, moved) for load in _loads(dss))
    return replace(
        feeder,
        sensors=(_head_sensor(feeder, tree),),
        lines=fed(feeder.lines),
        regulators=fed(feeder.regulators),
        transformers=fed(feeder.transformers),
        loads=tuple(load for load in loads if load.bus in tree.children),
        capacitors=tuple(bank for bank in _capacitors(dss, notes) if bank.bus in tree.children),
        coordinates=tuple(bus for bus in _coordinates(dss) if bus.id in tree.children),
    )


def _with_open_points(feeder: Feeder, open_lines: list[Line], notes: list[str]) -> Feeder:
    """An open line with both ends on the feeder stays a line. With one, it becomes a tie."""
    tree, joined = Tree(feeder), {frozenset(branch.ends) for branch in feeder.branches}
    lines, ties, left_out = [], [], 0
    for line in open_lines:
        fed = [bus for bus in line.ends if bus in tree.children]
        if len(fed) == 1:
            ties.append(Tie(fed[0]))
        elif (
            fed
            and frozenset(fed) not in joined
            and all(set(line.phases) <= set(tree.phases[bus]) for bus in fed)
            and is_one_level(*(tree.voltage_kv[bus] for bus in fed))
        ):
            lines.append(line)
        else:
            left_out += 1
    if left_out:
        notes.append(f"{left_out} open switches were left out, such as one that is a bypass.")
    return replace(feeder, lines=(*feeder.lines, *lines), ties=tuple(dict.fromkeys(ties)))


def _secondary_buses(
    feeder: Feeder, tree: Tree, services: list[list[DssTerminal]]
) -> dict[str, DssTerminal]:
    """For each bus past a transformer that a feeder file cannot hold: its primary."""
    neighbours = defaultdict(list)
    for branch in feeder.branches:
        neighbours[branch.from_bus].append(branch.to_bus)
        neighbours[branch.to_bus].append(branch.from_bus)
    moved: dict[str, DssTerminal] = {}
    for primary, *secondaries in services:
        waiting = [terminal.bus for terminal in secondaries if primary.bus in tree.children]
        for bus in waiting:
            if bus not in moved and bus not in tree.children:
                moved[bus] = primary
                waiting += neighbours[bus]
    return moved


def _on_primary(load: Load, moved: dict[str, DssTerminal]) -> Load:
    if (primary := moved.get(load.bus)) is None:
        return load
    connection = "wye" if len(primary.phases) == 1 else "delta"
    return replace(load, bus=primary.bus, phases=primary.phases, connection=connection)


def _shunt_fields(dss: Dss, is_delta: bool) -> dict[str, Any]:
    """A one-phase element between two phases is a delta, whatever the script calls it."""
    terminal = terminals(dss)[0]
    between = is_delta or len(terminal.phases) > dss.CktElement.NumPhases()
    return {
        "bus": terminal.bus,
        "phases": terminal.phases,
        "connection": "delta" if between and len(terminal.phases) > 1 else "wye",
    }


def _loads(dss: Dss) -> Iterator[Load]:
    scale = dss.Solution.LoadMult()
    for load in dss.Loads:
        kw, kvar = rounded(scale * load.kW()), rounded(scale * load.kvar())
        yield Load(kw=kw, kvar=kvar, **_shunt_fields(dss, load.IsDelta()))
    for reactor in dss.Reactors:
        if len({terminal.bus for terminal in terminals(dss)}) == 1 and terminals(dss)[0].phases:
            yield Load(kw=0.0, kvar=reactor.kvar(), **_shunt_fields(dss, reactor.IsDelta()))


def _capacitors(dss: Dss, notes: list[str]) -> Iterator[Capacitor]:
    """The steps that are in service, or the whole of a bank that is off."""
    for bank in dss.Capacitors:
        steps = bank.States()
        is_shunt = len({terminal.bus for terminal in terminals(dss)}) == 1
        if is_shunt and (kvar := rounded(bank.kvar() * (sum(steps) / len(steps) or 1))):
            if not any(steps):
                notes.append(f"Bank {bank.Name()} is off, but listed: the fit finds its state.")
            yield Capacitor(kvar=kvar, **_shunt_fields(dss, bank.IsDelta()))


def _head_sensor(feeder: Feeder, tree: Tree) -> Sensor:
    """At the start of the first line, past any substation transformer and regulator."""
    lines = set(feeder.lines)
    first = next((bus for bus, branch in tree.feeding.items() if branch in lines), None)
    if first is None:
        raise WavegateError(f'no line of the circuit is fed from its source, bus "{tree.source}"')
    return Sensor("head", tree.parent[first], (tree.parent[first], first))
