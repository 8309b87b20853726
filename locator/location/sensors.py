"""Which reports can be used, and what an answer says of each sensor. Every method shares these."""

from collections.abc import Iterator, Mapping

from msgspec.structs import replace

from locator.feeder.model import Feeder
from locator.feeder.tree import Tree
from locator.location.answer import LocatedEvent, SensorPart
from locator.location.clocks import can_be_timed
from locator.location.observation import Observation
from locator.location.places import past_sensor, upstream, with_notes
from locator.location.sensor_checks import without_bad_channels, without_silent
from locator.location.zone import Zone
from waveform.report import Report
from waveform.signals import THREE_PHASE

_NOTABLE_UNCERTAINTY_NS = 20_000  # under half a degree; less is not worth a note
_BY_WAVEFORM = "its waveform gave the time."
_LONGEST_FILTER_DELAY_US = 2_000  # a smaller offset could be an anti-aliasing filter's delay


def usable_observations(
    feeder: Feeder, tree: Tree, reports: Mapping[str, Report]
) -> list[Observation]:
    sensors = {sensor.id: sensor for sensor in feeder.sensors}
    timed = [Observation.of(sensors[n], r, tree) for n, r in reports.items() if can_be_timed(r)]
    live = [seen for seen in without_bad_channels(timed, tree) if seen.slots]
    return without_silent(live, tree)


def by_one_sensor(answer: LocatedEvent, tree: Tree, seen: Observation) -> LocatedEvent:
    """All that a lone sensor can say: the superimposed power flows away from the event."""
    both = [phase for phase in range(3) if {phase, phase + 3} <= set(seen.slots)]
    if not both or seen.sensor.line is None or not seen.report.triggered:
        return answer
    voltages, currents = seen.laplace[:3][both, :4], seen.laplace[3:][both, :4]
    fed_bus, zone = tree.fed_through(seen.sensor), Zone(tree, [seen.sensor])
    power = (voltages * currents.conj()).real.sum() * (1 if fed_bus == seen.sensor.line[1] else -1)
    if power < 0:
        return past_sensor(answer, zone, fed_bus, has_load=False)
    return upstream(answer, zone, seen.sensor)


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
    if seen.ignored_slots:
        channels = ", ".join(THREE_PHASE[slot].name for slot in seen.ignored_slots)
        yield f"Sensor {name} was used without {channels}: dead, off scale or in the wrong order."
    if seen.came_from:
        moves = [(seen.came_from[slot], slot) for slot in seen.slots]
        pairs = (f"{THREE_PHASE[a].name} is {THREE_PHASE[b].name}" for a, b in moves if a != b)
        yield f"Sensor {name} is on the wrong phases ({', '.join(pairs)}); that was allowed for."
    if seen.reversed_phases:
        phases = ", ".join(seen.reversed_phases)
        yield f"The current of sensor {name} is reversed on {phases}; it was turned round."
    if error_us is not None:
        side = "ahead" if error_us > 0 else "behind"
        what = "clock" if abs(error_us) > _LONGEST_FILTER_DELAY_US else "clock, or the filter,"
        yield f"The {what} of sensor {name} is {_span(error_us)} {side}; {_BY_WAVEFORM}"
    elif clock.state == "unsynchronised":
        yield f"The clock of sensor {name} is unsynchronised; {_BY_WAVEFORM}"
    elif clock.uncertainty_ns > _NOTABLE_UNCERTAINTY_NS:
        margin = _span(clock.uncertainty_ns / 1e3)
        yield f"The clock of sensor {name} may be {margin} off; the answer allows for that."


def _span(microseconds: float) -> str:
    if abs(microseconds) >= 1e6:
        return f"{abs(microseconds) / 1e6:,.3f} s"
    return f"{abs(microseconds) / 1e3:.2f} ms"
