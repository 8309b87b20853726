"""Overhead lines with e-field sensors, of which the locator is told only the distances."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bench.emt.conditions import Conditions
from bench.emt.event import SimulatedEvent
from bench.emt.faults import IncipientFault, PermanentFault
from bench.feeders import log_uniform
from bench.frontend import EField, FrontEnd
from bench.records import record_sensor
from bench.studies.trials.location import simulate_briefly
from gateway.offline import reports_on_event
from locator.feeder.model import Feeder, Line, Load, Sensor
from models.classifier import EventClassifier
from waveform.arrays import Floats
from waveform.report import Report

_POLES_PAST_LAST_SENSOR = 50
_LOADS = 10
_FAULT_PHASES = ("a", "b", "c", "a", "b", "c", "ab", "bc", "ac", "abc")


@dataclass(frozen=True)
class PoleLine:
    """Poles are numbered from 1, and a bus is named by its pole."""

    voltage_kv: float
    frequency_hz: float
    spacing_m: float
    sensor_poles: tuple[int, ...]
    ohms_per_m: dict[int, Floats]  # the R and X phase matrices, from each of these poles on
    loads: tuple[Load, ...]
    front_ends: dict[str, FrontEnd]
    conditions: Conditions

    @property
    def last_pole(self) -> int:
        return self.sensor_poles[-1] + _POLES_PAST_LAST_SENSOR

    def distance_m(self, pole: int) -> float:
        return (pole - 1) * self.spacing_m

    def section_of(self, pole: int) -> tuple[str, str]:
        """The sensors on either side of a pole."""
        passed, names = bisect_left(self.sensor_poles, pole), list(self.front_ends)
        return names[passed - 1], names[passed]

    def as_told(self) -> Feeder:
        sensors = tuple(
            Sensor(name, distance_m=self.distance_m(pole))
            for name, pole in zip(self.front_ends, self.sensor_poles, strict=True)
        )
        return Feeder(
            "poles", self.frequency_hz, self.voltage_kv, sensors, pole_spacing_m=self.spacing_m
        )

    def as_built(self, event_pole: int) -> Feeder:
        """With a bus only at the poles where something is."""
        poles = {1, event_pole, self.last_pole, *self.sensor_poles, *self.ohms_per_m}
        spans = list(pairwise(sorted(poles | {int(load.bus) for load in self.loads})))
        sensors = tuple(
            Sensor(name, str(pole), (str(pole), str(dict(spans)[pole])))
            for name, pole in zip(self.front_ends, self.sensor_poles, strict=True)
        )
        lines = tuple(self._line(*span) for span in spans)
        return Feeder("poles", self.frequency_hz, self.voltage_kv, sensors, lines, self.loads)

    def reports(
        self,
        event: SimulatedEvent,
        onset_ns: int,
        rng: np.random.Generator,
        classifier: EventClassifier | None = None,
    ) -> dict[str, Report]:
        """Through the gateways' pipeline."""
        simulation = simulate_briefly(self.as_built(int(event.bus)), event, self.conditions)
        records = {
            name: record_sensor(simulation, name, front_end, rng, onset_ns=onset_ns)
            for name, front_end in self.front_ends.items()
        }
        return reports_on_event(records, self.voltage_kv, classifier)

    def on_another_day(self, rng: np.random.Generator) -> "PoleLine":
        """With other loads, another tap at the substation, and another frequency."""
        demand = rng.uniform(0.4, 1.1)
        shares = demand * rng.uniform(0.8, 1.2, len(self.loads))
        loads = tuple(
            Load(load.bus, load.kw * share, load.kvar * share, load.phases)
            for load, share in zip(self.loads, shares.tolist(), strict=True)
        )
        conditions = replace(
            self.conditions,
            voltage_pu=rng.uniform(0.99, 1.01),
            frequency_hz=self.frequency_hz + rng.uniform(-0.1, 0.1),
        )
        return replace(self, loads=loads, conditions=conditions)

    def _line(self, near: int, far: int) -> Line:
        per_m = self.ohms_per_m[max(pole for pole in self.ohms_per_m if pole <= near)]
        r_ohm, x_ohm = (per_m * (far - near) * self.spacing_m).tolist()
        return Line(str(near), str(far), tuple(map(tuple, r_ohm)), tuple(map(tuple, x_ohm)))


