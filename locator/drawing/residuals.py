"""How badly an event at each bus would fit the reports, along the feeder."""

import math

from locator.drawing.axes import linear_axis, log_axis
from locator.drawing.chart import Chart, Dot, Mark, Text, Tone, Trace
from locator.feeder.model import Feeder, Line
from locator.feeder.tree import Tree
from locator.location.answer import LocatedEvent

_MOST_DOTTED_BUSES = 150


def residual_chart(feeder: Feeder, event: LocatedEvent) -> Chart | None:
    """None where the answer has no residuals, or the feeder's file has since lost their buses."""
    if not event.detail:
        return None
    tree = Tree(feeder)
    residuals = {bus: value for bus, value in event.detail.residuals.items() if bus in tree.phases}
    if len(residuals) < 2:
        return None
    label, distances = _distances(tree)
    best = event.bus if event.bus in residuals else min(residuals, key=residuals.__getitem__)

    def trace(buses: list[str]) -> tuple[list[float], list[float]]:
        ends = [end for bus in buses if bus in tree.parent for end in (tree.parent[bus], bus, "")]
        x = [distances.get(end, math.nan) for end in ends]
        return x, [residuals.get(end, math.nan) for end in ends]

    through = {*tree.towards_source(best), *tree.towards_source(tree.below(best)[-1])}
    others = [bus for bus in tree.buses if bus not in through]
    marks: list[Mark] = [Trace(*trace(others), "faint", "Other branches")] if others else []
    marks.append(Trace(*trace(sorted(through)), "accent", "Path through the event"))
    if len(residuals) <= _MOST_DOTTED_BUSES:
        for bus, value in residuals.items():
            tone: Tone = "accent" if bus in through else "faint"
            marks.append(Dot(distances[bus], value, tone, radius=3, hint=f"Bus {bus}: {value:g}"))
    marks += [
        Dot(distances[best], residuals[best], "alert", radius=5),
        Text(distances[best], residuals[best], f"bus {best}", "alert", "below"),
    ]
    values = list(residuals.values())
    return Chart(
        "Residual along the feeder",
        "A deep, narrow dip means a sure place.",
        linear_axis(
            label, list(distances.values()), margin=0.02, least_span=4 * ("km" not in label)
        ),
        log_axis("misfit", values, min(values) * (min(values) / (max(values) or 1)) ** 0.1),
        marks,
    )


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
