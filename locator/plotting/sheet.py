"""All that is shown of one input, and sheets as one HTML file that needs nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import Markup

from locator.plotting.chart import Chart
from locator.plotting.svg import THEME, to_svg

_TEMPLATE = Path(__file__).with_name("report.html")


class Fact(NamedTuple):
    name: str
    value: str
    detail: str = ""


class SheetTable(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Sheet:
    title: str
    subtitle: str
    facts: Sequence[Fact]
    rows: Sequence[Sequence[Chart]]  # the charts of a row stand side by side
    tables: Sequence[SheetTable] = ()
    notes: Sequence[str] = ()


def to_html(sheets: Sequence[Sheet]) -> bytes:
    templates = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    templates.filters["svg"] = to_svg
    template = templates.from_string(_TEMPLATE.read_text("utf-8"))
    page = template.render(sheets=sheets, theme=Markup(THEME.read_text("utf-8")))
    return page.encode(errors="replace")  # a file's name need not be valid Unicode
