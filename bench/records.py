"""From a feeder and an event to the records of its sensors."""

from collections.abc import Mapping

import numpy as np

from bench.emt.conditions import Conditions
from bench.emt.event import Event
from bench.emt.simulation import Simulation, simulate
from bench.frontend import FrontEnd, SensorSignal
from locator.feeder.model import Feeder
from waveform.events import CYCLES_AFTER_ONSET
from waveform.signals import Record
from waveform.timebase import from_iso, to_ns

ONSET_NS = from_iso("2026-01-01T12:00:00Z")
_CYCLES_AFTER = CYCLES_AFTER_ONSET + 1.0


def record_event(
    feeder: Feeder,
    event: Event,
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
            cycles_after=cycles_after,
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
    """One sensor's record. Its converter runs free, so the onset falls between two samples."""
    sensor_signal = SensorSignal(sensor, front_end, [(0, simulation)])
    rate_hz = sensor_signal.layout.rate_hz
    # Whole microseconds, which every COMTRADE revision can state.
    lead_s = round(cycles_before / simulation.frequency_hz + rng.random() / rate_hz, 6)
    count = round((lead_s + cycles_after / simulation.frequency_hz) * rate_hz)
    samples = sensor_signal.sample(simulation.onset_s - lead_s + np.arange(count) / rate_hz, rng)
    return Record(sensor_signal.layout, onset_ns - to_ns(lead_s), samples, station=sensor)
