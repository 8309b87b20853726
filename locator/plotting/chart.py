"""What a chart shows. Whoever draws it chooses the colour for each tone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from locator.plotting.axes import Axis

Tone = Literal["a", "b", "c", "accent", "alert", "caution", "good", "faint", "ink"]


@dataclass(frozen=True)
class Polyline:
    """A line, broken wherever a value is NaN. Any mark with a `name` is in the legend."""

    x: ArrayLike
    y: ArrayLike
    tone: Tone
    name: str = ""
    stroke: Literal["thin", "plain", "bold", "dashed"] = "plain"


@dataclass(frozen=True)
class Area:
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    tone: Tone
    name: str = ""
    outlined: bool = False


@dataclass(frozen=True)
class Dot:
    x: float
    y: float
    tone: Tone
    name: str = ""
    shape: Literal["disc", "ring", "square", "glow"] = "disc"
    radius: float = 4.0  # in pixels
    hint: str = ""  # shown when it is pointed at


@dataclass(frozen=True)
class Text:
    """Words beside a point. Minor ones are left out where the chart is small."""

    x: float
    y: float
    words: str
    tone: Tone = "ink"
    side: Literal["above", "below"] = "above"
    minor: bool = False


Mark = Area | Polyline | Dot | Text


@dataclass(frozen=True)
class Chart:
    title: str
    description: str  # for a reader who cannot see it
    x: Axis
    y: Axis
    marks: Sequence[Mark]  # from the back to the front
    shape: Literal["strip", "low", "plain", "tall"] = "plain"
    to_scale: bool = False  # a unit is as long across as it is upwards
    captioned: bool = False  # its description is for every reader

    @property
    def aspect(self) -> float:
        """Its height over its width, when it is drawn to scale."""
        return (self.y.high - self.y.low) / (self.x.high - self.x.low)

    @property
    def legend(self) -> list[Area | Polyline | Dot]:
        named = (mark for mark in self.marks if not isinstance(mark, Text) and mark.name)
        return list({mark.name: mark for mark in named}.values())
