"""The feeder with an event on it, and the residual along it."""

import math
from collections.abc import Iterator

import numpy as np

from locator.describing import describe_place, describe_spot, metres_in
from locator.drawing.axes import Axis, bare_axis, linear_axis, log_axis
from locator.drawing.chart import Area, Chart, Dot, Text, Trace
from locator.drawing.layout import FeederLayout
from locator.feeder.model import Feeder, Line
from locator.feeder.tree import Tree
from locator.location.answer import LocatedEvent

_MOST_NAMED_BUSES = 45
_MOST_DOTTED_BUSES = 150
_MOST_GLOWS = 40
_MOST_POLES = 120

_Mark = Area | Trace | Dot | Text


def feeder_map(feeder: Feeder, event: LocatedEvent, corrected: str | None = None) -> Chart:
    """`corrected` is the place that an operator gave instead of the locator's."""
    description = f"Feeder {feeder.name} and its sensors. The event: {describe_place(event)}."
    if not feeder.branches:
        return Chart("Feeder", description, *_by_distance(feeder, event, corrected), shape="strip")
    layout = FeederLayout(feeder)
    x, y = np.array(list(layout.points.values())).T
    marks = [
        Trace(*layout.wires(layout.points), "faint"),
        *_likely_region(layout, event),
        *_buses(layout, hidden={event.bus, corrected}),
        *_sensors(layout, feeder, event),
        *_answer(layout, event),
    ]
    if corrected is not None and corrected in layout.points:
        marks += _correction(*layout.points[corrected], corrected)
    height, width = float(np.ptp(y)), float(np.ptp(x))
    to_scale = layout.is_to_scale and width < 3 * height
    return Chart(
        "Feeder",
        description,
        bare_axis(x, margin=0.02, least_span=height if to_scale else 0),
        bare_axis(y, margin=0.05),
        marks,
        shape="strip" if not height else "plain" if len(set(y)) < 8 else "tall",
        to_scale=to_scale,
    )


def residual_chart(feeder: Feeder, event: LocatedEvent) -> Chart | None:
    """None where the answer has no residuals, or the feeder's file has since lost their buses."""
    if not (feeder.branches and event.detail):
        return None
    tree = Tree(feeder)
    residuals = {bus: value for bus, value in event.detail.residuals.items() if bus in tree.phases}
    if len(residuals) < 2:
        return None
    label, distances = _distances(tree)
    best = event.bus if event.bus in residuals else min(residuals, key=residuals.__getitem__)

    def trace(buses: list[str]) -> tuple[list[float], list[float]]:
        ends = [end for bus in buses if bus in tree.parent for end in (tree.parent[bus], bus, "")]
        return [distances.get(e, math.nan) for e in ends], [
            residuals.get(e, math.nan) for e in ends
        ]

    through = {*tree.towards_source(best), *tree.towards_source(tree.below(best)[-1])}
    others = [bus for bus in tree.buses if bus not in through]
    marks: list[_Mark] = [Trace(*trace(others), "faint", "Other branches")] if others else []
    marks.append(Trace(*trace(sorted(through)), "accent", "Path through the event"))
    if len(residuals) <= _MOST_DOTTED_BUSES:
        for bus, value in residuals.items():
            hint = f"Bus {bus}: {value:g}"
            marks.append(
                Dot(
                    distances[bus],
                    value,
                    "accent" if bus in through else "faint",
                    radius=3,
                    hint=hint,
                )
            )
    marks += [
        Dot(distances[best], residuals[best], "alert", radius=5),
        Text(distances[best], residuals[best], f"bus {best}", "alert", "below"),
    ]
    values = list(residuals.values())
    return Chart(
        "Residual along the feeder",
        f"How badly an event at each bus would fit the sensors' reports. Bus {best} is the answer.",
        linear_axis(
            label, list(distances.values()), margin=0.02, least_span=4 * ("km" not in label)
        ),
        log_axis("misfit", values, min(values) * (min(values) / (max(values) or 1)) ** 0.1),
        marks,
    )


def _likely_region(layout: FeederLayout, event: LocatedEvent) -> Iterator[_Mark]:
    known = [candidate for candidate in event.candidates if candidate.bus in layout.points]
    buses = {candidate.bus for candidate in known}
    yield Trace(*layout.wires(b for b in buses if layout.tree.parent.get(b) in buses), "alert")
    for candidate in known[:_MOST_GLOWS]:
        radius = 7 + 15 * math.sqrt(candidate.probability)
        hint = f"Bus {candidate.bus}: {candidate.probability:.0%}"
        yield Dot(*layout.points[candidate.bus], "alert", "Likely buses", "glow", radius, hint)


