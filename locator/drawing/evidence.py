"""The charts that show why an answer is what it is."""

from collections.abc import Mapping
from typing import NamedTuple

from locator.drawing.chart import Chart
from locator.drawing.curves import lissajous_chart, modes_chart
from locator.drawing.residuals import residual_chart
from locator.feeder.model import Feeder
from locator.location.answer import LocatedEvent
from waveform.report import Report


class Evidence(NamedTuple):
    residuals: Chart | None
    lissajous: Chart | None
    modes: Chart | None


def evidence_charts(feeder: Feeder, event: LocatedEvent, reports: Mapping[str, Report]) -> Evidence:
    head_first = {part.id: reports[part.id] for part in event.sensors if part.id in reports}
    return Evidence(
        residual_chart(feeder, event), lissajous_chart(head_first), modes_chart(head_first)
    )
