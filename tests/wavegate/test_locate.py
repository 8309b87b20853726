import json
import shutil

import pytest

import wavegate
from tests.support.cli import run, run_json
from tests.support.formulas import Wave
from waveform.files.comtrade.writer import write_comtrade
from waveform.timebase import from_iso


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated") / "case"
    run_json("simulate", folder, "--kind", "permanent_fault", "--bus", "9", "--phases", "ab")
    return folder


@pytest.fixture
def case(simulated, tmp_path):
    return shutil.copytree(simulated, tmp_path / "case")


def test_the_json_says_what_and_where(case):
    truth = json.loads((case / "truth.json").read_text())

    [found] = run_json("locate", "--feeder", case / "feeder.toml", case)

    assert (found["kind"], found["phases"], found["bus"]) == ("permanent_fault", "ab", "9")
    assert abs(from_iso(found["onset"]) - from_iso(truth["onset"])) < 1_000_000
    assert "9" in found["line"] and 0 <= found["fraction"] <= 1
    assert found["candidates"][0]["bus"] == "9"
    assert found["distance_m"] is found["beyond"] is None
    assert 500 < found["uplink_bytes"] <= 1_500


def test_python_and_a_person_get_the_same_answer(case):
    [event] = wavegate.locate(case / "feeder.toml", [case])

    assert event.bus == "9"
    assert "bus 9" in run("locate", "--feeder", case / "feeder.toml", case).stdout


def test_names_in_capitals_and_an_unknown_sensor_s_record_do_no_harm(case):
    for path in list(case.glob("wmu18.*")):
        shutil.copy(path, path.with_stem("spare"))
        path.rename(path.with_name(path.name.upper()))

    result = run("locate", "--feeder", case / "feeder.toml", case, "--json")

    assert "spare" in result.stderr
    assert {part["use"] for part in json.loads(result.stdout)["sensors"]} == {"used"}


@pytest.mark.parametrize(
    ("nominal_hz", "cause"), [(None, "no record"), (60, "shows an event"), (50, "50 Hz network")]
)
def test_a_bad_folder_is_named_and_the_others_are_done(case, tmp_path, nominal_hz, cause):
    (bad := tmp_path / "bad").mkdir()
    if nominal_hz:
        write_comtrade(bad / "wmu1.cfg", Wave(nominal_hz=nominal_hz).record())

    result = run("locate", "--feeder", case / "feeder.toml", bad, case, "--json")

    assert result.exit_code == 2
    assert str(bad) in result.stderr and cause in result.stderr
    assert json.loads(result.stdout)["bus"] == "9"


@pytest.mark.parametrize("detector", ["similarity", "superimposed"])
def test_compare_finds_the_event_on_the_synchronized_curve(case, detector):
    truth = json.loads((case / "truth.json").read_text())

    [found] = run_json("compare", case / "wmu1.cfg", case / "wmu18.cfg", "--detector", detector)

    [event] = found["events"]
    assert abs(from_iso(event["onset"]) - from_iso(truth["onset"])) < 3_000_000
    assert abs(event["area_va"]) > 3 * abs(event["area_before_va"])


def test_compare_refuses_records_of_different_times(case, tmp_path):
    write_comtrade(other := tmp_path / "other.cfg", Wave(nominal_hz=60).record())

    with pytest.raises(wavegate.InputError, match=r"other\.cfg"):
        wavegate.compare(case / "wmu1.cfg", other)
