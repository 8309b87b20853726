"""The charts that support an answer: the residual along the feeder, and the reports' curves."""

import math
from collections.abc import Mapping
from dataclasses import replace

from locator.feeder.model import Feeder, Line
from locator.feeder.tree import Tree
from locator.location.answer import LocatedEvent
from locator.plotting.axes import linear_axis, log_axis
from locator.plotting.chart import Chart, Dot, Mark, Polyline, Text, Tone
from locator.plotting.curves import current_profile, lissajous_chart, modes_chart
from waveform.report import Report

_MOST_DOTTED_BUSES = 150  # more dots would hide the curve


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
    marks: list[Mark] = [Polyline(*trace(others), "faint", "Other branches")] if others else []
    marks.append(Polyline(*trace(sorted(through)), "accent", "Path through the event"))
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


def evidence_charts(
    feeder: Feeder, event: LocatedEvent, reports: Mapping[str, Report]
) -> list[Chart]:
    """Those that this answer and these reports allow."""
    head_first = {part.id: reports[part.id] for part in event.sensors if part.id in reports}
    charts = (
        residual_chart(feeder, event) if feeder.branches else current_profile(feeder, head_first),
        lissajous_chart(head_first),
        modes_chart(head_first),
    )
    return [replace(chart, captioned=True) for chart in charts if chart]
