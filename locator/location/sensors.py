"""Which reports can be used, and what an answer says of each sensor. Every method shares these."""

from collections.abc import Iterator, Mapping

from msgspec.structs import replace

from locator.feeder.model import Feeder
from locator.feeder.tree import Tree
from locator.location.answer import LocatedEvent, SensorPart
from locator.location.clocks import can_be_timed
from locator.location.observation import Observation
from locator.location.places import with_notes
from waveform.report import Report

_NOTABLE_UNCERTAINTY_NS = 20_000


def usable_observations(
    feeder: Feeder, tree: Tree, reports: Mapping[str, Report]
) -> list[Observation]:
    sensors = {sensor.id: sensor for sensor in feeder.sensors}
    observations = (Observation.of(sensors[name], report, tree) for name, report in reports.items())
    return [seen for seen in observations if seen.slots and can_be_timed(seen.report)]


def with_sensor_parts(
    answer: LocatedEvent, reports: Mapping[str, Report], used: list[Observation]
) -> LocatedEvent:
    """Record what became of each report, with a note on any that was not simply used."""
    parts = {name: SensorPart(name, "left_out") for name in reports}
    parts |= {seen.sensor.id: seen.part() for seen in used}
    answer = replace(answer, sensors=tuple(parts.get(part.id, part) for part in answer.sensors))
    missing = [part.id for part in answer.sensors if part.use == "missing"]
    notes = [f"No report came from {', '.join(missing)}."] if missing else []
    notes += [_why_left_out(name, reports[name]) for name in parts if parts[name].use == "left_out"]
    return with_notes(answer, *notes, *(note for seen in used for note in _remarks(seen)))


def _why_left_out(name: str, report: Report) -> str:
    if not can_be_timed(report):
        return f"Sensor {name} was left out: it did not trigger, and its clock cannot be trusted."
    return f"Sensor {name} was left out: it is at odds with the others. Check its wiring and clock."


def _remarks(seen: Observation) -> Iterator[str]:
    name, clock, error_us = seen.sensor.id, seen.report.clock, seen.part().clock_error_us
    if seen.reversed_phases:
        phases = ", ".join(seen.reversed_phases)
        yield f"The current of sensor {name} is reversed on {phases}; it was turned round."
    if error_us is not None:
        side = "ahead" if error_us > 0 else "behind"
        yield f"The clock of sensor {name} is {_span(error_us)} {side}; its waveform gave the time."
    elif clock.state == "unsynchronised":
        yield f"The clock of sensor {name} is unsynchronised; its waveform gave the time."
    elif clock.uncertainty_ns > _NOTABLE_UNCERTAINTY_NS:
        doubt = _span(clock.uncertainty_ns / 1e3)
        yield f"The clock of sensor {name} may be {doubt} off; the answer allows for that."


def _span(microseconds: float) -> str:
    if abs(microseconds) >= 1e6:
        return f"{abs(microseconds) / 1e6:,.3f} s"
    return f"{abs(microseconds) / 1e3:.2f} ms"
