"""A record's events, marked on its charts and shown close up."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from locator.location.description import phase_words
from locator.plotting.axes import linear_axis
from locator.plotting.chart import Area, Chart, Mark, Polyline, Text
from locator.plotting.envelope import Envelope, waveform_charts
from waveform.signals import Block, Layout
from waveform.transients.superimposed import CYCLES_BEFORE_ONSET, cut_window

# A close-up shows the steady wave on both sides, yet few enough cycles to tell them apart.
_CYCLES_BEFORE, _CYCLES_AFTER, _LONGEST_CYCLES = 1.0, 1.5, 10
_WORDS_APART = 0.17  # of the axis


class EventMarker(NamedTuple):
    onset_s: float
    duration_s: float | None
    name: str
    phases: str


class CloseUp:
    """Keeps the few cycles round an event as the record streams by."""

    def __init__(self, marker: EventMarker, layout: Layout) -> None:
        self._marker, self._layout = marker, layout
        self._onset, cycle = round(marker.onset_s * layout.rate_hz), layout.samples_per_cycle
        lasts = min((marker.duration_s or 0) * layout.rate_hz or 2 * cycle, _LONGEST_CYCLES * cycle)
        self._steady_from = self._onset - round(CYCLES_BEFORE_ONSET * cycle)
        self._first = max(0, self._onset - round(_CYCLES_BEFORE * cycle))
        self._end = self._onset + round(lasts + _CYCLES_AFTER * cycle)
        self._measured = self._envelope()
        self._unbroken: Block | None = None  # the stretch that holds the onset

    def add_block(self, block: Block) -> None:
        self._measured.add_block(block)
        first, end = max(block.first_index, self._steady_from), min(block.end_index, self._end)
        joins = self._unbroken is not None and self._unbroken.end_index == first
        if first < end and (joins or first <= self._onset):
            self._unbroken = block.between(first, end).appended_to(self._unbroken)

    def charts(self) -> list[Chart]:
        """What was measured, and what the event added to the steady current, or else voltage."""
        name = ", ".join(filter(None, [self._marker.name, phase_words(self._marker.phases)]))
        titled = [
            (chart, "" if number else name)
            for number, chart in enumerate(charts_in_seconds(self._layout, self._measured))
        ]
        if window := self._unbroken and cut_window(self._unbroken, self._layout, self._onset):
            added = self._envelope()
            added.add(self._onset - window.onset_index, window.superimposed)
            *_, chart = charts_in_seconds(self._layout, added)
            titled.append((chart, "What it added"))
        unnamed = [self._marker._replace(name="")]
        return [replace(marked(c, unnamed), title=title or c.title) for c, title in titled]

    def _envelope(self) -> Envelope:
        return Envelope(len(self._layout.channels), self._first, self._end)


def charts_in_seconds(layout: Layout, envelope: Envelope) -> Iterator[Chart]:
    times_s = envelope.indices / layout.rate_hz
    if times_s.size:
        yield from waveform_charts(
            layout, envelope, times_s, linear_axis("seconds", times_s, margin=0)
        )


def marked(chart: Chart, markers: Sequence[EventMarker]) -> Chart:
    """Each is shaded for as long as it lasted, and named where there is room."""
    marks: list[Mark] = []
    low, high, named_at = chart.y.low, chart.y.high, -1.0
    for onset_s, duration_s, name, _ in markers:
        if duration_s:
            marks.append(Area([onset_s, onset_s + duration_s], [low] * 2, [high] * 2, "faint"))
        marks.append(Polyline([onset_s] * 2, [low, high], "alert", stroke="dashed"))
        if name and (share := float(chart.x.share(onset_s))) > named_at + _WORDS_APART:
            # At the far left, the axis's own words stand above the chart.
            side: Literal["above", "below"] = "above" if share > _WORDS_APART / 1.5 else "below"
            marks.append(Text(onset_s, high, name, "alert", side))
            named_at = share
    return replace(chart, marks=[*marks, *chart.marks])
