"""Random feeders under random conditions."""

from dataclasses import dataclass

import msgspec
import numpy as np

from bench.emt.conditions import Conditions, Generator, Harmonic, Neutral
from bench.feeders import log_uniform, random_feeder
from locator.feeder.model import Capacitor, Feeder, Load, Sensor
from locator.feeder.tree import Tree

_NEUTRALS: dict[Neutral, float] = {
    "solid": 0.56,
    "resistive": 0.08,
    "compensated": 0.24,
    "isolated": 0.12,
}
_FEWEST_BUSES, _MOST_BUSES = 4, 7  # small, as the simulation's time grows with the buses
_WEAK_LINE_SHARE = 0.35  # all lines' impedance, over that of all loads
_MOST_WEAKENING = 8.0  # bounds the scaling of a lightly loaded feeder's impedances


@dataclass(frozen=True)
class TrainingSite:
    """A feeder with the sensors `head`, `middle` and `end`, and the place of the event."""

    feeder: Feeder
    conditions: Conditions
    bus: str

    @property
    def load_kw(self) -> float:
        return sum(load.kw for load in self.feeder.loads)

    @property
    def load_ohm(self) -> float:
        return 1e3 * self.feeder.voltage_kv**2 / self.load_kw

    @property
    def floating(self) -> bool:
        """Whether an earth fault moves the neutral in place of drawing a large current."""
        return self.conditions.neutral != "solid"

    @property
    def recovery_cycles(self) -> float:
        """The time constant with which the neutral returns once an earth fault has gone out."""
        conditions = self.conditions
        if conditions.neutral == "compensated":
            return 1 / (np.pi * conditions.coil_loss)
        if conditions.neutral == "resistive":
            c_nf = 3 * (conditions.busbar_c_nf or 0.0)
            return conditions.neutral_ohm * 1e-9 * c_nf * self.feeder.frequency_hz
        return np.inf if self.floating else 0.0

    def feeds(self, sensor: Sensor, bus: str) -> bool:
        """Whether the current drawn at a bus passes this sensor."""
        tree = Tree(self.feeder)
        return tree.fed_through(sensor) in tree.towards_source(bus)


def random_site(rng: np.random.Generator) -> TrainingSite:
    neutral = list(_NEUTRALS)[rng.choice(len(_NEUTRALS), p=list(_NEUTRALS.values()))]
    capacitance = rng.random() < (0.35 if neutral == "solid" else 0.9)
    buses = int(rng.integers(_FEWEST_BUSES, _MOST_BUSES + 1))
    feeder = random_feeder(rng, buses, capacitance=capacitance)
    if buses == _MOST_BUSES:
        feeder = _weakened(feeder)
    middle, other = (feeder.lines[index] for index in rng.integers(len(feeder.lines), size=2))
    load_kw = sum(load.kw for load in feeder.loads)
    one_phase = Load(other.to_bus, load_kw * rng.uniform(0.001, 0.12), phases="b")
    bank = Capacitor(other.to_bus, load_kw * rng.uniform(0.05, 0.4))
    sensors = (
        feeder.sensors[0],
        Sensor("middle", middle.from_bus, middle.ends),
        msgspec.structs.replace(feeder.sensors[rng.integers(1, len(feeder.sensors))], id="end"),
    )
    feeder = msgspec.structs.replace(
        feeder,
        sensors=sensors,
        loads=(*feeder.loads, one_phase) if rng.random() < 0.5 else feeder.loads,
        capacitors=(bank,) if rng.random() < 0.2 else (),
    )
    bus = "1" if rng.random() < 0.06 else str(rng.integers(2, len(feeder.lines) + 2))
    return TrainingSite(feeder, _random_conditions(rng, feeder, neutral, load_kw), bus)


def _weakened(feeder: Feeder) -> Feeder:
    """A long rural feeder, at whose far end a fault draws little more than the load."""
    load_ohm = 1e3 * feeder.voltage_kv**2 / sum(load.kw for load in feeder.loads)
    line_ohm = sum(np.hypot(line.r_ohm, line.x_ohm) for line in feeder.lines)
    factor = float(np.clip(_WEAK_LINE_SHARE * load_ohm / line_ohm, 1, _MOST_WEAKENING))
    names = ("r_ohm", "x_ohm", "r0_ohm", "x0_ohm")
    lines = tuple(
        msgspec.structs.replace(line, **{name: factor * getattr(line, name) for name in names})
        for line in feeder.lines
    )
    return msgspec.structs.replace(feeder, lines=lines)


def _random_conditions(
    rng: np.random.Generator, feeder: Feeder, neutral: Neutral, load_kw: float
) -> Conditions:
    distortion = rng.choice([0.0, 0.01, 0.03])
    machine = Generator(
        bus=feeder.lines[rng.integers(len(feeder.lines))].to_bus,
        short_circuit_mva=load_kw / 1e3 * log_uniform(rng, 0.3, 6),
        kw=load_kw * rng.uniform(-0.3, 0.7),
        x_over_r=rng.uniform(3, 15),
        earthed=neutral == "solid" and rng.random() < 0.3,
    )
    isolated = neutral == "isolated"  # in practice drained by voltage transformers
    return Conditions(
        frequency_hz=feeder.frequency_hz + rng.uniform(-0.3, 0.3),
        voltage_pu=rng.uniform(0.97, 1.05),
        unbalance_pu=rng.uniform(0, 0.015) * rng.integers(2),
        harmonics=tuple(
            Harmonic(order, distortion * rng.random() * min(1, 6 / order), rng.uniform(0, 360))
            for order in ((3, 5, 7, 11) if neutral == "solid" else (5, 7, 11))
            if distortion
        ),
        short_circuit_mva=load_kw / 1e3 * log_uniform(rng, 15, rng.choice([200, 200, 3000])),
        x_over_r=rng.uniform(3, 20),
        zero_sequence_ratio=rng.uniform(0.7, 1.5),
        neutral="resistive" if isolated and rng.random() < 0.8 else neutral,
        neutral_ohm=log_uniform(rng, 1e3, 3e4) if isolated else log_uniform(rng, 6, 100),
        detuning=rng.uniform(-0.15, 0.35),
        coil_loss=log_uniform(rng, 0.02, 0.35),
        busbar_c_nf=0.0 if neutral == "solid" else log_uniform(rng, 500, 20_000),
        load_model="series" if rng.random() < 0.5 else "parallel",
        generators=(machine,) if rng.random() < 0.2 else (),
    )
