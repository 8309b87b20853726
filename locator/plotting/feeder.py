"""The feeder with its sensors, and an event marked on it."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from locator.feeder.model import Feeder, Line
from locator.feeder.tree import Tree
from locator.location.answer import FeederState, LocatedEvent, Place
from locator.location.description import describe_place, describe_spot, metres_in, place_name
from locator.plotting.axes import Axis, bare_axis, linear_axis
from locator.plotting.chart import Chart, Dot, Mark, Polyline, Text
from locator.plotting.layout import FeederLayout, Point

_MOST_NAMED_BUSES = 45  # more names would overlap
_MOST_DOTTED_BUSES = 150  # more dots would hide the lines
_MOST_GLOWS = 40  # the likeliest candidates; the rest add size and show little
_MOST_POLES = 120  # more would merge into a line


def feeder_map(feeder: Feeder, event: LocatedEvent, corrected: str | None = None) -> Chart:
    """`corrected` is the place that an operator gave instead of the locator's."""
    description = f"Feeder {feeder.name} and its sensors. The event: {describe_place(event)}."
    if not feeder.branches:
        return Chart("Feeder", description, *_by_distance(feeder, event, corrected), shape="strip")
    layout = FeederLayout(feeder)
    side_of = event.upstream_of or (None if event.places else event.beyond)
    edge = next((sensor.bus for sensor in feeder.sensors if sensor.id == side_of), None)
    x, y = np.array(list(layout.points.values())).T
    marks = [
        Polyline(*layout.wires(layout.points), "faint"),
        *_switches(layout, feeder, event.feeder_state),
        *_likely_region(layout, event),
        *_buses(layout, hidden={edge or event.bus, layout.tree.source}),
        *_sensors(layout, feeder, event),
        *_answer(layout, event, edge),
    ]
    if corrected is not None and corrected in layout.points:
        marks += _correction(*layout.points[corrected], corrected)
    height, width = float(np.ptp(y)), float(np.ptp(x))
    to_scale = layout.is_to_scale and width < 3 * height
    return Chart(
        "Feeder",
        description,
        bare_axis(x, margin=0.02, least_span=height if to_scale else 0),
        bare_axis(y, margin=0.05, least_span=0 if layout.is_to_scale else 2),
        marks,
        shape="strip" if not height else "low" if len(set(y)) < 6 else "tall",
        to_scale=to_scale,
    )


def _likely_region(layout: FeederLayout, event: LocatedEvent) -> Iterator[Mark]:
    known = [candidate for candidate in event.candidates if candidate.bus in layout.points]
    buses = {candidate.bus for candidate in known}
    stretches = [part for place in event.places for part in _stretch(layout, place, buses)]
    if stretches:
        yield Polyline(*_apart(stretches), "alert", "Stretch to patrol", "bold")
    else:
        between = (bus for bus in buses if layout.tree.parent.get(bus) in buses)
        yield Polyline(*layout.wires(between), "alert")
    for candidate in known[:_MOST_GLOWS]:
        radius = 7 + 15 * math.sqrt(candidate.probability)
        hint = f"Bus {candidate.bus}: {candidate.probability:.0%}"
        yield Dot(*layout.points[candidate.bus], "alert", "Likely place", "glow", radius, hint)


def _stretch(layout: FeederLayout, place: Place, likely: set[str]) -> Iterator[list[Point]]:
    """The parts of lines within a place's interval. At a fork it goes on to the likely buses."""
    tree = layout.tree
    if not (place.line and place.interval_m and _is_branch(tree, *place.line)):
        return
    fed = place.line[tree.parent.get(place.line[1]) == place.line[0]]
    route, onward = [*tree.towards_source(fed)][-2::-1], [fed]
    for bus in onward:
        children = tree.children[bus]
        onward += [child for child in children if len(children) == 1 or child in likely]
    reached_m = {tree.source: 0.0}
    for bus in route + onward[1:]:
        branch, start_m = tree.feeding[bus], reached_m[tree.parent[bus]]
        length_m = branch.length_m if isinstance(branch, Line) else None
        reached_m[bus] = start_m + (length_m or 0.0)
        if length_m:
            first, last = np.clip((np.array(place.interval_m) - start_m) / length_m, 0, 1)
            if first < last:
                yield layout.part(tree.parent[bus], bus, first, last)


def _apart(parts: Iterable[list[Point]]) -> tuple[list[float], list[float]]:
    points = [point for part in parts for point in (*part, (math.nan, math.nan))]
    return [x for x, _ in points], [y for _, y in points]


def _switches(layout: FeederLayout, feeder: Feeder, state: FeederState) -> Iterator[Mark]:
    """The lines that are usually open, and whatever the event shows to have moved."""
    if spare := [layout.part(*line.ends, 0, 1) for line in feeder.open_lines]:
        yield Polyline(*_apart(spare), "faint", "Usually open", "dashed")
    moved = (
        *((ends, "switch open") for ends in state.opened),
        *((ends, "switch closed") for ends in state.closed),
        *(((bus, bus), "tie closed") for bus in state.ties_closed),
        *(((bus, bus), "bank off") for bus in state.banks_off),
    )
    for ends, words in moved:
        if layout.points.keys() >= set(ends):  # the file may have changed since the answer
            point = layout.along(*ends, 0.5)
            yield Dot(*point, "caution", "Not as usual", "ring", 7, words)
            yield Text(*point, words, "caution", "below")


