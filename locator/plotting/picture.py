"""Sheets as one PNG or SVG, each below the one before. Lengths are in inches."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any, Literal

from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D, BboxTransformTo, ScaledTranslation

from locator.plotting.chart import Chart
from locator.plotting.painting import COLOURS, paint, printable
from locator.plotting.sheet import Sheet, SheetTable

_WIDTH, _MARGIN, _LINE, _SMALL_LINE = 12.0, 0.4, 0.22, 0.18
_INNER = _WIDTH - 2 * _MARGIN
_HEIGHTS = {"strip": 0.45, "low": 1.5, "plain": 2.1, "tall": 3.6}
_DOTS_PER_INCH = 110  # 1,320 pixels across: legible, and still a small file
_MOST_ROWS = 12  # a picture cannot scroll; the HTML report lists the rest
_LETTERS_PER_INCH = 14  # of the plain font
_STYLE = {
    "font.size": 8.5,
    "text.parse_math": False,  # a dollar sign in a name is a dollar sign
    "svg.fonttype": "none",
    "svg.hashsalt": "wavegate",
    **dict.fromkeys(
        ["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], COLOURS["soft"]
    ),
}


def to_picture(sheets: Sequence[Sheet], form: Literal["png", "svg"]) -> bytes:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box
        page = _Page()
        for sheet in sheets:
            page.add(sheet)
        file = io.BytesIO()
        page.finish().savefig(file, format=form, dpi=_DOTS_PER_INCH, metadata={"Date": None})
    return file.getvalue()


class _Page:
    """It is written from the top down, and cut to length at the end."""

    def __init__(self) -> None:
        self._figure = Figure()
        top_left = ScaledTranslation(0, 1, BboxTransformTo(self._figure.bbox))
        self._from_top = Affine2D().scale(1, -1) + self._figure.dpi_scale_trans + top_left
        self._depth = 0.0
        self._charts: list[tuple[Chart, float, float, float, float]] = []

    def add(self, sheet: Sheet) -> None:
        if self._depth:
            self._rule(COLOURS["ink"])
        self._depth += 0.5
        self._write(_MARGIN, _shortened(sheet.title, _INNER * 0.55), size=14, bold=True)
        self._depth += _LINE
        self._write(_MARGIN, sheet.subtitle)
        self._depth += 0.4
        self._add_facts(sheet)
        for note in sheet.notes[:_MOST_ROWS]:
            for line in textwrap.wrap(note, int(_INNER * _LETTERS_PER_INCH), max_lines=3):
                self._depth += _LINE
                self._write(_MARGIN, line)
        self._depth += 0.2
        self._rule(COLOURS["rule"])
        for row in sheet.rows:
            self._add_charts(row)
        for table in sheet.tables:
            self._add_table(table)
        self._depth += 0.3

    def finish(self) -> Figure:
        self._figure.set_size_inches(_WIDTH, self._depth)
        for chart, left, bottom, width, height in self._charts:
            box = left / _WIDTH, 1 - bottom / self._depth, width / _WIDTH, height / self._depth
            paint(
                chart,
                self._figure.add_axes(box),
                _foot(chart) / height,
                _legend_columns(chart, width),
            )
        return self._figure

    def _add_facts(self, sheet: Sheet) -> None:
        top, width = self._depth, _INNER / max(4, len(sheet.facts))
        letters, bottom = int(width * _LETTERS_PER_INCH), top
        for column, fact in enumerate(sheet.facts):
            left, self._depth = _MARGIN + column * width, top
            self._write(left, fact.name)
            self._depth += 0.27
            self._write(left, _shortened(fact.value, width * 0.62), size=12.5, bold=True)
            for line in textwrap.wrap(fact.detail, letters, max_lines=3):
                self._depth += 0.2
                self._write(left, line)
            bottom = max(bottom, self._depth)
        self._depth = bottom + 0.1

    def _add_charts(self, row: Sequence[Chart]) -> None:
        width = _INNER / len(row)
        height = max(min(width * c.aspect, 3.6) if c.to_scale else _HEIGHTS[c.shape] for c in row)
        top = self._depth + 0.35
        letters = int(width * _LETTERS_PER_INCH)
        captions = [textwrap.wrap(c.description * c.captioned, letters, max_lines=2) for c in row]
        bottom = top + 0.35 + _SMALL_LINE * max(map(len, captions)) + height
        feet = []
        for column, (chart, caption) in enumerate(zip(row, captions, strict=True)):
            left, inset = _MARGIN + column * width, 0.55 if chart.y.ticks else 0.15
            self._depth = top
            self._write(left, _shortened(chart.title, width * 0.75), size=10, bold=True)
            for line in caption:
                self._depth += _SMALL_LINE
                self._write(left, line)
            self._charts.append((chart, left + inset, bottom, width - inset - 0.2, height))
            lines = math.ceil(len(chart.legend) / _legend_columns(chart, width - inset - 0.2))
            feet.append(_foot(chart) + _SMALL_LINE * lines)
        self._depth = bottom + max(feet)

    def _add_table(self, table: SheetTable) -> None:
        rows = [table.columns, *table.rows[:_MOST_ROWS]]
        letters = [min(30, max(map(len, cells))) + 3 for cells in zip(*rows, strict=True)]
        self._depth += 0.2
        for number, row in enumerate(rows):
            self._depth += _LINE
            left = _MARGIN
            for cell, share in zip(row, letters, strict=True):
                width = _INNER * share / sum(letters)
                self._write(left, _shortened(cell, width), bold=not number)
                left += width
        if more := len(table.rows[_MOST_ROWS:]):
            self._depth += _LINE
            self._write(_MARGIN, f"and {more:,} more, which an HTML report lists")

    def _write(
        self, left: float, words: str, size: float | None = None, bold: bool = False
    ) -> None:
        look: dict[str, Any] = {"weight": "bold", "color": COLOURS["ink"]} if bold else {}
        self._figure.text(
            left, self._depth, printable(words), transform=self._from_top, size=size, **look
        )

    def _rule(self, colour: str) -> None:
        ends = (_MARGIN, _WIDTH - _MARGIN), (self._depth, self._depth)
        self._figure.add_artist(Line2D(*ends, lw=0.8, color=colour, transform=self._from_top))


def _foot(chart: Chart) -> float:
    """From the axes down to the legend."""
    return 0.42 if chart.x.ticks else 0.3


def _legend_columns(chart: Chart, width: float) -> int:
    widths = [0.37 + len(mark.name) / (1.15 * _LETTERS_PER_INCH) for mark in chart.legend]
    return max(1, len(widths) if sum(widths) <= width + 0.4 else int(width / max(widths)))


def _shortened(words: str, width: float) -> str:
    """Both ends are kept, as a path differs from its neighbours at the end."""
    half = int(width * _LETTERS_PER_INCH) // 2
    return words if len(words) <= 2 * half + 1 else f"{words[:half]}…{words[-half:]}"
