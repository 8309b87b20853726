"""From the probability of each point to the stretches that a crew patrols."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.benchmarks.location import subdivided
from bench.emt.faults import PermanentFault
from bench.feeders import ieee33
from locator.feeder.tree import Tree
from locator.location.engine import EventLocator
from locator.location.grid import PlaceGrid
from locator.location.stretches import likely_stretches
from tests.support.location import FORK, observed

GRID = PlaceGrid(FORK, Tree(FORK))
_PEAKS = st.lists(
    st.tuples(st.integers(0, GRID.span.size - 1), st.floats(5, 3000)), min_size=1, max_size=4
)


def around(point, sigma_m):
    odds = np.exp(-((GRID.apart_m(point) / sigma_m) ** 2) / 2) * (GRID.cell_m + 1e-6)
    return odds / odds.sum()


@settings(max_examples=40)
@given(_PEAKS)
def test_stretches_hold_95_percent_best_first_and_never_overlap(peaks):
    probabilities = np.mean([around(*peak) for peak in peaks], axis=0)

    stretches = likely_stretches(GRID, probabilities)

    points = np.concatenate([stretch.points for stretch in stretches])
    shares = [stretch.probability for stretch in stretches]
    assert points.size == np.unique(points).size
    assert probabilities[points].sum() == pytest.approx(sum(shares))
    assert sum(shares) >= 0.95
    assert shares == sorted(shares, reverse=True)
    for stretch in stretches:  # each runs one way from the source
        along_m = GRID.distance_m[stretch.points] - GRID.distance_m[stretch.points[0]]
        assert GRID.apart_m(stretch.points[0])[stretch.points] == pytest.approx(along_m, abs=1e-6)


def test_a_normal_peak_gives_about_four_deviations():
    [stretch] = likely_stretches(GRID, around(GRID.point_on(("2", "3"), 0.5), 100))

    assert GRID.distance_m[stretch.best] == pytest.approx(2250, abs=5)
    assert np.ptp(GRID.distance_m[stretch.points]) == pytest.approx(400, abs=15)


def test_a_large_feeder_is_reduced_and_still_answers_on_its_own_lines():
    seen = observed(PermanentFault(bus="9", towards="10", fraction=0.53, ohm=1), ieee33())

    answer = EventLocator(subdivided(ieee33(), 20)).locate(*seen)

    assert answer.bus in ("10.9", "10.10", "10.11", "10.12")  # twentieths of the line to bus 10
