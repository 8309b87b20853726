"""A small feeder on which the same arc strikes again and again, between outages."""

import itertools
import threading
from collections.abc import Iterator

import numpy as np

from bench.devices.adc import wire
from bench.emt.faults import IncipientFault
from bench.emt.simulation import simulate
from bench.frontend import FrontEnd, SensorSignal
from locator.feeder.model import Feeder, Line, Load, Sensor
from waveform.signals import THREE_PHASE, Record
from waveform.timebase import from_iso, to_ns

START_NS = from_iso("2026-03-14T09:00:00Z")
CHANNELS = tuple(wire(THREE_PHASE, full_scale_v=20_000, full_scale_a=4_000))
FEEDER = Feeder(
    name="soak",
    frequency_hz=60.0,
    voltage_kv=12.47,
    sensors=(Sensor("head", "1", ("1", "2")), Sensor("end", "5", ("4", "5"))),
    lines=tuple(Line(str(bus), str(bus + 1), 0.4, 0.6, 0.8, 1.8) for bus in range(1, 5)),
    loads=(Load("3", 800.0, 300.0), Load("5", 1_200.0, 400.0)),
)

_LEAD_CYCLES = 3
_ROUND, _FAULTS_A_ROUND, _OUTAGE = 80, 56, range(59, 75)  # in periods


class RepeatingFault:
    def __init__(self, every_cycles: int, samples_per_cycle: int, quiet_s: float = 5.0) -> None:
        self._quiet_s = quiet_s  # by default, just enough for the clock to lock
        self.period_s = every_cycles / FEEDER.frequency_hz
        self.rate_hz = round(samples_per_cycle * FEEDER.frequency_hz)
        self._front_end = FrontEnd(samples_per_cycle=samples_per_cycle)
        self._simulation = simulate(FEEDER, IncipientFault(bus="3"))

    def signal(self, sensor: str, faults: int | None = None) -> Iterator[Record]:
        """Some quiet seconds, so many faults or no end of them, and a quiet end."""
        quiet, faulty = self._periods(sensor)
        calm = [quiet] * round(self._quiet_s / self.period_s)
        storm = itertools.repeat(faulty) if faults is None else itertools.repeat(faulty, faults)
        return itertools.chain(calm, storm, calm)

    def with_outages(self, sensor: str, calmed: threading.Event) -> Iterator[Record]:
        """Rounds of faults that each end in an outage; once `calmed`, a quiet line."""
        quiet, faulty = self._periods(sensor)
        noise = np.random.default_rng(0).normal(size=quiet.samples.shape)
        dead = Record(quiet.layout, START_NS, 1e-4 * abs(quiet.samples).max(1)[:, None] * noise)
        for number in itertools.count():
            if calmed.is_set() or number * self.period_s < self._quiet_s:
                yield quiet
            elif self.is_fault(number):
                yield faulty
            else:
                yield dead if number % _ROUND in _OUTAGE else quiet

    @staticmethod
    def is_fault(number: int) -> bool:
        """In the signal with outages."""
        return number % _ROUND < _FAULTS_A_ROUND

    def _periods(self, sensor: str) -> tuple[Record, Record]:
        """One without the fault, and one with it."""
        source = SensorSignal(sensor, self._front_end, [(0, self._simulation)])
        times_s = np.arange(round(self.period_s * self.rate_hz)) / self.rate_hz
        times_s += self._simulation.onset_s - _LEAD_CYCLES / FEEDER.frequency_hz
        steady = source.sample(times_s - self.period_s, np.random.default_rng(0))
        added = source.analog(times_s) - source.analog(times_s - self.period_s)
        # The arc leaves a little DC in the loads. Cut off at the join, that would be an event too.
        fade = np.linspace(3, 0, len(times_s)).clip(max=1)
        layout = source.layout
        return Record(layout, START_NS, steady), Record(layout, START_NS, steady + fade * added)

    def number_at(self, onset_ns: int) -> int:
        """Which repetition a time belongs to."""
        return (onset_ns - START_NS) // to_ns(self.period_s)
