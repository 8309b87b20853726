"""A report, unpacked beside its sensor."""

from dataclasses import dataclass, field, replace

import numpy as np

from locator.feeder.model import Sensor
from locator.feeder.tree import Tree
from locator.location.answer import SensorPart
from locator.location.source import SourceImpedance
from waveform.arrays import Complexes, Floats, unpack_complexes, unpack_floats
from waveform.report import Report
from waveform.timebase import to_seconds
from waveform.transients.laplace import laplace_grid

Channels = tuple[tuple[Sensor, tuple[int, ...]], ...]  # each sensor, with the slots that count
LOW_POINTS = slice(0, 4)  # up to the third harmonic, where every sensor can be trusted
_DISPLACED = 4.0  # zero sequence over the rest; an effectively earthed feeder stays under 3
_NOTABLE_CLOCK_ERROR_NS = 50_000  # about 1 degree; less is within the error of retiming


@dataclass(frozen=True)
class Observation:
    """What one sensor saw, with the corrections found so far. Arrays have six slots, VA to IC."""

    sensor: Sensor
    report: Report
    slots: tuple[int, ...]
    laplace: Complexes  # from the sensor's own onset
    steady: Complexes
    noise_rms: Floats
    peaks: Floats
    clock_sigma_s: float
    clock_error_ns: int = 0  # positive when the sensor's clock is ahead
    reversed_phases: str = ""
    came_from: tuple[int, ...] = ()  # once relabelled: the slot that each channel was sent in
    ignored_slots: tuple[int, ...] = ()  # measured, but not to be believed
    # What the channels as they were sent are multiplied by, and how late each one is.
    factors: Floats = field(default_factory=lambda: np.ones(6))
    delays_s: Floats = field(default_factory=lambda: np.zeros(6))
    learnt_errors: Complexes = field(default_factory=lambda: np.ones(6, complex))  # among those
    source: SourceImpedance | None = None  # from which its distorted currents were rebuilt

    @classmethod
    def of(cls, sensor: Sensor, report: Report, tree: Tree) -> "Observation":
        """Channels that the feeder has no conductor for are set aside."""
        voltages = tree.phases[sensor.bus] if sensor.bus else ""
        currents = tree.phases[tree.fed_through(sensor)] if sensor.line else ""
        wired = [phase in phases for phases in (voltages, currents) for phase in "abc"]
        slots = tuple(slot for slot in range(6) if wired[slot] and slot in report.slots)
        return cls.with_slots(sensor, report, slots)

    @classmethod
    def with_slots(cls, sensor: Sensor, report: Report, slots: tuple[int, ...]) -> "Observation":
        return cls(
            sensor=sensor,
            report=report,
            slots=slots,
            laplace=report.laplace.values(),
            steady=unpack_complexes(report.steady_phasors),
            noise_rms=abs(unpack_floats(report.noise_rms)),
            peaks=abs(unpack_floats(report.superimposed_peaks)),
            clock_sigma_s=abs(to_seconds(report.clock.uncertainty_ns)) / np.sqrt(3),
        )

    @property
    def onset_ns(self) -> int:
        return self.report.onset_ns - self.clock_error_ns

    def power_downstream(self, tree: Tree) -> float:
        """Superimposed power flows away from the event. It is 0 where it is not measured."""
        both = [phase for phase in range(3) if {phase, phase + 3} <= set(self.slots)]
        if not both or self.sensor.line is None:
            return 0.0
        voltages, currents = self.laplace[:3][both, LOW_POINTS], self.laplace[3:][both, LOW_POINTS]
        sign = 1 if tree.fed_through(self.sensor) == self.sensor.line[1] else -1
        return sign * float((voltages * currents.conj()).real.sum())

    def scaled(self, gains: Floats) -> "Observation":
        return replace(
            self,
            laplace=self.laplace * gains[:, None],
            steady=self.steady * gains,
            noise_rms=self.noise_rms * abs(gains),
            peaks=self.peaks * abs(gains),
            factors=self.factors * gains,
        )

    def without_errors(self, errors: Complexes, nominal_hz: float) -> "Observation":
        """Take out what each channel reads over the truth. A phase error counts as a delay."""
        delays_s = -np.angle(errors) / (2 * np.pi * nominal_hz)
        seen = self.scaled(1 / abs(errors))
        return replace(
            seen,
            laplace=seen.laplace * np.exp(np.outer(delays_s, laplace_grid(nominal_hz))),
            steady=self.steady / errors,
            delays_s=self.delays_s + delays_s,
            learnt_errors=errors,
        )

    def with_currents_from(self, source: SourceImpedance, nominal_hz: float) -> "Observation":
        s = laplace_grid(nominal_hz)
        laplace = source.with_currents(self.laplace.T, s, self.distorted_slots).T
        return replace(self, laplace=laplace, source=source)

    def corrected(self, values: Complexes, s: Complexes) -> Complexes:
        """Other transforms of the channels as they were sent, by point and slot, likewise."""
        values = values[:, list(self.came_from or range(6))] * self.factors
        values *= np.exp(np.outer(s, self.delays_s))
        if self.source:
            rebuilt = self.source.with_currents(values, s, self.distorted_slots)
            values = np.where(s.real[:, None] > 0, rebuilt, values)  # the steady wave was sound
        return values

    @property
    def sent_steady(self) -> Complexes:
        return unpack_complexes(self.report.steady_phasors)

    @property
    def distorted_slots(self) -> list[int]:
        """Those that the gateway marked as clipped or saturated."""
        marked, sent = {*self.report.clipped, *self.report.saturated}, self.came_from or range(6)
        return [slot for slot in self.slots if sent[slot] in marked]

    def with_currents_reversed(self, phases: str) -> "Observation":
        signs = np.array([1.0] * 3 + [-1.0 if phase in phases else 1.0 for phase in "abc"])
        return replace(self.scaled(signs), reversed_phases=phases)

    def relabelled(self, steps: int, *, voltages: bool) -> "Observation":
        """Each current, and each voltage if asked, moved so many phases on from its label."""
        turned = np.roll(range(3), steps)
        came_from = np.concatenate([turned if voltages else range(3), turned + 3])
        return replace(
            self,
            slots=tuple(slot for slot in range(6) if came_from[slot] in self.slots),
            laplace=self.laplace[came_from],
            steady=self.steady[came_from],
            noise_rms=self.noise_rms[came_from],
            peaks=self.peaks[came_from],
            came_from=tuple(came_from.tolist()),
            factors=self.factors[came_from],
            delays_s=self.delays_s[came_from],
        )

    def part(self) -> SensorPart:
        retimed = abs(self.clock_error_ns) > _NOTABLE_CLOCK_ERROR_NS
        error_us = round(self.clock_error_ns / 1e3, 1) if retimed else None
        if self.came_from:
            return SensorPart(self.sensor.id, "relabelled", error_us)
        if self.reversed_phases:
            return SensorPart(self.sensor.id, "reversed", error_us)
        return SensorPart(self.sensor.id, "retimed" if retimed else "used", error_us)


def neutral_is_displaced(observations: list[Observation]) -> bool:
    """Whether all three voltages moved as one, which earthed loads would not have allowed."""
    changes = [seen.laplace[:3, 1] for seen in observations if seen.slots[:3] == (0, 1, 2)]
    together = sum(3 * abs(change.mean()) ** 2 for change in changes)
    apart = sum((abs(change - change.mean()) ** 2).sum() for change in changes)
    return bool(together > _DISPLACED**2 * apart)


def channels_of(observations: list[Observation]) -> Channels:
    return tuple((seen.sensor, seen.slots) for seen in observations)
