"""The charts that show why an answer is what it is."""

from collections.abc import Mapping
from dataclasses import replace

from locator.drawing.chart import Chart
from locator.drawing.curves import current_profile, lissajous_chart, modes_chart
from locator.drawing.residuals import residual_chart
from locator.feeder.model import Feeder
from locator.location.answer import LocatedEvent
from waveform.report import Report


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
