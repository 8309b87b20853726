"""The geometry under the charts."""

import itertools
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from bench.feeders import ieee33, random_feeder
from locator.feeder.model import Line
from locator.location.answer import FeederState, LocatedEvent, Place
from locator.plotting.axes import clock_axis, linear_axis, log_axis
from locator.plotting.chart import Chart, Dot, Polyline
from locator.plotting.curves import modes_chart
from locator.plotting.envelope import Envelope
from locator.plotting.feeder import feeder_map
from locator.plotting.layout import FeederLayout
from locator.plotting.svg import to_svg
from tests.support.locator import report
from waveform.arrays import pack_complexes
from waveform.transients.modal import ModalPhasors


@given(st.lists(st.integers(1, 9_000), min_size=1, max_size=8), st.integers(1, 300))
def test_an_envelope_keeps_every_spike_whatever_the_blocks(sizes, step):
    samples = np.random.default_rng(0).standard_cauchy((2, sum(sizes)))
    whole, pieced = Envelope(2, step=step), Envelope(2, step=step)
    whole.add(0, samples)
    for first, end in itertools.pairwise([0, *itertools.accumulate(sizes)]):
        pieced.add(first, samples[:, first:end])
    assert np.array_equal(whole.bounds, pieced.bounds)
    assert np.array_equal(pieced.bounds[0].min(axis=1), samples.min(axis=1))
    assert np.array_equal(pieced.bounds[1].max(axis=1), samples.max(axis=1))


@given(st.lists(st.floats(width=32), max_size=4))
def test_an_axis_holds_any_values_and_a_few_distinct_ticks(values):
    for axis in (linear_axis("", values), log_axis("", values)):
        held = [v for v in values if np.isfinite(v) and (v > 0 or not axis.log)]
        assert all(axis.low <= value <= axis.high for value in held)
        assert len({words for _, words in axis.ticks}) == len(axis.ticks) <= 7


def test_a_clock_axis_names_the_day_at_midnight():
    ticks = clock_axis(86_400 - 7_200, 86_400 + 7_200).ticks
    assert [words for _, words in ticks] == ["22:00", "23:00", "2 Jan", "01:00", "02:00"]


def test_a_gap_is_drawn_as_a_gap():
    axis = linear_axis("", 0, 4, margin=0)
    chart = Chart("", "", axis, axis, [Polyline(range(5), [0, 1, np.nan, 3, 4], "a")])
    path = ElementTree.fromstring(to_svg(chart)).find(".//path").get("d")
    assert path == "M0 10000 2500 7500M7500 2500 10000 0"


@pytest.mark.parametrize("seed", range(5))
def test_without_coordinates_no_two_branches_of_a_feeder_cross(seed):
    layout = FeederLayout(random_feeder(np.random.default_rng(seed), buses=60))
    assert len(set(layout.points.values())) == 60
    for bus, parent in layout.tree.parent.items():
        (x, from_y), (_, to_y) = layout.points[parent], layout.points[bus]
        passed = [
            other
            for other, (other_x, y) in layout.points.items()
            if other_x == x and min(from_y, to_y) < y < max(from_y, to_y)
        ]
        assert passed == []


def test_the_answer_is_drawn_along_its_line_at_the_feeders_coordinates():
    event = LocatedEvent(
        onset="", kind="unknown", confidence=0, phases="", bus="3", line=("3", "23"), fraction=0.25
    )
    chart = feeder_map(ieee33(), event)
    [best] = [m for m in chart.marks if isinstance(m, Dot) and m.name == "Best estimate"]
    assert (chart.to_scale, best.x, best.y) == (True, 2.25, 1.0)


def test_a_stretch_is_drawn_to_its_metres_with_the_switch_that_moved():
    feeder = ieee33()
    lines = [replace(line, length_m=100.0) for line in feeder.lines]
    feeder = replace(feeder, lines=(*lines, Line("25", "29", 1, 1, switch="open")))
    event = LocatedEvent(
        onset="",
        kind="permanent_fault",
        confidence=1,
        phases="a",
        bus="9",
        line=("8", "9"),
        fraction=0.9,
        distance_m=790.0,
        beyond="wmu1",
        places=(Place(("8", "9"), 0.9, 790.0, (650.0, 825.0), 0.95),),
        feeder_state=FeederState(closed=(("25", "29"),), banks_off=("no longer there",)),
    )
    marks = {mark.name: mark for mark in feeder_map(feeder, event).legend}
    stretch, moved = marks["Stretch to patrol"], marks["Not as usual"]
    assert (np.nanmin(stretch.x), np.nanmax(stretch.x)) == pytest.approx((6.5, 8.25))
    assert marks["Best estimate"].x == pytest.approx(7.9)
    assert (marks["Usually open"].x[:2], moved.x, moved.y) == ([5, 9], 7, 3)


def test_the_modes_are_those_of_the_largest_added_current():
    fundamental, ringing = 2j * np.pi * 50, -150 + 2j * np.pi * 600
    packed = pack_complexes(np.array([fundamental, 0, 0, 0, 40, 0, 0, ringing, 0, 0, 0, 90, 0, 0]))
    modal = ModalPhasors(packed, window_s=0.02)
    chart = modes_chart({name: report(name, modal=modal) for name in ("end", "head")})
    assert "Phase A at head" in chart.description
    drawn = [(trace.name, trace.y[0]) for trace in chart.marks]
    assert drawn == [("50 Hz", 40), ("600 Hz, 4.0% damping", 90)]
    assert modes_chart({"head": replace(report("head"), modal=ModalPhasors())}) is None
