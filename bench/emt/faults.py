"""Faults: permanent, self-clearing and high-impedance."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import msgspec
import numpy as np

from bench.emt.circuit import EARTH, Tap
from bench.emt.event import Positive, Share, SimulatedEvent, SwitchingSequence
from bench.emt.network import FeederNetwork
from bench.emt.run import Condition, TransientRun
from waveform.errors import WavegateError
from waveform.events import EventKind

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**32)]
_STRUCK_ARC_SIEMENS = 0.05  # the starting value only; the arc's current then sets it
_SHORTEST_LOOP_CYCLES = 0.15  # a zero sooner than this is ringing, which does not quench the arc
_LEAST_DWELL_CYCLES = 1 / 128


@dataclass(frozen=True, kw_only=True)
class PermanentFault(SimulatedEvent):
    """Each phase is joined through `ohm` to a common point, earthed or not.

    After `cleared_after_cycles` the fault is taken away, or the line to `breaker_bus` is opened.
    """

    kind: ClassVar[EventKind] = "permanent_fault"
    phases: str = "a"
    ohm: Positive = 5.0
    earthed: bool = True
    cleared_after_cycles: Positive | None = None
    breaker_bus: str | None = None

    @property
    def clears(self) -> bool:
        return self.cleared_after_cycles is not None

    def connect(self, network: FeederNetwork) -> tuple[Tap, SwitchingSequence]:
        common = EARTH if self.earthed or len(self.phases) == 1 else network.circuit.add_nodes(1)[0]
        nodes = network.nodes(self.bus, self.phases)
        paths = network.add_impedance(nodes, common, self.ohm, closed=False)
        poles = network.feeding_branches(self.breaker_bus) if self.breaker_bus else paths

        def sequence(run: TransientRun) -> None:
            run.close(*paths)
            if self.cleared_after_cycles is not None:
                run.wait(self.cleared_after_cycles)
                run.open_at_current_zeros(*poles)

        return Tap([], poles), sequence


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

    @property
    def clears(self) -> bool:
        return True

    def connect(self, network: FeederNetwork) -> tuple[Tap, SwitchingSequence]:
        port = self._add_path(network)

        def sequence(run: TransientRun) -> None:
            for strike_cycles in (0.0, *self.restrikes):
                run.wait(strike_cycles)
                run.close(*port.branches)
                self._burn(run)
                run.open(*port.branches)

        return port, sequence

    def _burn(self, run: TransientRun) -> None:
        """Cassie's equation, dg/dt = g (u²/U² - 1) / τ, is linear in g² when driven by current."""
        cooling = math.exp(-2 * run.step_s / self.time_constant_s)
        last_loop = run.cycles + (self.half_cycles - 1) / 2 + _SHORTEST_LOOP_CYCLES
        squared, previous_a = _STRUCK_ARC_SIEMENS**2, 0.0
        while not run.finished:
            current_a = run.step_through_arc(math.sqrt(squared))
            if run.cycles >= last_loop and current_a * previous_a < 0:
                return
            squared = cooling * squared + (1 - cooling) * (current_a / self.arc_v) ** 2
            previous_a = current_a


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
