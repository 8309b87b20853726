"""A large feeder as a circuit of few buses, so that an event costs about the same on any feeder.

Short laterals become a load at their junction, and runs of lines are joined. The places themselves
stay on the whole feeder: each is mapped to a branch of the small one.
"""

from collections import defaultdict

import numpy as np
from msgspec.structs import replace

from locator.feeder.model import Feeder, Line, Load, Matrix, phase_indices
from locator.location.grid import PlaceGrid
from waveform.arrays import Booleans, Floats, Integers

_MOST_BUSES = 130  # the IEEE 123-bus feeder stays whole, and takes about 50 ms a fit
_PIECES = 60  # of the lines that remain, so that moving loads to their ends changes little
_ENDS = 30  # of laterals without a sensor; the longest ones are kept


class Reduction:
    """Arrays run over the grid's points.

    A point lies `along` the branch `ends[branch_of]`, and on a lateral that was left out it lies
    `further_ohms` past there. Branch 0 stands for the source bus.
    """

    def __init__(self, feeder: Feeder, grid: PlaceGrid) -> None:
        self._grid = grid
        spans = np.arange(len(grid.buses))
        is_small = spans.size <= _MOST_BUSES
        needed = np.ones(spans.size, bool) if is_small else self._needed(feeder)
        kept = needed if is_small else self._with_long_laterals(needed)
        buses = np.flatnonzero(needed if is_small else self._with_joints(needed, kept))
        self.ends, self._runs = self._runs_between(buses.tolist())

        # By span: its branch, and how far along that its bus is. A lost span takes its junction's.
        branch, along = np.zeros(spans.size, int), np.ones(spans.size)
        for number, run in enumerate(self._runs):
            ohms = np.cumsum(abs(grid.ohms[run]) + 1e-9)
            branch[run], along[run] = number, ohms / ohms[-1]
        for span in spans[~kept].tolist():
            branch[span], along[span] = branch[grid.parents[span]], along[grid.parents[span]]
        start = np.where(branch[grid.parents] == branch, along[grid.parents], 0.0)
        self.branch_of = branch[grid.span]
        self.along = start[grid.span] + grid.along * (along - start)[grid.span]
        self.at_bus = (along == 1)[grid.span] & (grid.is_bus | ~kept[grid.span])
        self.further_ohms = grid.at_points(grid.from_source(grid.ohms.imag * ~kept))
        self.feeder = feeder if is_small else self._reduced(feeder, branch, along)

    def between(self, at_buses: dict[str, float]) -> Floats:
        """A value of the small feeder's buses at each point; NaN beside a bus that has none."""
        near, far = np.array([[at_buses.get(bus, np.nan) for bus in e] for e in self.ends]).T
        on_line = near[self.branch_of] + self.along * (far - near)[self.branch_of]
        values: Floats = np.where(self.at_bus, far[self.branch_of], on_line)
        return values

    def _needed(self, feeder: Feeder) -> Booleans:
        """The spans whose bus has something that cannot be moved."""
        grid = self._grid
        named = [bank.bus for bank in feeder.capacitors] + [tie.bus for tie in feeder.ties]
        named += [bus for sensor in feeder.sensors for bus in sensor.line or (sensor.bus,) if bus]
        if feeder.ties or grid.is_open.any():  # or else no switch can move
            named += [bus for line in feeder.lines if line.switch for bus in line.ends]
        needed = grid.is_open.copy()
        needed[[0, *(grid.span_of_bus[bus] for bus in named)]] = True
        return needed

    def _with_long_laterals(self, needed: Booleans) -> Booleans:
        grid = self._grid
        kept: Booleans = grid.fed_by(needed * 1.0) > 0.5
        for _ in range(_ENDS):
            beyond_m = grid.from_source(grid.span_m * ~kept)
            if beyond_m.max() > 1:
                kept |= grid.on_way_to(int(beyond_m.argmax())) > 0
        return kept

    def _with_joints(self, needed: Booleans, kept: Booleans) -> Booleans:
        """Those that are needed, and the buses at which two lines cannot or should not be one."""
        grid = self._grid
        joints: Booleans = needed | (np.bincount(grid.parents[1:], kept[1:], kept.size) != 1)
        ohms = abs(grid.ohms) * kept
        piece = grid.from_source(ohms) // (ohms.sum() / _PIECES + 1e-9)
        joints |= piece != piece[grid.parents]
        for span in np.flatnonzero(kept)[1:].tolist():
            own, before = grid.branches[span], grid.branches[grid.parents[span]]
            both_lines = isinstance(own, Line) and isinstance(before, Line)
            if not (both_lines and own and before and own.phases == before.phases):
                joints[grid.parents[span]] = True
        joints &= kept
        return joints

    def _runs_between(self, buses: list[int]) -> tuple[list[tuple[str, str]], list[list[int]]]:
        grid, stops = self._grid, set(buses)
        runs = []
        for span in buses:
            run = [span]
            while (parent := int(grid.parents[run[-1]])) not in stops:
                run.append(parent)
            runs.append(run[::-1])
        return [(grid.buses[grid.parents[run[0]]], grid.buses[run[-1]]) for run in runs], runs

    def _reduced(self, feeder: Feeder, branch: Integers, along: Floats) -> Feeder:
        grid = self._grid
        kva: dict[tuple[str, Load], complex] = defaultdict(complex)
        for load in feeder.loads:
            span = grid.span_of_bus[load.bus]
            # Generation stays apart, as it is no admittance.
            sort = Load("", np.sign(load.kw), 0.0, load.phases, load.connection)
            shares = 1 - along[span], along[span]
            for bus, share in zip(self.ends[branch[span]], shares, strict=True):
                kva[bus, sort] += share * complex(load.kw, load.kvar)
        runs = [[grid.branches[span] for span in run] for run in self._runs[1:]]
        whole = {id(run[0]) for run in runs if len(run) == 1}
        joined = (
            _joined([line for line in run if isinstance(line, Line)], ends)
            for run, ends in zip(runs, self.ends[1:], strict=True)
            if len(run) > 1
        )
        return replace(
            feeder,
            source=grid.tree.source,
            lines=(*(line for line in feeder.lines if id(line) in whole), *joined),
            regulators=tuple(part for part in feeder.regulators if id(part) in whole),
            transformers=tuple(part for part in feeder.transformers if id(part) in whole),
            loads=tuple(
                replace(sort, bus=bus, kw=float(total.real), kvar=float(total.imag))
                for (bus, sort), total in kva.items()
                if total
            ),
        )


def _joined(lines: list[Line], ends: tuple[str, str]) -> Line:
    first = lines[0]
    present = phase_indices(first.phases)

    def total(matrices: list[Floats]) -> Matrix:
        return tuple(map(tuple, np.sum(matrices, axis=0)[np.ix_(present, present)].tolist()))

    resistance = total([line.resistance_ohm() for line in lines])
    reactance = total([line.reactance_ohm() for line in lines])
    capacitance = total([line.capacitance_nf() for line in lines])
    if any(line.earth_return_known for line in lines):
        return Line(*ends, resistance, reactance, c_nf=capacitance, phases=first.phases)
    # A matrix would claim to know the earth return.
    return Line(*ends, resistance[0][0], reactance[0][0], c_nf=capacitance, phases=first.phases)
