"""Random faults on lines with a relay at each end, each with one of the troubles of real lines."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, NamedTuple, get_args

import numpy as np

from bench.feeders import log_uniform
from bench.lines.recorder import Relay
from bench.lines.simulation import LineFault, Terminal, TwoEndedLine, simulate_line
from bench.lines.towers import Towers
from gateway.offline import RecordedGateway, gather_excerpts, gather_reports
from locator.feeder.model import Feeder, Line, Sensor
from locator.location.answer import LocatedEvent
from locator.location.engine import EventLocator
from waveform.signals import Record

Trouble = Literal[
    "none",
    "long line",
    "shunt reactors",
    "uneven line",
    "parallel circuit",
    "series capacitor",
    "line data far off",
    "no zero sequence or capacitance",
    "saturated CT",
    "clipped current",
    "wrong CT ratio",
    "reversed CTs",
    "fast trip",
    "high resistance",
    "faint start",
    "transient before the fault",
    "fault older than the record",
    "no far source",
]
TROUBLES: tuple[Trouble, ...] = get_args(Trouble)
_SENSORS = (Sensor("A", "A", ("A", "B")), Sensor("B", "B", ("B", "A")))
_PHASES = ("a", "b", "c") * 4 + ("ab", "bc", "ac") + ("abc",)  # three in four are to earth
# Standard deviations. Nobody measured the earth, and CTs are protection cores.
_FILE_ERROR, _EARTH_ERROR, _VT_ERROR, _CT_ERROR = 0.03, 0.1, 0.008, 0.015
_UNEVEN = 0.12


class LineTrial(NamedTuple):
    feeder: Feeder
    records: dict[str, Record]
    fault: LineFault
    distance_m: float  # from A, as a crew would measure it


def line_trial(rng: np.random.Generator, trouble: Trouble) -> LineTrial:
    nominal_hz = float(rng.choice([50, 60]))
    line = _line(rng, trouble, nominal_hz)
    fault = _fault(rng, trouble, line.voltage_kv)
    waves, troubled = simulate_line(line, fault), int(rng.integers(2))
    records, ringing_at_cycles = {}, fault.at_cycles - rng.uniform(0.5, 3.5)
    for end, sensor in enumerate(_SENSORS):
        relay = _relay(rng, line.voltage_kv)
        if trouble == "fault older than the record":
            relay = replace(relay, start_cycles=fault.at_cycles + rng.uniform(-0.8, 2))
        elif trouble == "transient before the fault":
            relay = replace(relay, ringing_at_cycles=ringing_at_cycles)
        elif end == troubled:
            relay = _troubled(rng, relay, trouble)
        records[sensor.id] = relay.record(waves, end, nominal_hz, rng)
    feeder = Feeder("line", nominal_hz, line.voltage_kv, _SENSORS, (_as_filed(rng, line, trouble),))
    # Each quarter of an uneven line has its own impedance for a kilometre.
    lengths = np.cumsum([0, *np.exp(_UNEVEN * (trouble == "uneven line") * rng.normal(size=4))])
    fraction = np.interp(fault.fraction, np.linspace(0, 1, 5), lengths / lengths[-1])
    return LineTrial(feeder, records, fault, float(fraction * line.length_m))


def located(
    feeder: Feeder, gateways: Mapping[str, RecordedGateway], fault: int = 1
) -> LocatedEvent | None:
    """From reports and excerpts, as a locator would get them. None if no record shows an event."""
    if not (reports := gather_reports(gateways, fault)):
        return None
    locator = EventLocator(feeder)
    return locator.locate(reports, gather_excerpts(gateways, locator.excerpts_wanted(reports)))


def filed_line(line: TwoEndedLine) -> Line:
    """The true sequence values of the faulted circuit."""
    s = np.array([2j * np.pi * line.frequency_hz])
    per_m = (line.towers.series_ohm_per_m(s), line.towers.shunt_siemens_per_m(s) / s * 1e9)
    (z1, z0), (c1, c0) = (
        ((3 * matrix.trace() - matrix.sum()) / 6, matrix.sum() / 3)
        for matrix in (line.length_m * part[0, :3, :3] for part in per_m)
    )
    values = map(float, (z1.real, z1.imag, z0.real, z0.imag, c1.real, c0.real))
    r1, x1, r0, x0, c_nf, c0_nf = values
    return Line("A", "B", r1, x1, r0, x0, c_nf, c0_nf, length_m=line.length_m)


def _line(rng: np.random.Generator, trouble: Trouble, nominal_hz: float) -> TwoEndedLine:
    is_long = trouble in ("long line", "shunt reactors", "series capacitor")
    length_km = rng.uniform(180, 400) if is_long else log_uniform(rng, 10, 150)
    kv = float(rng.choice([400, 500] if is_long else [69, 110, 138, 230, 400]))
    towers = Towers(
        spacing_m=1.5 + kv / 50,
        height_m=10 + kv / 35,
        radius_m=0.012 if kv < 300 else 0.15,
        ohm_per_km=rng.uniform(0.7, 1.4) * 14 / kv,
        earth_ohm_m=log_uniform(rng, 30, 1000),
        transposed=is_long or rng.random() < 0.3,
        circuits=2 if trouble == "parallel circuit" else 1,
    )
    line_ohm = length_km * (0.42 if kv < 300 else 0.3)
    trips = {"fast trip": (1.6, 2.4), "fault older than the record": (5.5, 12)}.get(trouble, (3, 6))
    reactor_siemens = (trouble == "shunt reactors") * rng.uniform(0.2, 0.4) * 4e-6 * length_km
    terminals = [
        Terminal(
            source_ohm=kv / np.sqrt(3) / log_uniform(rng, 3, 30) * _turn(rng.uniform(76, 87)),
            zero_sequence_ratio=log_uniform(rng, 0.6, 2.5),
            reactor_siemens=reactor_siemens,
            trip_cycles=rng.uniform(*trips),
        )
        for _ in _SENSORS
    ]
    # Up to about 800 A of load, either way.
    loop_ohm = line_ohm + sum(abs(terminal.source_ohm) for terminal in terminals)
    angle_deg = rng.uniform(-1, 1) * min(25, np.degrees(0.8 * loop_ohm * np.sqrt(3) / kv))
    terminals[1] = replace(terminals[1], emf_pu=rng.uniform(0.98, 1.02) * _turn(angle_deg))
    if trouble == "series capacitor":
        end, ohm = rng.integers(2), rng.uniform(0.25, 0.5) * line_ohm
        terminals[end] = replace(terminals[end], series_capacitor_ohm=ohm)
    if trouble == "no far source":
        load_ohm = kv / np.sqrt(3) / rng.uniform(0.05, 0.25) * _turn(20)
        earthing = rng.choice([0.2, 100])  # the far transformer's star point is earthed, or not
        terminals[1] = Terminal(source_ohm=load_ohm, emf_pu=0, zero_sequence_ratio=earthing)
    return TwoEndedLine(
        towers=towers,
        length_m=1e3 * length_km,
        voltage_kv=kv,
        frequency_hz=nominal_hz + rng.normal(0, 0.03),
        terminals=(terminals[0], terminals[1]),
    )


def _fault(rng: np.random.Generator, trouble: Trouble, kv: float) -> LineFault:
    phases = str(rng.choice(_PHASES))
    earthed = len(phases) == 1 or rng.random() < 0.5
    fault = LineFault(
        fraction=rng.uniform(0.02, 0.98),
        phases=phases,
        ohm=log_uniform(rng, 0.05, 1),
        earth_ohm=log_uniform(rng, 0.3, 20) if earthed else None,
        arc_v=rng.uniform(8, 25) * kv,  # 1.3 kV a metre, over one to three insulators' lengths
        at_cycles=rng.uniform(6, 7),
    )
    if trouble == "high resistance":
        return replace(fault, phases=phases[0], earth_ohm=log_uniform(rng, 30, 200))
    if trouble == "faint start":
        return replace(fault, faint_cycles=rng.uniform(1, 4), faint_a=log_uniform(rng, 10, 300))
    return fault


def _relay(rng: np.random.Generator, kv: float) -> Relay:
    errors = np.repeat([_VT_ERROR, _CT_ERROR], 3) * (rng.normal(size=6) + 0.7j * rng.normal(size=6))
    return Relay(
        samples_per_cycle=float(rng.choice([16, 20, 24, 32, 64])),
        ratios=tuple(1 + errors),
        cvt_tuning=rng.uniform(0.1, 1.0) if kv > 100 else 0.0,
        snr_db=rng.uniform(48, 65),
        clock_error_s=rng.uniform(-100, 100) if rng.random() < 0.7 else None,
    )


def _troubled(rng: np.random.Generator, relay: Relay, trouble: Trouble) -> Relay:
    if trouble == "saturated CT":
        return replace(relay, knee=rng.uniform(0.3, 0.7))
    if trouble == "clipped current":
        return replace(relay, clip=rng.uniform(0.4, 0.8))
    if trouble == "reversed CTs":
        return replace(relay, polarity=-1)
    if trouble == "wrong CT ratio":
        gains = np.repeat([1, rng.choice([0.67, 0.8, 1.25, 1.5])], 3)
        return replace(relay, ratios=tuple(gains * relay.ratios))
    return relay


def _as_filed(rng: np.random.Generator, line: TwoEndedLine, trouble: Trouble) -> Line:
    true = filed_line(line)
    spread = 4 if trouble == "line data far off" else 1
    common, own = np.exp(spread * _FILE_ERROR * rng.normal()), np.exp(rng.normal(size=4) * 0.1)
    earth = common * np.exp(np.sqrt(spread) * _EARTH_ERROR * rng.normal())
    factors = (common * own[0], common, earth * own[1], earth, np.sqrt(own[2]), own[3])
    values = (true.r_ohm, true.x_ohm, true.r0_ohm, true.x0_ohm, true.c_nf, true.c0_nf)
    r1, x1, r0, x0, c_nf, c0_nf = (np.array(values) * factors).tolist()
    if trouble == "no zero sequence or capacitance":
        return Line("A", "B", r1, x1, length_m=line.length_m)
    return Line("A", "B", r1, x1, r0, x0, c_nf, c0_nf, length_m=line.length_m)


def _turn(degrees: float) -> complex:
    return complex(np.exp(1j * np.radians(degrees)))
