"""Random events as sensors in the field would record them, and ways to spoil a report."""

from collections.abc import Sequence
from dataclasses import replace as changed
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from bench.emt.conditions import Conditions, Generator, Harmonic
from bench.emt.event import SimulatedEvent
from bench.emt.faults import HighImpedanceFault, IncipientFault, PermanentFault
from bench.emt.simulation import Simulation, simulate
from bench.emt.splitting import SPLIT_BUS, split_line
from bench.emt.switching import CapacitorSwitching, LoadSwitching
from bench.feeders import log_uniform
from bench.frontend import FrontEnd
from bench.records import record_sensor
from bench.studies.trials.location import with_errors
from locator.feeder.model import Feeder, Line, Sensor
from waveform.arrays import Floats, pack_complexes, pack_floats, unpack_complexes, unpack_floats
from waveform.events import EventKind
from waveform.report import Report
from waveform.signals import Record
from waveform.transients.laplace import LaplacePhasors, laplace_grid

_CYCLES = 8  # the window of the fit, and what the classifier needs of the rest
_FAULTED_PHASES = ("a", "b", "c", "a", "ab", "bc", "ac", "abc")


class LineTrial(NamedTuple):
    feeder: Feeder
    fraction: float
    records: dict[str, Record]


def random_event(
    rng: np.random.Generator, kind: EventKind, bus: str, voltage_kv: float
) -> SimulatedEvent:
    """Of a size that suits the voltage. An arc strikes near a crest."""
    size, angle_deg = voltage_kv / 15, rng.uniform(0, 360)
    if kind == "capacitor_switching":
        return CapacitorSwitching(bus=bus, kvar=size * rng.uniform(300, 900), angle_deg=angle_deg)
    if kind == "load_switching":
        kw, power_factor = size * rng.uniform(200, 700), rng.uniform(0.75, 0.95)
        return LoadSwitching(bus=bus, kw=kw, power_factor=power_factor, angle_deg=angle_deg)
    if kind == "permanent_fault":
        return _random_fault(rng, bus, size * rng.uniform(0.5, 15))
    phase, angle_deg = str(rng.choice(list("abc"))), rng.uniform(-25, 25) + 180 * rng.integers(2)
    if kind == "high_impedance_fault":
        ohm = size * rng.uniform(150, 500)
        return HighImpedanceFault(bus=bus, phases=phase, ohm=ohm, angle_deg=angle_deg)
    return IncipientFault(
        bus=bus,
        phases=phase,
        ohm=size * rng.uniform(0.5, 5),
        arc_v=size * rng.uniform(400, 1500),
        half_cycles=int(rng.choice([1, 1, 3, 4])),
        angle_deg=angle_deg,
    )


def field_conditions(rng: np.random.Generator, feeder: Feeder) -> Conditions:
    """Harmonics, an off-nominal frequency, and a source of any usual strength."""
    return Conditions(
        frequency_hz=feeder.frequency_hz + rng.uniform(-0.15, 0.15),
        harmonics=tuple(
            Harmonic(order, rng.uniform(0, most_pu), rng.uniform(0, 360))
            for order, most_pu in ((3, 0.01), (5, 0.03), (7, 0.02))
        ),
        short_circuit_mva=feeder.voltage_kv * log_uniform(rng, 6, 30),
        load_model="series" if rng.random() < 0.5 else "parallel",
    )


def simulate_in_field(
    rng: np.random.Generator, feeder: Feeder, event: SimulatedEvent
) -> Simulation:
    """In field conditions, with lines 5 % and loads 30 % off their file."""
    conditions = field_conditions(rng, feeder)
    truth = with_errors(feeder, rng, line_sigma=0.05, load_sigma=0.3)
    return simulate(truth, event, conditions, cycles=_CYCLES, steps_per_cycle=512)


def record_in_field(
    rng: np.random.Generator, simulation: Simulation, snr_db: float
) -> dict[str, Record]:
    """Each sensor at a rate of its own."""
    rates = rng.choice([128.0, 160.0, 256.0], len(simulation.steady)).tolist()
    return {
        sensor: record_sensor(
            simulation, sensor, FrontEnd(snr_db=snr_db, samples_per_cycle=rate), rng
        )
        for sensor, rate in zip(simulation.steady, rates, strict=True)
    }