def _buses(layout: FeederLayout, hidden: set[str | None]) -> Iterator[_Mark]:
    if len(layout.points) <= _MOST_DOTTED_BUSES:
        for bus, point in layout.points.items():
            yield Dot(*point, "faint", radius=3, hint=f"Bus {bus}")
            if len(layout.points) <= _MOST_NAMED_BUSES and bus not in hidden and len(bus) <= 6:
                yield Text(*point, bus, "faint", minor=True)
    source = layout.tree.source
    yield Dot(*layout.points[source], "ink", "Source", "ring", 9, f"Source: bus {source}")


def _sensors(layout: FeederLayout, feeder: Feeder, event: LocatedEvent) -> Iterator[_Mark]:
    for sensor in feeder.sensors:
        yield from _sensor(*layout.points[str(sensor.bus)], sensor.id, event)


def _sensor(x: float, y: float, sensor: str, event: LocatedEvent) -> list[_Mark]:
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


def _answer(layout: FeederLayout, event: LocatedEvent) -> Iterator[_Mark]:
    if event.bus is None or event.bus not in layout.points:
        return
    point = layout.points[event.bus]
    if event.beyond or event.upstream_of:
        yield Text(*point, "upstream" if event.upstream_of else "beyond here", "alert")
        return
    if event.line and event.fraction is not None and _is_branch(layout.tree, *event.line):
        point = layout.along(*event.line, event.fraction)
    yield Dot(*point, "alert", "Best estimate", radius=6, hint=describe_place(event))
    yield Text(*point, f"bus {event.bus}", "alert")


def _is_branch(tree: Tree, start: str, end: str) -> bool:
    return tree.parent.get(end) == start or tree.parent.get(start) == end


def _correction(x: float, y: float, place: str) -> list[_Mark]:
    return [
        Dot(x, y, "good", "Operator's place", "ring", 7, describe_spot(place)),
        Text(x, y, describe_spot(place), "good", "below"),
    ]


def _by_distance(
    feeder: Feeder, event: LocatedEvent, corrected: str | None
) -> tuple[Axis, Axis, list[_Mark]]:
    """A feeder with no lines is one straight line, in the sensors' metres."""
    sites = {sensor.id: sensor.distance_m or 0.0 for sensor in feeder.sensors}
    first_m, last_m = min(sites.values(), default=0.0), max(sites.values(), default=0.0)
    outside_m = 0.08 * (last_m - first_m) or 100.0
    marks: list[_Mark] = [Trace([first_m, last_m], [0, 0], "faint")]
    if feeder.pole_spacing_m and last_m - first_m <= _MOST_POLES * feeder.pole_spacing_m:
        poles_m = np.arange(first_m, last_m, feeder.pole_spacing_m).tolist()
        marks += [Dot(pole_m, 0, "faint", "Pole", radius=2) for pole_m in poles_m]
    for sensor, site_m in sites.items():
        marks += _sensor(site_m, 0, sensor, event)
    if (edge := event.beyond or event.upstream_of) in sites:
        ends_m = [sites[edge], sites[edge] + (outside_m if event.beyond else -outside_m)]
        marks.insert(1, Trace(ends_m, [0, 0], "alert", "Somewhere this way", "bold"))
    elif event.distance_m is not None:
        marks += [
            Dot(event.distance_m, 0, "alert", shape="glow", radius=16),
            Dot(event.distance_m, 0, "alert", "Best estimate", radius=6),
            Text(event.distance_m, 0, f"{event.distance_m:,.0f} m", "alert"),
        ]
    if corrected and (corrected_m := metres_in(corrected)) is not None:
        marks += _correction(corrected_m, 0, corrected)
    reached_m = [mark.x for mark in marks]
    return linear_axis("metres", *reached_m, margin=0.03), Axis("", -1, 1), marks


def _distances(tree: Tree) -> tuple[str, dict[str, float]]:
    """From the source to each bus: in km where all lengths are known, or else in branches."""
    lengths_m = {
        bus: branch.length_m if isinstance(branch, Line) else 0.0
        for bus, branch in tree.feeding.items()
    }
    is_measured = None not in lengths_m.values() and any(lengths_m.values())
    distances = {tree.source: 0.0}
    for bus in tree.buses[1:]:
        step = (lengths_m[bus] or 0.0) / 1e3 if is_measured else 1.0
        distances[bus] = distances[tree.parent[bus]] + step
    return f"{'km' if is_measured else 'branches'} from the source", distances
