from tests.support.cli import run_json


def test_the_quick_study_finds_each_kind_and_the_fault_between_two_recorders():
    by_kind, _, bad_sensors, both_ends, troubles = run_json("study", "feeders", "--quick")

    assert [row[by_kind["columns"].index("bus listed %")] for row in by_kind["rows"]] == [100] * 5
    assert all(len(row) == len(bad_sensors["columns"]) for row in bad_sensors["rows"])
    assert both_ends["rows"][0][both_ends["columns"].index("worst error %")] < 1
    assert troubles["rows"][-1][troubles["columns"].index("distance alone, median m")] < 500