def fault_between_recorders(rng: np.random.Generator, filter_orders: Sequence[int]) -> LineTrial:
    """A line fed from both ends, whose two recorders share no clock, rate, filter or start."""
    voltage_kv = float(rng.choice([33.0, 110.0, 220.0]))
    km, fraction = min(voltage_kv, 120) * rng.uniform(0.1, 1), rng.uniform(0.02, 0.98)
    per_km = (0.12, 0.4, 0.3, 1.3, 9.0, 5.6)
    r_ohm, x_ohm, r0_ohm, x0_ohm, c_nf, c0_nf = (km * value for value in per_km)
    feeder = Feeder(
        name="tie",
        frequency_hz=50.0,
        voltage_kv=voltage_kv,
        sensors=(Sensor("west", "W", ("W", "E")), Sensor("east", "E", ("E", "W"))),
        lines=(Line("W", "E", r_ohm, x_ohm, r0_ohm, x0_ohm, c_nf, c0_nf, length_m=1e3 * km),),
    )
    far_mva, far_kw = voltage_kv * rng.uniform(3, 30), voltage_kv * rng.uniform(-500, 500)
    conditions = Conditions(
        frequency_hz=rng.uniform(49.9, 50.1),
        short_circuit_mva=voltage_kv * rng.uniform(10, 40),
        generators=(Generator("E", far_mva, far_kw),),
    )
    fault = _random_fault(rng, SPLIT_BUS, log_uniform(rng, 0.5, 30))
    truth = split_line(feeder, ("W", "E"), fraction)
    simulation = simulate(truth, fault, conditions, cycles=_CYCLES)
    records = {}
    for sensor in simulation.steady:
        recorder = FrontEnd(
            samples_per_cycle=float(rng.choice([16, 20, 24, 32, 48, 80, 128])),
            filter_order=int(rng.choice(filter_orders)),
            snr_db=55,
        )
        record = record_sensor(simulation, sensor, recorder, rng, cycles_before=rng.uniform(3, 10))
        ahead_ns = 1000 * round(rng.choice([-1e6, 1e6]) * log_uniform(rng, 1e-4, 60))
        records[sensor] = changed(record, start_ns=record.start_ns + ahead_ns)
    return LineTrial(feeder, fraction, records)


def rewired(report: Report, mixing: Floats | Sequence[float]) -> Report:
    """The report that a sensor would send were its six channels mixed so, or scaled by a vector."""
    matrix = np.diag(mixing) if np.ndim(mixing) == 1 else np.array(mixing)
    return replace(
        report,
        steady_phasors=pack_complexes(matrix @ unpack_complexes(report.steady_phasors)),
        laplace=LaplacePhasors(pack_complexes(matrix @ report.laplace.values())),
    )


def of_quiet_instant(rng: np.random.Generator, report: Report) -> Report:
    """What a sensor with a wrong clock sends when it is asked: the steady wave, and noise."""
    noise_rms, turn = unpack_floats(report.noise_rms), np.exp(2j * np.pi * rng.random())
    grid = laplace_grid(report.frequency_hz)
    spread = noise_rms[:, None] / np.sqrt(report.rate_hz * grid.real)
    noise = spread * (rng.normal(size=(6, grid.size, 2)) @ [1, 1j])
    return replace(
        report,
        triggered=False,
        steady_phasors=pack_complexes(turn * unpack_complexes(report.steady_phasors)),
        superimposed_peaks=pack_floats(4 * noise_rms),
        laplace=LaplacePhasors(pack_complexes(noise)),
    )


def _random_fault(rng: np.random.Generator, bus: str, ohm: float) -> PermanentFault:
    phases = str(rng.choice(_FAULTED_PHASES))
    earthed = len(phases) == 1 or rng.random() < 0.5
    return PermanentFault(
        bus=bus, phases=phases, ohm=ohm, earthed=earthed, angle_deg=rng.uniform(0, 360)
    )