def _buses(layout: FeederLayout, hidden: set[str | None]) -> Iterator[Mark]:
    if len(layout.points) <= _MOST_DOTTED_BUSES:
        for bus, point in layout.points.items():
            yield Dot(*point, "faint", radius=3, hint=f"Bus {bus}")
            if len(layout.points) <= _MOST_NAMED_BUSES and bus not in hidden and len(bus) <= 6:
                yield Text(*point, bus, "faint", layout.free_side(bus), minor=True)
    source = layout.tree.source
    yield Dot(*layout.points[source], "ink", "Source", "ring", 9, f"Source: bus {source}")


def _sensors(layout: FeederLayout, feeder: Feeder, event: LocatedEvent) -> Iterator[Mark]:
    for sensor in feeder.sensors:
        yield from _sensor(*layout.points[str(sensor.bus)], sensor.id, event)


def _sensor(x: float, y: float, sensor: str, event: LocatedEvent) -> list[Mark]:
    hint, words = f"Sensor {sensor}", sensor if len(sensor) <= 16 else f"{sensor[:15]}…"
    if any(part.id == sensor and part.use in ("missing", "left_out") for part in event.sensors):
        return [
            Dot(x, y, "caution", "Sensor, not used", "square", 5.5, hint),
            Text(x, y, words, "caution", "below"),
        ]
    return [
        Dot(x, y, "accent", "Sensor", "square", 5.5, hint),
        Text(x, y, words, "accent", "below"),
    ]


def _answer(layout: FeederLayout, event: LocatedEvent, edge: str | None) -> Iterator[Mark]:
    """`edge` is the bus of the sensor that the event lies beyond, or upstream of."""
    if edge:
        point = layout.points[edge]
        yield Dot(*point, "alert", "Likely place", "glow", 22)
        yield Text(*point, "upstream" if event.upstream_of else "here or beyond", "alert")
        return
    if event.bus is None or event.bus not in layout.points:
        return
    point = layout.points[event.bus]
    if event.line and event.fraction is not None and layout.points.keys() >= set(event.line):
        point = layout.along(*event.line, event.fraction)
    yield Dot(*point, "alert", "Best estimate", radius=6, hint=describe_place(event))
    words = f"bus {event.bus}" if event.distance_m is None else f"{event.distance_m:,.0f} m"
    yield Text(*point, words, "alert")


def _is_branch(tree: Tree, start: str, end: str) -> bool:
    return tree.parent.get(end) == start or tree.parent.get(start) == end


def _correction(x: float, y: float, place: str) -> list[Mark]:
    return [
        Dot(x, y, "good", "Operator's place", "ring", 7, describe_spot(place)),
        Text(x, y, describe_spot(place), "good", "below"),
    ]


def _by_distance(
    feeder: Feeder, event: LocatedEvent, corrected: str | None
) -> tuple[Axis, Axis, list[Mark]]:
    """A feeder with no impedance model is drawn as one straight line, in metres."""
    sites = {sensor.id: sensor.distance_m or 0.0 for sensor in feeder.sensors}
    first_m, last_m = min(sites.values(), default=0.0), max(sites.values(), default=0.0)
    outside_m = 0.08 * (last_m - first_m) or 100.0
    marks: list[Mark] = [Polyline([first_m, last_m], [0, 0], "faint")]
    if feeder.pole_spacing_m and last_m - first_m <= _MOST_POLES * feeder.pole_spacing_m:
        poles_m = np.arange(first_m, last_m, feeder.pole_spacing_m).tolist()
        marks += [Dot(pole_m, 0, "faint", "Pole", radius=2) for pole_m in poles_m]
    for sensor, site_m in sites.items():
        marks += _sensor(site_m, 0, sensor, event)
    if (edge := event.beyond or event.upstream_of) in sites:
        ends_m = [sites[edge], sites[edge] + (outside_m if event.beyond else -outside_m)]
        marks.insert(1, Polyline(ends_m, [0, 0], "alert", "Somewhere this way", "bold"))
    elif event.distance_m is None and event.section and sites.keys() >= set(event.section):
        ends_m = [sites[sensor] for sensor in event.section]
        marks.insert(1, Polyline(ends_m, [0, 0], "alert", "Somewhere in this section", "bold"))
    elif event.distance_m is not None:
        words = describe_spot(place_name(event, feeder))
        if event.interval_m:
            marks.insert(1, Polyline(event.interval_m, [0, 0], "alert", "95% interval", "bold"))
        marks += [
            Dot(event.distance_m, 0, "alert", shape="glow", radius=16),
            Dot(event.distance_m, 0, "alert", "Best estimate", radius=6),
            Text(event.distance_m, 0, words, "alert"),
        ]
    if corrected and (corrected_m := metres_in(corrected)) is not None:
        marks += _correction(corrected_m, 0, corrected)
    reached_m = [mark.x for mark in marks]
    return linear_axis("metres", *reached_m, margin=0.03), Axis("", -1, 1), marks
