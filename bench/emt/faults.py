"""Faults: permanent, self-clearing and high-impedance, and broken conductors."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import msgspec
import numpy as np

from bench.emt.arcs import CassieArcs
from bench.emt.circuit import EARTH, Tap
from bench.emt.event import Positive, Share, SimulatedEvent, SwitchingSequence
from bench.emt.network import FeederNetwork
from bench.emt.run import Condition, TransientRun
from waveform.errors import WavegateError
from waveform.events import EventKind

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**32)]
_MOST_CYCLES = 1_000  # of each part of a reclosing sequence, all of which is held in memory
_DeadCycles = Annotated[float, msgspec.Meta(ge=1, le=_MOST_CYCLES)]
_SHORTEST_LOOP_CYCLES = 0.15  # a zero sooner than this is ringing, which does not quench the arc
_LEAST_DWELL_CYCLES = 1 / 128


@dataclass(frozen=True, kw_only=True)
class PermanentFault(SimulatedEvent):
    """Each phase is joined to a common point, earthed or not, through `ohm` and perhaps an arc.

    After `cleared_after_cycles` the fault is taken away, or a breaker opens the line to
    `breaker_bus`, or fuses open the faulted phases of the line to `fuse_bus`. With `dead_cycles`
    the breaker recloses once; if the fault is still there, it trips again and stays open.
    """

    kind: ClassVar[EventKind] = "permanent_fault"
    phases: str = "a"
    ohm: Positive = 5.0
    earthed: bool = True
    cleared_after_cycles: Positive | None = None
    breaker_bus: str | None = None
    fuse_bus: str | None = None
    dead_cycles: _DeadCycles | None = None
    reclose_fails: bool = False
    arc_v: Positive | None = None
    time_constant_s: Positive = 3e-4
    wander: Share = 0.0
    seed: _Count = 0

    def __post_init__(self) -> None:
        if self.dead_cycles and not (self.breaker_bus and self.clears):
            raise WavegateError("dead_cycles needs breaker_bus and cleared_after_cycles")
        if self.dead_cycles and (self.cleared_after_cycles or 0) > _MOST_CYCLES:
            raise WavegateError(f"a breaker that recloses must trip within {_MOST_CYCLES} cycles")
        if self.reclose_fails and not self.dead_cycles:
            raise WavegateError("reclose_fails needs dead_cycles")
        if self.fuse_bus and (self.breaker_bus or not self.clears):
            raise WavegateError("fuse_bus needs cleared_after_cycles, and no breaker_bus")

    @property
    def clears(self) -> bool:
        return self.cleared_after_cycles is not None

    @property
    def sequence_cycles(self) -> float:
        if self.dead_cycles is None or self.cleared_after_cycles is None:
            return 0.0
        return self.dead_cycles + (1 + self.reclose_fails) * (self.cleared_after_cycles + 1)

    def connect(self, network: FeederNetwork) -> tuple[Tap, SwitchingSequence]:
        common = EARTH if self.earthed or len(self.phases) == 1 else network.circuit.add_nodes(1)[0]
        nodes = network.nodes(self.bus, self.phases)
        paths = network.add_impedance(nodes, common, self.ohm, closed=False)
        if self.arc_v:
            network.circuit.arc_branch, network.circuit.arc_count = paths[0], len(paths)
        poles = paths
        if self.breaker_bus:
            poles = network.feeding_branches(self.breaker_bus)
        if self.fuse_bus:
            poles = network.feeding_branches(self.fuse_bus, self.phases)

        def sequence(run: TransientRun) -> None:
            run.note("fault")
            self._strike_and_clear(run, paths, poles)
            if self.dead_cycles is not None:
                run.wait(run.cycles + self.dead_cycles)
                run.close(*poles)
                run.note("reclose")
                if self.reclose_fails:
                    self._strike_and_clear(run, paths, poles)

        return Tap([], paths + poles), sequence

    def _strike_and_clear(self, run: TransientRun, paths: list[int], poles: list[int]) -> None:
        run.close(*paths)
        if self.arc_v:
            run.strike(
                CassieArcs(len(paths), self.arc_v, self.time_constant_s, self.wander, self.seed)
            )
        if self.cleared_after_cycles is None:
            return
        run.wait(run.cycles + self.cleared_after_cycles)
        run.open_at_current_zeros(*poles)
        run.note("trip" if self.breaker_bus else "cleared")
        if self.arc_v or self.dead_cycles:  # a flashover goes out on a dead line
            run.quench()
            run.open(*paths)


@dataclass(frozen=True, kw_only=True)
class BrokenConductor(SimulatedEvent):
    """Conductors of the line that feeds the bus part. With `ohm`, their far ends fall to earth."""

    phases: str = "a"
    ohm: Positive | None = None

    def connect(self, network: FeederNetwork) -> tuple[Tap, SwitchingSequence]:
        conductors = network.feeding_branches(self.bus, self.phases)
        fallen = network.nodes(self.bus, self.phases)
        paths = network.add_impedance(fallen, EARTH, self.ohm, closed=False) if self.ohm else []

        def sequence(run: TransientRun) -> None:
            run.open_at_current_zeros(*conductors)
            run.close(*paths)

        return Tap([], conductors), sequence


@dataclass(frozen=True, kw_only=True)
class _ArcToEarth(SimulatedEvent):
    phases: str = "a"
    ohm: Positive

    def _add_path(self, network: FeederNetwork) -> Tap:
        if len(self.phases) != 1:
            raise WavegateError(f"an arc strikes on one phase, not on {self.phases!r}")
        node = network.nodes(self.bus, self.phases)
        path = network.add_impedance(node, EARTH, self.ohm, closed=False)
        network.circuit.arc_branch = path[0]
        return Tap(node, path)


@dataclass(frozen=True, kw_only=True)
class IncipientFault(_ArcToEarth):
    """A Cassie arc in series with `ohm`, which goes out by itself at a zero of its current.

    It burns for `half_cycles` loops; with 0 it is quenched at the first zero, even of the ringing.
    It strikes again at each of `restrikes`, in cycles from the onset.
    """

    kind: ClassVar[EventKind] = "incipient_fault"
    ohm: Positive = 2.0
    arc_v: Positive = 800.0
    time_constant_s: Positive = 3e-4
    half_cycles: _Count = 1
    restrikes: tuple[Positive, ...] = ()
    wander: Share = 0.0
    seed: _Count = 0

    @property
    def clears(self) -> bool:
        return True

    def connect(self, network: FeederNetwork) -> tuple[Tap, SwitchingSequence]:
        port = self._add_path(network)

        def sequence(run: TransientRun) -> None:
            for strike_cycles in (0.0, *self.restrikes):
                run.wait(strike_cycles)
                self._burn(run, port.branches[0])

        return port, sequence

    def _burn(self, run: TransientRun, path: int) -> None:
        last_loop = run.cycles + (self.half_cycles - 1) / 2 + _SHORTEST_LOOP_CYCLES
        run.close(path)
        run.strike(CassieArcs(1, self.arc_v, self.time_constant_s, self.wander, self.seed))
        run.wait(max(last_loop, run.cycles + _LEAST_DWELL_CYCLES))
        run.open_at_current_zeros(path)
        run.quench()


@dataclass(frozen=True, kw_only=True)
class HighImpedanceFault(_ArcToEarth):
    """Emanuel's model: `ohm` conducts only beyond a threshold, which differs by polarity.

    Thresholds are shares of the nominal crest voltage, and vary by `jitter` from loop to loop.
    """

    kind: ClassVar[EventKind] = "high_impedance_fault"
    ohm: Positive = 250.0
    positive_pu: Share = 0.3
    negative_pu: Share = 0.4
    jitter: Share = 0.0
    seed: _Count = 0

    def connect(self, network: FeederNetwork) -> tuple[Tap, SwitchingSequence]:
        port = self._add_path(network)
        thresholds_v = (
            math.sqrt(2)
            * network.phase_v(self.bus)
            * np.array([self.positive_pu, -self.negative_pu])
        )

        def sequence(run: TransientRun) -> None:
            rng = np.random.default_rng(self.seed)
            while not run.finished:
                upper_v, lower_v = thresholds_v * rng.lognormal(0.0, self.jitter, 2)
                run.wait(condition=_outside(lower_v, upper_v))
                run.set_arc_voltage(upper_v if run.port_ahead()[0][0] > 0 else lower_v)
                run.close(*port.branches)
                run.wait(run.cycles + _LEAST_DWELL_CYCLES)
                run.open_at_current_zeros(*port.branches)
                run.wait(run.cycles + _LEAST_DWELL_CYCLES)

        return port, sequence


def _outside(lower_v: float, upper_v: float) -> Condition:
    return lambda volts, _: (volts[0] > upper_v) | (volts[0] < lower_v)
