"""The location study, in its quick form."""

import pytest

from bench.emt.faults import PermanentFault
from bench.studies import location
from bench.studies.trials.location_scores import LocationTrial, score
from tests.support.location import FORK, reports_of


def test_answers_are_counted_as_right_neighbouring_or_other():
    reports = reports_of(PermanentFault(bus="3"))
    trials = [LocationTrial(FORK, reports, bus) for bus in ("3", "3", "4", "8")]

    assert score([*trials, LocationTrial(FORK, {}, "3")]) == (5, "40 / 20 / 40", "40 / 20 / 40")


def test_the_quick_study_finds_the_published_buses():
    tables = location.run(seed=0, quick=True)

    assert all(len(row) == len(table.columns) for table in tables for row in table.rows)
    places, wrong_data, scenarios = tables[:3]
    assert places.rows[0][:3] == ("9", "9", "9")
    assert float(wrong_data.rows[0][3].split(" /")[0]) == pytest.approx(100, abs=5)
    assert all(sweep == fit == true for *_, sweep, fit, true in scenarios.rows)
