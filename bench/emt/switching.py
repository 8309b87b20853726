"""Events of normal operation: capacitors, loads, motors, transformers, breakers, and sags."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import msgspec
import numpy as np

from bench.emt.circuit import Tap
from bench.emt.event import Degrees, Positive, SimulatedEvent, SwitchingSequence
from bench.emt.network import FeederNetwork
from bench.emt.run import TransientRun
from locator.feeder.model import Connection
from waveform.arrays import Booleans, Floats
from waveform.events import EventKind

_PowerFactor = Annotated[float, msgspec.Meta(ge=0.01, le=1)]
_Flux = Annotated[float, msgspec.Meta(ge=-1, le=1)]
_MAGNETISING_PU = 0.005  # no-load current, of the order usual for a distribution transformer
_WINDING_PU = 0.01  # winding resistance, which sets how fast inrush decays


@dataclass(frozen=True, kw_only=True)
class _Switching(SimulatedEvent):
    off: bool = False  # it was connected, and each pole opens at its current's zero
    pole_delay_deg: Degrees = 0.0  # each pole closes this long after the one before

    def _operate(self, run: TransientRun, poles: list[int]) -> None:
        if self.off:
            run.open_at_current_zeros(*poles)
            return
        for number, pole in enumerate(poles):
            run.wait(number * self.pole_delay_deg / 360)
            run.close(pole)


@dataclass(frozen=True, kw_only=True)
class CapacitorSwitching(_Switching):
    kind: ClassVar[EventKind] = "capacitor_switching"
    kvar: Positive = 600.0
    earthed: bool | None = None  # None: earthed where the neutral is solid

    def connect(self, network: FeederNetwork) -> tuple[Tap, SwitchingSequence]:
        earthed = network.is_earthed if self.earthed is None else self.earthed
        poles = network.add_bank(self.bus, self.phases, self.kvar, earthed=earthed, closed=self.off)
        return Tap([], poles), lambda run: self._operate(run, poles)


@dataclass(frozen=True, kw_only=True)
class LoadSwitching(_Switching):
    """A series R-L load."""

    kind: ClassVar[EventKind] = "load_switching"
    kw: Positive = 400.0
    power_factor: _PowerFactor = 0.9
    connection: Connection = "wye"

    def connect(self, network: FeederNetwork) -> tuple[Tap, SwitchingSequence]:
        starts, stops, volts = network.terminals(self.bus, self.phases, self.connection)
        lag = complex(self.power_factor, np.sqrt(1 - self.power_factor**2))
        ohm = len(starts) * volts**2 * self.power_factor / (1e3 * self.kw) * lag
        poles = network.add_impedance(starts, stops, ohm, closed=self.off)
        return Tap([], poles), lambda run: self._operate(run, poles)


@dataclass(frozen=True, kw_only=True)
class MotorStart(LoadSwitching):
    """The first cycles of a direct-on-line start, while the rotor is as good as locked."""

    kind: ClassVar[EventKind] = "unknown"
    power_factor: _PowerFactor = 0.2


@dataclass(frozen=True, kw_only=True)
class TransformerInrush(SimulatedEvent):
    """An unloaded transformer is energised. Each leg's core is linear up to a knee, then air."""

    kva: Positive = 1_000.0
    knee_pu: Positive = 1.2
    saturated_pu: Positive = 0.25
    residual_pu: tuple[_Flux, _Flux, _Flux] = (0.6, -0.3, -0.3)

    def connect(self, network: FeederNetwork) -> tuple[Tap, SwitchingSequence]:
        starts, stops, volts = network.terminals(self.bus, self.phases)
        base_ohm = len(starts) * volts**2 / (1e3 * self.kva)
        cores = network.circuit.add_nodes(len(starts))
        windings = network.add_impedance(starts, cores, _WINDING_PU * base_ohm, closed=False)
        iron = network.add_impedance(cores, stops, 1j * base_ohm / _MAGNETISING_PU, closed=False)
        air = network.add_impedance(cores, stops, 1j * base_ohm * self.saturated_pu, closed=False)
        rated_flux_a = float(np.sqrt(2)) * volts / base_ohm * _MAGNETISING_PU

        def sequence(run: TransientRun) -> None:
            run.close(*windings, *iron)
            for leg, residual_pu in zip(iron, self.residual_pu, strict=False):
                run.set_current(leg, residual_pu * rated_flux_a)
            _follow_saturation(run, air, self.knee_pu * rated_flux_a)

        return Tap([], iron), sequence


def _follow_saturation(run: TransientRun, air: list[int], knee_a: float) -> None:
    """The iron's current measures its flux. Past the knee, the air-core inductance is in too."""
    saturated = np.zeros(len(air), bool)

    def crossing(_: Floats, iron_a: Floats) -> Booleans:
        crossed: Booleans = np.any((abs(iron_a) > knee_a) != saturated[:, None], axis=0)
        return crossed

    while not run.finished:
        saturated[:] = abs(run.port_ahead()[1]) > knee_a
        run.close(*np.compress(saturated, air))
        run.open(*np.compress(~saturated, air))
        run.wait(run.cycles + 1 / 64)  # no chatter at the knee
        run.wait(condition=crossing)


@dataclass(frozen=True, kw_only=True)
class BreakerOpening(SimulatedEvent):
    """All poles of the line that feeds the bus are opened, with no fault."""

    def connect(self, network: FeederNetwork) -> tuple[Tap, SwitchingSequence]:
        poles = network.feeding_branches(self.bus)
        return Tap([], poles), lambda run: run.open_at_current_zeros(*poles)


@dataclass(frozen=True, kw_only=True)
class UpstreamSag(SimulatedEvent):
    """The source's own voltage dips, or above 1 pu swells. `bus` only sets the angle's place.

    One phase, the voltage between two phases, or all three take the retained value. Without its
    zero sequence, as behind a transformer, a one-phase sag is Bollen's type D in place of B.
    """

    retained_pu: Positive = 0.6
    jump_deg: Degrees = 0.0
    cycles: Positive = 6.0
    zero_sequence: bool = True

    @property
    def clears(self) -> bool:
        return True

    def connect(self, network: FeederNetwork) -> tuple[Tap, SwitchingSequence]:
        chosen = np.array([phase in self.phases for phase in "abc"], float)
        if len(self.phases) == 2 and not self.zero_sequence:
            chosen[chosen.argmax()] = -1.0
            projection = np.outer(chosen, chosen) / 2
        else:
            projection = np.diag(chosen)
        if not self.zero_sequence:
            projection = projection - projection.mean(axis=0)
        change = self.retained_pu * np.exp(1j * np.radians(self.jump_deg)) - 1
        dip = np.eye(3) + change * projection

        def sequence(run: TransientRun) -> None:
            run.transform_emfs(network.source, dip)
            run.wait(self.cycles)
            run.transform_emfs(network.source, np.linalg.inv(dip))

        return Tap([], []), sequence
