"""From a feeder and an event to its sensors' records, and a folder of them with the truth."""

import contextlib
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from bench.emt import faults, switching
from bench.emt.conditions import Conditions
from bench.emt.event import SimulatedEvent
from bench.emt.simulation import DEFAULT_CYCLES, Simulation, simulate
from bench.emt.splitting import line_between
from bench.frontend import FrontEnd, SensorSignal
from locator.feeder.files import write_feeder
from locator.feeder.model import Feeder
from waveform.errors import InputError, WavegateError
from waveform.events import CYCLES_AFTER_ONSET, EventKind, Step
from waveform.files.atomic import write_atomically
from waveform.files.comtrade.writer import write_comtrade
from waveform.signals import Record
from waveform.timebase import from_iso, to_iso, to_ns

ONSET_NS = from_iso("2026-01-01T12:00:00Z")
_CYCLES_AFTER = CYCLES_AFTER_ONSET + 1.0
_MOST_SIMULATED_CYCLES = 120  # from there on, the last cycle repeats


def record_event(
    feeder: Feeder,
    event: SimulatedEvent,
    conditions: Conditions | None = None,
    front_end: FrontEnd | Mapping[str, FrontEnd] | None = None,
    *,
    cycles_before: float = 10.0,
    cycles_after: float = _CYCLES_AFTER,
    onset_ns: int = ONSET_NS,
    seed: int = 0,
) -> dict[str, Record]:
    """Simulate an event and record it at every sensor, through one front end or one each."""
    simulation = simulate(feeder, event, conditions)
    rng = np.random.default_rng(seed)
    return {
        sensor: record_sensor(
            simulation,
            sensor,
            front_end[sensor] if isinstance(front_end, Mapping) else front_end or FrontEnd(),
            rng,
            cycles_before=cycles_before,
            cycles_after=cycles_after + event.sequence_cycles,
            onset_ns=onset_ns,
        )
        for sensor in simulation.steady
    }


def record_sensor(
    simulation: Simulation,
    sensor: str,
    front_end: FrontEnd,
    rng: np.random.Generator,
    *,
    cycles_before: float = 10.0,
    cycles_after: float = _CYCLES_AFTER,
    onset_ns: int = ONSET_NS,
) -> Record:
    """One sensor's record. Its ADC runs free, so the onset falls between two samples."""
    sensor_signal = SensorSignal(sensor, front_end, [(0, simulation)])
    rate_hz = sensor_signal.layout.rate_hz
    # Whole microseconds, which every COMTRADE revision can state.
    lead_s = round(cycles_before / simulation.frequency_hz + rng.random() / rate_hz, 6)
    count = round((lead_s + cycles_after / simulation.frequency_hz) * rate_hz)
    samples = sensor_signal.sample(simulation.onset_s - lead_s + np.arange(count) / rate_hz, rng)
    return Record(sensor_signal.layout, onset_ns - to_ns(lead_s), samples, station=sensor)


EVENTS: dict[str, type[SimulatedEvent]] = {
    "capacitor_switching": switching.CapacitorSwitching,
    "load_switching": switching.LoadSwitching,
    "incipient_fault": faults.IncipientFault,
    "high_impedance_fault": faults.HighImpedanceFault,
    "permanent_fault": faults.PermanentFault,
    "broken_conductor": faults.BrokenConductor,
    "motor_start": switching.MotorStart,
    "inrush": switching.TransformerInrush,
    "breaker_opening": switching.BreakerOpening,
    "upstream_sag": switching.UpstreamSag,
}


class Truth(msgspec.Struct, frozen=True, kw_only=True):
    """What `truth.json` holds."""

    version: int = 1
    path: str
    kind: EventKind
    bus: str
    phases: str
    onset: str
    duration_s: float | None
    frequency_hz: float
    settings: dict[str, Any]
    line: tuple[str, str] | None = None  # of an event between buses; `bus` is then the nearer
    fraction: float | None = None  # from the line's `from` end
    steps: tuple[Step, ...] = ()


def named_event(name: str, bus: str, settings: Mapping[str, str]) -> SimulatedEvent:
    """One of `EVENTS`, with settings as a user types them."""
    known = [field.name for field in fields(EVENTS[name]) if field.name != "bus"]
    if unknown := sorted(settings.keys() - set(known)):
        raise WavegateError(f"{name} has no setting {unknown[0]!r}; it has {', '.join(known)}")
    values: dict[str, object] = {"bus": bus, **settings}
    for key, text in settings.items():
        if text.startswith("["):
            with contextlib.suppress(msgspec.DecodeError):
                values[key] = msgspec.json.decode(text)
    try:
        return msgspec.convert(values, EVENTS[name], strict=False)
    except msgspec.ValidationError as error:
        raise WavegateError(f"bad setting for {name}: {error}") from error


def true_place(
    feeder: Feeder, event: SimulatedEvent
) -> tuple[str, tuple[str, str] | None, float | None]:
    """The nearest bus, the line and the fraction of it, as an answer would give them."""
    if event.towards is None:
        return event.bus, None, None
    line = line_between(feeder, event.bus, event.towards)
    fraction = event.fraction if line.from_bus == event.bus else 1 - event.fraction
    return line.ends[fraction > 0.5], line.ends, fraction


def write_case(
    folder: Path,
    feeder: Feeder,
    event: SimulatedEvent,
    conditions: Conditions,
    front_end: FrontEnd,
    *,
    cycles_before: float,
    cycles_after: float,
    seed: int,
) -> Truth:
    for sensor in feeder.sensors:
        if Path(sensor.id).name != sensor.id or "\0" in sensor.id:
            raise WavegateError(f"sensor {sensor.id!r} cannot give its name to a file")
    cycles = min(max(DEFAULT_CYCLES, cycles_after + 1), _MOST_SIMULATED_CYCLES)
    simulation = simulate(feeder, event, conditions, cycles=cycles)
    bus, line, fraction = true_place(feeder, event)
    truth = Truth(
        path=str(folder),
        kind=event.kind,
        bus=bus,
        phases="".join(sorted(event.phases)),
        onset=to_iso(ONSET_NS),
        duration_s=simulation.duration_s,
        frequency_hz=simulation.frequency_hz,
        settings=asdict(event),
        line=line,
        fraction=fraction,
        steps=simulation.steps,
    )
    rng = np.random.default_rng(seed)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in simulation.steady:
            record = record_sensor(
                simulation,
                name,
                front_end,
                rng,
                cycles_before=cycles_before,
                cycles_after=cycles_after + event.sequence_cycles,
            )
            write_comtrade(folder / f"{name}.cfg", record, ONSET_NS)
        write_feeder(folder / "feeder.toml", feeder)
        write_atomically(folder / "truth.json", msgspec.json.format(msgspec.json.encode(truth)))
    except OSError as error:
        raise InputError(folder, f"cannot write: {error.strerror}") from error
    return truth
