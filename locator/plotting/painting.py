"""A chart on matplotlib's axes, looking as it does in the console."""

import re

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from locator.plotting.chart import Area, Chart, Dot, Polyline, Text
from locator.plotting.svg import THEME, anchor_of

# The light theme comes first in the style sheet, so read backwards it wins.
COLOURS = dict(re.findall(r"--(\w+): (#\w+)", THEME.read_text("utf-8"))[::-1])

_POINTS_PER_PIXEL = 0.72  # 72 points to the inch, at 100 pixels to the inch
_WIDTHS_PX = {"thin": 1.3, "plain": 2.0, "bold": 6.0, "dashed": 1.5}
_ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}


def printable(words: str) -> str:
    """XML has no room for control characters, nor a font for the stray bytes of a file's name."""
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in words)


def paint(chart: Chart, axes: Axes, legend_drop: float, legend_columns: int) -> None:
    """Both axes run from 0 to 1. The legend stands `legend_drop` of their height below them."""
    _frame(chart, axes)
    named: dict[str, Artist] = {}
    for order, mark in enumerate(chart.marks):
        if isinstance(mark, Text):
            _text(chart, axes, mark)
            continue
        artist = _shape(chart, axes, mark)
        artist.set(clip_on=False, zorder=2 + order / len(chart.marks))
        if mark.name:
            named[printable(mark.name)] = artist
    if named:
        legend = axes.legend(
            named.values(),
            named.keys(),
            loc="upper left",
            bbox_to_anchor=(0, -legend_drop),
            ncols=legend_columns,
            frameon=False,
            borderaxespad=0,
            borderpad=0,
            columnspacing=1.2,
            handlelength=1.3,
            handletextpad=0.5,
        )
        for key in legend.legend_handles:
            if isinstance(key, Line2D):
                key.set_markersize(6)


def _frame(chart: Chart, axes: Axes) -> None:
    for axis, drawn in ((chart.x, axes.xaxis), (chart.y, axes.yaxis)):
        values, words = zip(*axis.ticks, strict=True) if axis.ticks else ((), ())
        drawn.set_ticks(axis.share(values), list(words))
    axes.set(xlim=(0, 1), ylim=(0, 1), frame_on=False, axisbelow=True)
    axes.grid(color=COLOURS["rule"], clip_on=False)
    axes.tick_params(length=0, pad=5)
    axes.set_xlabel(printable(chart.x.label), loc="right", labelpad=2)
    axes.annotate(printable(chart.y.label), (0, 1), (0, 6), textcoords="offset points")
    if chart.to_scale:
        axes.set_aspect(chart.aspect)


def _shape(chart: Chart, axes: Axes, mark: Area | Polyline | Dot) -> Artist:
    colour, x = COLOURS[mark.tone], np.atleast_1d(chart.x.share(mark.x))
    if isinstance(mark, Area):
        low, high = chart.y.share(mark.low), chart.y.share(mark.high)
        fill = (colour, 0.07 if mark.outlined else 0.12)
        return axes.fill_between(x, low, high, fc=fill, ec=colour, lw=0.9 * mark.outlined)
    y = np.atleast_1d(chart.y.share(mark.y))
    if isinstance(mark, Polyline):
        width = _POINTS_PER_PIXEL * _WIDTHS_PX[mark.stroke]
        dashes = "--" if mark.stroke == "dashed" else "-"
        return axes.plot(x, y, dashes, color=colour, lw=width, solid_capstyle="round")[0]
    face, edge, edge_width = {
        "ring": ("none", colour, 1.4),
        "glow": ((colour, 0.2), "none", 0.0),
    }.get(mark.shape, (colour, COLOURS["card"], 0.7))
    marker, size = "s" if mark.shape == "square" else "o", 2 * _POINTS_PER_PIXEL * mark.radius
    return axes.plot(x, y, marker, ms=size, mfc=face, mec=edge, mew=edge_width)[0]


def _text(chart: Chart, axes: Axes, text: Text) -> None:
    x, y = float(chart.x.share(text.x)), float(chart.y.share(text.y))
    rise = 6 if text.minor else 9
    axes.annotate(
        printable(text.words),
        (x, y),
        (0, rise if text.side == "above" else -rise - 7),
        textcoords="offset points",
        annotation_clip=False,
        ha=_ALIGNMENTS[anchor_of(chart, text)],
        color=COLOURS["soft" if text.minor else text.tone],
        weight="normal" if text.minor else "bold",
        path_effects=[] if text.minor else [withStroke(linewidth=2.5, foreground=COLOURS["card"])],
        zorder=4,
    )
