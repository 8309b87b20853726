"""The lines, regulators and transformers of a solved OpenDSS circuit."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from msgspec.structs import replace

from locator.feeder.model import (
    Line,
    Matrix,
    Phases,
    Regulator,
    Transformer,
    VectorGroup,
    phase_indices,
)
from waveform.arrays import Complexes, Floats
from waveform.errors import InputError

Dss: TypeAlias = Any  # an OpenDSSDirect context
_Ends = tuple[str, str]

# By OpenDSS's code for a unit of length: mile, kft, km, m, ft, inch, cm, mm.
_METRES = {1: 1609.344, 2: 304.8, 3: 1e3, 4: 1.0, 5: 0.3048, 6: 0.0254, 7: 0.01, 8: 1e-3}
_WHOLE_MATRIX = 2  # OpenDSS's code for series and shunt elements together
_SAME_VOLTAGE = 0.01  # windings whose ratings differ by less than this share make a regulator


class DssTerminal(NamedTuple):
    bus: str
    nodes: list[int]  # one for each conductor: 1 to 3 are the phases, 0 is earth

    @property
    def phases(self) -> Phases:
        return cast(Phases, "".join(p for n, p in enumerate("abc", 1) if n in self.nodes))


@dataclass
class Branches:
    lines: list[Line] = field(default_factory=list)
    regulators: list[Regulator] = field(default_factory=list)
    transformers: list[Transformer] = field(default_factory=list)
    services: list[list[DssTerminal]] = field(default_factory=list)  # such as centre-tapped ones


class _Winding(NamedTuple):
    kv: float
    tap: float
    kva: float
    r_percent: float
    is_delta: bool


def terminals(dss: Dss) -> list[DssTerminal]:
    """Those of the active element."""
    element = dss.CktElement
    nodes = np.reshape(element.NodeOrder(), (element.NumTerminals(), -1)).tolist()
    names = (name.partition(".")[0].lower() for name in element.BusNames())
    return [DssTerminal(name, own) for name, own in zip(names, nodes, strict=True)]


def rounded(value: float) -> float:
    return float(f"{value:.6g}")


def read_branches(dss: Dss, path: Path) -> Branches:
    """Elements side by side, such as the units of a bank, become one branch."""
    branches = Branches()
    regulators: dict[_Ends, list[Regulator]] = defaultdict(list)
    transformers: dict[_Ends, list[Transformer]] = defaultdict(list)
    for _ in dss.Transformers:
        unit = _transformer(dss) if _is_closed(dss) else None
        if isinstance(unit, Regulator):
            regulators[unit.ends].append(unit)
        elif isinstance(unit, Transformer):
            transformers[unit.ends].append(unit)
        elif _is_closed(dss):
            branches.services.append(terminals(dss))
    for line in _lines(dss, path, _series_elements(dss)):
        if line.ends in regulators:  # the jumper of an open-delta bank
            regulators[line.ends].append(Regulator(*line.ends, phases=line.phases))
        else:
            branches.lines.append(line)
    branches.regulators = [_regulator_bank(units) for units in regulators.values()]
    branches.transformers = [
        replace(units[0], kva=sum(unit.kva for unit in units), phases=_all_phases(units))
        for units in transformers.values()
    ]
    return branches


def read_open_lines(dss: Dss, path: Path) -> list[Line]:
    """Lines that are open, and switches that are disabled. This closes them, so call it last."""
    names = []
    for name in dss.Lines.AllNames():
        dss.Lines.Name(name)
        element = dss.CktElement
        if not _is_closed(dss) if element.Enabled() else dss.Lines.IsSwitch():
            names.append(name)
            element.Enabled(True)
            for end in range(element.NumTerminals()):
                element.Close(end + 1, 0)
    if names:
        dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)

    def each_in_turn() -> Iterator[tuple[float | None, bool]]:
        for name in names:
            dss.Lines.Name(name)
            if not _crosses_phases(*terminals(dss)):
                yield _length_m(dss.Lines), True

    return [replace(line, switch="open") for line in _lines(dss, path, each_in_turn())]


def _is_closed(dss: Dss) -> bool:
    element = dss.CktElement
    return not any(element.IsOpen(end + 1, 0) for end in range(element.NumTerminals()))


def _lines(dss: Dss, path: Path, elements: Iterator[tuple[float | None, bool]]) -> Iterator[Line]:
    """From primitive admittances, which every way of defining a line ends in."""
    admittances: dict[_Ends, Complexes] = {}
    lengths_m: dict[_Ends, float | None] = {}
    switched: set[_Ends] = set()
    for length_m, is_switch in elements:
        near, far = terminals(dss)
        if near.bus == far.bus or not near.phases or not _is_closed(dss):
            continue
        if _crosses_phases(near, far):
            raise InputError(path, "it joins one phase to another", dss.CktElement.Name())
        ends = (far.bus, near.bus) if (far.bus, near.bus) in admittances else (near.bus, far.bus)
        admittances[ends] = admittances.get(ends, 0) + _series_and_shunt(dss, near.nodes)
        lengths_m[ends] = length_m
        if is_switch:
            switched.add(ends)
    omega = 2 * np.pi * dss.Solution.Frequency()
    for ends, (series, shunt) in admittances.items():
        present = np.flatnonzero(series.diagonal())
        among = np.ix_(present, present)
        ohms, nanofarads = np.linalg.inv(series[among]), 2e9 * shunt[among].imag / omega
        yield Line(
            *ends,
            r_ohm=_matrix(ohms.real),
            x_ohm=_matrix(np.maximum(ohms.imag, 0)),  # a series capacitor is left out
            c_nf=_matrix(nanofarads) if nanofarads.max() > 1e-3 else 0.0,
            phases=cast(Phases, "".join("abc"[phase] for phase in present)),
            length_m=lengths_m[ends],
            switch="closed" if ends in switched else None,
        )


def _crosses_phases(near: DssTerminal, far: DssTerminal) -> bool:
    return [n for n in near.nodes if 1 <= n <= 3] != [n for n in far.nodes if 1 <= n <= 3]


def _series_elements(dss: Dss) -> Iterator[tuple[float | None, bool]]:
    """Make each active in turn, and give its length and whether it is a switch."""
    controlled = {control.SwitchedObj().lower() for control in dss.SwtControls}
    for line in dss.Lines:
        yield _length_m(line), line.IsSwitch() or dss.CktElement.Name().lower() in controlled
    for _ in dss.Reactors:
        yield 0.0, False
    for _ in dss.Capacitors:
        if dss.CktElement.NumTerminals() == 2:
            yield 0.0, False


def _length_m(line: Dss) -> float | None:
    metres = _METRES.get(int(line.Units()))
    return 0.0 if line.IsSwitch() else metres and rounded(line.Length() * metres)


def _series_and_shunt(dss: Dss, nodes: list[int]) -> Complexes:
    """By phase. Leaving out a neutral's row and column takes it as earthed at both ends."""
    count = len(nodes)
    primitive = np.array(dss.CktElement.YPrim(), float).view(complex).reshape(2 * count, -1)
    own, across = primitive[:count, :count], primitive[:count, count:]
    to_phases = np.equal.outer([1, 2, 3], nodes).astype(float)
    by_phase: Complexes = to_phases @ np.array([-across, own + across]) @ to_phases.T
    return by_phase


