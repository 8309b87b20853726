"""A chart as inline SVG, styled by theme.css.

Places are percentages, so the chart fills any width while its words and strokes keep their size.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from markupsafe import Markup

from locator.plotting.chart import Area, Chart, Dot, Polyline, Text
from waveform.arrays import Floats

THEME = Path(__file__).with_name("theme.css")

_GRID = 10_000  # paths are whole numbers on a square this large, which is then stretched
_NEAR_EDGE = 0.04  # share of the width within which centred text would be cut off
_WIDEST_PX, _TALLEST_PX = 1_100, 290  # of a chart that is to scale


def to_svg(chart: Chart) -> Markup:
    """Every word is escaped."""
    paths = (_path(chart, mark) for mark in chart.marks if isinstance(mark, Area | Polyline))
    dots = (_dot(chart, mark) for mark in chart.marks if isinstance(mark, Dot))
    texts = (_text(chart, mark) for mark in chart.marks if isinstance(mark, Text))
    width = min(_WIDEST_PX, _TALLEST_PX / chart.aspect) if chart.to_scale else _WIDEST_PX
    return Markup(
        '<div class="chart {shape} {frame}"><svg role="img" aria-label="{description}"'
        ' width="{width:.0f}" height="{height:.0f}">{axes}'
        '<svg viewBox="0 0 {grid} {grid}" preserveAspectRatio="none">{paths}</svg>'
        "{points}</svg></div>{legend}"
    ).format(
        shape="to-scale" if chart.to_scale else chart.shape,
        frame=f"{'has-x' if chart.x.ticks else ''} {'has-y' if chart.y.ticks else ''}",
        description=chart.description,
        width=width,
        height=width * chart.aspect if chart.to_scale else _TALLEST_PX,
        axes=Markup().join(_axes(chart)),
        grid=_GRID,
        paths=Markup().join(paths),
        points=Markup().join([*dots, *texts]),
        legend=_legend(chart),
    )


def anchor_of(chart: Chart, text: Text) -> str:
    """Words near an edge grow inwards."""
    x = float(chart.x.share(text.x))
    if text.minor or _NEAR_EDGE <= x <= 1 - _NEAR_EDGE:
        return "middle"
    return "start" if x < _NEAR_EDGE else "end"


def _axes(chart: Chart) -> Iterator[Markup]:
    for value, words in chart.x.ticks:
        yield Markup(
            '<line class="grid" x1="{0:.2%}" x2="{0:.2%}" y2="100%"/>'
            '<text class="tick middle" x="{0:.2%}" y="100%" dy="17">{1}</text>'
        ).format(float(chart.x.share(value)), words)
    for value, words in chart.y.ticks:
        yield Markup(
            '<line class="grid" y1="{0:.2%}" y2="{0:.2%}" x2="100%"/>'
            '<text class="tick end" y="{0:.2%}" dx="-7" dy="4">{1}</text>'
        ).format(1 - float(chart.y.share(value)), words)
    if chart.x.label:
        yield Markup('<text class="tick end" x="100%" y="100%" dy="34">{}</text>').format(
            chart.x.label
        )
    if chart.y.label:
        yield Markup('<text class="tick" dy="-9">{}</text>').format(chart.y.label)


def _path(chart: Chart, mark: Area | Polyline) -> Markup:
    x = chart.x.share(mark.x)
    if isinstance(mark, Polyline):
        y = chart.y.share(mark.y)
        steps = "".join(_steps(x[run], y[run]) for run in _runs(x + y))
        style = f"trace {mark.stroke}"
    else:
        low, high = chart.y.share(mark.low), chart.y.share(mark.high)
        steps = "".join(
            _steps(np.append(x[run], x[run][::-1]), np.append(high[run], low[run][::-1])) + "Z"
            for run in _runs(x + low + high)
        )
        style = "area outlined" if mark.outlined else "area"
    return Markup('<path class="{} tone-{}" d="{}"/>').format(style, mark.tone, steps)


def _runs(values: Floats) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False))
    return [slice(first, end) for first, end in edges.reshape(-1, 2).tolist()]


def _steps(x: Floats, y: Floats) -> str:
    points = np.rint(_GRID * np.column_stack([x, 1 - y])).astype(int)
    # A step of no length lets a lone point show.
    return f"M{' '.join(map(str, points.ravel().tolist()))}{'h0' * (len(x) == 1)}"


def _dot(chart: Chart, dot: Dot) -> Markup:
    hint = Markup("<title>{}</title>").format(dot.hint) if dot.hint else ""
    if dot.shape == "square":
        form = Markup(
            '<rect class="{0} tone-{1}" x="{2:.2%}" y="{3:.2%}" width="{5:g}" height="{5:g}" rx="2"'
            ' transform="translate(-{4:g} -{4:g})">{6}</rect>'
        )
    else:
        form = Markup(
            '<circle class="{0} tone-{1}" cx="{2:.2%}" cy="{3:.2%}" r="{4:g}">{6}</circle>'
        )
    return form.format(dot.shape, dot.tone, *_place(chart, dot), dot.radius, 2 * dot.radius, hint)


def _text(chart: Chart, text: Text) -> Markup:
    x, y = _place(chart, text)
    anchor = anchor_of(chart, text)
    rise = 9 if text.minor else 13
    return Markup(
        '<text class="{} {} tone-{}" x="{:.2%}" y="{:.2%}" dx="{}" dy="{}">{}</text>'
    ).format(
        *("minor" if text.minor else "words", anchor, text.tone, x, y),
        {"start": -7, "middle": 0, "end": 7}[anchor],
        -rise if text.side == "above" else rise + 9,
        text.words,
    )


def _place(chart: Chart, mark: Dot | Text) -> tuple[float, float]:
    return float(chart.x.share(mark.x)), 1 - float(chart.y.share(mark.y))


def _legend(chart: Chart) -> Markup:
    entries = [
        Markup('<li><span class="key {} tone-{}"></span>{}</li>').format(
            _key_style(mark), mark.tone, mark.name
        )
        for mark in chart.legend
    ]
    return Markup('<ul class="legend">{}</ul>' if entries else "").format(Markup().join(entries))


def _key_style(mark: Area | Polyline | Dot) -> str:
    if isinstance(mark, Area):
        return "plain" if mark.outlined else "area"
    return mark.shape if isinstance(mark, Dot) else mark.stroke