def random_pole_line(rng: np.random.Generator, *, rough: bool = False) -> PoleLine:
    """Each section has its own conductor.

    On a rough line the conductor changes within sections, the phases are not transposed, loads are
    on single phases, and the probes have gain errors and pick up the other phases.
    """
    voltage_kv = float(rng.choice([11.0, 12.47, 13.8, 20.0, 22.9, 33.0]))
    steps = rng.integers(30, 130, rng.integers(1, 6))
    sensor_poles = tuple(np.cumsum([1, *steps]).tolist())
    last_pole = sensor_poles[-1] + _POLES_PAST_LAST_SENSOR
    changes = [1, *rng.integers(2, last_pole, len(steps)).tolist()] if rough else sensor_poles
    total_kw = min(voltage_kv * rng.uniform(80, 300), 6e3 * voltage_kv**2 / last_pole)
    loads = tuple(
        Load(
            str(pole),
            kw,
            kw * rng.uniform(0.2, 0.5),
            rng.choice(["a", "b", "c", "abc"]) if rough else "abc",
        )
        for pole, kw in zip(
            [*rng.integers(2, last_pole, _LOADS - 1), last_pole],
            (total_kw * rng.dirichlet([3.0] * _LOADS)).tolist(),
            strict=True,
        )
    )
    return PoleLine(
        voltage_kv=voltage_kv,
        frequency_hz=float(rng.choice([50.0, 60.0])),
        spacing_m=float(rng.choice([40.0, 45.72, 60.0])),
        sensor_poles=sensor_poles,
        ohms_per_m={pole: _random_conductor(rng, rough) for pole in changes},
        loads=loads,
        front_ends={f"site{n + 1}": _random_probes(rng, rough) for n in range(len(sensor_poles))},
        conditions=Conditions(
            short_circuit_mva=log_uniform(rng, 80, 400),
            load_model="series" if rng.random() < 0.5 else "parallel",
        ),
    )


def random_fault(rng: np.random.Generator, pole: int) -> SimulatedEvent:
    bus, ohm = str(pole), log_uniform(rng, 1, 15)
    if rng.random() < 0.5:
        phases = str(rng.choice(_FAULT_PHASES))
        earthed = len(phases) == 1 or rng.random() < 0.5
        angle_deg = rng.uniform(0, 360)
        return PermanentFault(bus=bus, phases=phases, angle_deg=angle_deg, ohm=ohm, earthed=earthed)
    return IncipientFault(
        bus=bus,
        phases=str(rng.choice(list("abc"))),
        angle_deg=rng.uniform(-20, 20),
        ohm=ohm,
        half_cycles=int(rng.integers(1, 5)),
    )


def _random_conductor(rng: np.random.Generator, rough: bool) -> Floats:
    r_ohm, x_ohm = log_uniform(rng, 0.15, 0.5), rng.uniform(0.35, 0.42)
    mutual_x = x_ohm * rng.uniform(0.6, 0.7)
    ohms_per_km = np.array([r_ohm * np.eye(3) + 0.08, x_ohm * np.eye(3) + mutual_x])
    if rough:  # the outer conductors of a flat line are further apart
        ohms_per_km[1, [0, 2], [2, 0]] -= 0.05
    return ohms_per_km / 1e3


def _random_probes(rng: np.random.Generator, rough: bool) -> FrontEnd:
    a, b, c = rng.uniform(0.008, 0.014, 3).tolist()
    return FrontEnd(
        samples_per_cycle=float(rng.choice([64, 100, 130, 256])),
        snr_db=50 if rough else 60,
        gains=tuple(rng.normal(1, 0.01 * rough, 6).tolist()),
        efield=EField((a, b, c), coupling=rng.uniform(0.02, 0.05) * rough),
    )