def _matrix(values: Floats) -> Matrix:
    symmetric = np.round((values + values.T) / 2, 10) + 0.0
    return tuple(tuple(map(rounded, row)) for row in symmetric.tolist())


def _transformer(dss: Dss) -> Regulator | Transformer | None:
    """None for one that a feeder file cannot describe."""
    unit, count = dss.Transformers, dss.CktElement.NumPhases()
    if unit.NumWindings() != 2:
        return None
    near, far = terminals(dss)
    first, second = _winding(unit, 1), _winding(unit, 2)
    r_percent, x_percent = first.r_percent + second.r_percent, unit.Xhl()
    phases = DssTerminal(near.bus, near.nodes[:count]).phases
    if abs(first.kv / second.kv - 1) < _SAME_VOLTAGE and first.is_delta == second.is_delta:
        one_percent_ohm = 10 * (second.kv * second.tap) ** 2 / first.kva
        r_ohm, x_ohm = (rounded(share * one_percent_ohm) for share in (r_percent, x_percent))
        ratio = rounded(second.kv * second.tap / (first.kv * first.tap))
        return Regulator(near.bus, far.bus, ratio, phases, r_ohm, x_ohm)
    floating = any(node > 3 for node in (*near.nodes, *far.nodes))
    if floating or near.phases != far.phases or near.phases != phases:
        return None
    to_line_kv = np.sqrt(3) if count == 1 else 1.0
    return Transformer(
        near.bus,
        far.bus,
        from_kv=rounded(first.kv * first.tap * to_line_kv),
        to_kv=rounded(second.kv * second.tap * to_line_kv),
        kva=first.kva,
        x_percent=rounded(x_percent),
        r_percent=rounded(r_percent),
        vector_group=_vector_group(dss, first, second) if count == 3 else "YNyn0",
        phases=phases,
    )


def _winding(unit: Dss, number: int) -> _Winding:
    unit.Wdg(number)
    return _Winding(unit.kV(), unit.Tap(), unit.kVA(), unit.R(), bool(unit.IsDelta()))


def _vector_group(dss: Dss, first: _Winding, second: _Winding) -> VectorGroup:
    if first.is_delta == second.is_delta:
        return "Dd0" if first.is_delta else "YNyn0"
    low_side_lags = dss.Properties.Value("leadlag").lower() in ("lag", "ansi")
    second_lags = low_side_lags == (second.kv <= first.kv)
    if first.is_delta:
        return "Dyn1" if second_lags else "Dyn11"
    return "YNd1" if second_lags else "YNd11"


def _all_phases(units: list[Regulator] | list[Transformer]) -> Phases:
    return cast(Phases, "".join(sorted({phase for unit in units for phase in unit.phases})))


def _regulator_bank(units: list[Regulator]) -> Regulator:
    ratios = np.ones(3)
    for unit in units:
        ratios[phase_indices(unit.phases)] = unit.ratio
    phases = _all_phases(units)
    return replace(units[0], ratio=tuple(ratios[phase_indices(phases)].tolist()), phases=phases)
