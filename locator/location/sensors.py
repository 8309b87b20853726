"""Which reports can be used, and what an answer says of each sensor. Every method shares these."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from locator.feeder.model import Feeder, Sensor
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
_NOTABLE_RATIO, _NOTABLE_ANGLE_DEG = 0.01, 1.0  # more than a class 1 transformer may have
_FED_ELSEWHERE = "Sensor {} did not see the event, as another feeder seems to supply it."
_LEARNT_ERRORS = "Other events showed errors in sensor {} ({}); they were allowed for."
_BY_WAVEFORM = "its waveform gave the time."
_LONGEST_FILTER_DELAY_US = 2_000  # a smaller offset could be an anti-aliasing filter's delay


def live_observations(
    feeder: Feeder, tree: Tree, reports: Mapping[str, Report]
) -> list[Observation]:
    """Of the reports that can be timed, with their sound channels."""
    sensors = {sensor.id: sensor for sensor in feeder.sensors}
    timed = [Observation.of(sensors[n], r, tree) for n, r in reports.items() if can_be_timed(r)]
    return [seen for seen in without_bad_channels(timed, tree) if seen.slots]


def usable_observations(
    feeder: Feeder, tree: Tree, reports: Mapping[str, Report]
) -> list[Observation]:
    return without_silent(live_observations(feeder, tree, reports), tree)


def by_one_sensor(answer: LocatedEvent, tree: Tree, seen: Observation) -> LocatedEvent:
    """The side of a lone sensor on which the event lies."""
    power = seen.power_downstream(tree)
    if not power or not seen.report.triggered:
        return answer
    zone = Zone(tree, [seen.sensor])
    if power < 0:
        return past_sensor(answer, zone, tree.fed_through(seen.sensor), has_load=False)
    return upstream(answer, zone, seen.sensor)


def with_sensor_parts(
    answer: LocatedEvent,
    reports: Mapping[str, Report],
    used: list[Observation],
    fed_elsewhere: Sequence[Sensor] = (),
) -> LocatedEvent:
    """Record what became of each report, with a note on any that was not simply used."""
    parts = {name: SensorPart(name, "left_out") for name in reports}
    parts |= {seen.sensor.id: seen.part() for seen in used}
    answer = replace(answer, sensors=tuple(parts.get(part.id, part) for part in answer.sensors))
    missing = [part.id for part in answer.sensors if part.use == "missing"]
    notes = [f"No report came from {', '.join(missing)}."] if missing else []
    cut_off = [sensor.id for sensor in fed_elsewhere]
    notes += [
        _FED_ELSEWHERE.format(name) if name in cut_off else _why_left_out(name, reports[name])
        for name, part in parts.items()
        if part.use == "left_out"
    ]
    return with_notes(answer, *notes, *(note for seen in used for note in _remarks(seen)))


def _why_left_out(name: str, report: Report) -> str:
    if not can_be_timed(report):
        return f"Sensor {name} was left out: it did not trigger, and its clock cannot be trusted."
    return f"Sensor {name} was left out: it is at odds with the others. Check its wiring and clock."


def _remarks(seen: Observation) -> Iterator[str]:
    name, clock, error_us = seen.sensor.id, seen.report.clock, seen.part().clock_error_us
    if seen.ignored_slots:
        channels = _names(seen.ignored_slots)
        yield f"Sensor {name} was used without {channels}: dead, off scale or in the wrong order."
    yield from _on_distortion(seen)
    yield from _on_learnt_errors(seen)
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


def _on_distortion(seen: Observation) -> Iterator[str]:
    name, report = seen.sensor.id, seen.report
    what = [f"{_names(report.clipped)} clipped"] if report.clipped else []
    what += [f"the CT of {_names(report.saturated)} saturated"] if report.saturated else []
    if what:
        remedy = "its voltage gave the current" if seen.source else "the rest was used"
        yield f"At sensor {name} {' and '.join(what)}; {remedy}."


def _on_learnt_errors(seen: Observation) -> Iterator[str]:
    ratios, angles_deg = abs(seen.learnt_errors) - 1, np.angle(seen.learnt_errors, deg=True)
    notable = (abs(ratios) > _NOTABLE_RATIO) | (abs(angles_deg) > _NOTABLE_ANGLE_DEG)
    if errors := [
        f"{THREE_PHASE[slot].name} {ratios[slot]:+.1%} {angles_deg[slot]:+.1f}°"
        for slot in np.flatnonzero(notable)
    ]:
        yield _LEARNT_ERRORS.format(seen.sensor.id, ", ".join(errors))


def _names(slots: Sequence[int]) -> str:
    return ", ".join(THREE_PHASE[slot].name for slot in slots)


def _span(microseconds: float) -> str:
    if abs(microseconds) >= 1e6:
        return f"{abs(microseconds) / 1e6:,.3f} s"
    return f"{abs(microseconds) / 1e3:.2f} ms"
