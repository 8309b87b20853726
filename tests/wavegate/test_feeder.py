"""`wavegate feeder check`, and two recorders' files through `wavegate locate`."""

import numpy as np
import pytest
from msgspec.structs import replace

from bench.feeders import random_feeder
from bench.studies.trials.field import fault_between_recorders
from locator.feeder.files import feeder_text, write_feeder
from locator.feeder.model import Sensor
from locator.location.coverage import coverage
from tests.support.cli import run, run_json
from tests.support.location import FORK
from waveform.files.comtrade.writer import write_comtrade


def test_check_shows_the_blind_spot_and_where_a_sensor_would_help(tmp_path):
    write_feeder(tmp_path / "fork.toml", FORK)

    [found] = run_json("feeder", "check", tmp_path / "fork.toml")
    printed = run("feeder", "check", tmp_path / "fork.toml").stdout

    assert found["coverage"]["blind_spots"] == [
        {"kind": "lateral", "bus": "4", "buses": ["4", "9", "10"]}
    ]
    assert found["coverage"]["advice"] == {"bus": "10", "line": ["9", "10"], "mean_candidates": 1}
    assert "buses 4, 9, 10" in printed and "helps most at bus 10" in printed


def test_check_names_each_mistake_once_and_goes_on_to_the_next_file(tmp_path):
    text = feeder_text(FORK).replace('from = "3"', 'from = "three"').replace('"side"', '"head"')
    (tmp_path / "bad.toml").write_text(text)
    write_feeder(tmp_path / "good.toml", FORK)

    result = run("feeder", "check", *(tmp_path / f"{name}.toml" for name in ("bad", "no", "good")))

    twice, island, absent = result.stderr.splitlines()
    assert "2 sensors" in twice and 'from "three" to "4"' in island and "no.toml" in absent
    assert result.exit_code == 2
    assert "fork is usable" in result.stdout


@pytest.mark.parametrize("seed", range(8))
def test_no_other_place_for_a_sensor_is_better_than_the_one_advised(seed):
    feeder = random_feeder(np.random.default_rng(seed), 25)
    feeder = replace(feeder, sensors=(feeder.sensors[0], Sensor("mid", "2", ("1", "2"))))
    with_one_more = {
        line.to_bus: coverage(
            replace(feeder, sensors=(*feeder.sensors, Sensor("new", line.to_bus, line.ends)))
        ).mean_candidates
        for line in feeder.lines
    }

    advice = coverage(feeder).advice

    assert advice.mean_candidates == with_one_more[advice.bus] == min(with_one_more.values())


@pytest.mark.parametrize("seed", range(4))
def test_two_recorders_files_place_a_fault_within_a_hundredth_of_the_line(tmp_path, seed):
    feeder, fraction, records = fault_between_recorders(np.random.default_rng(seed), (3, 6))
    write_feeder(tmp_path / "tie.toml", feeder)
    for sensor, record in records.items():
        write_comtrade(tmp_path / f"{sensor}.cfg", record)

    [found] = run_json("locate", "--feeder", tmp_path / "tie.toml", tmp_path)

    length_m = feeder.lines[0].length_m
    assert found["line"] == ["W", "E"]
    assert found["distance_m"] == pytest.approx(fraction * length_m, abs=0.01 * length_m)
