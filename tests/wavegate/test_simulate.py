import json

import pytest
from click.testing import CliRunner

from wavegate.cli import cli


def wavegate(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def test_locate_finds_what_simulate_wrote(tmp_path):
    options = ["--kind", "incipient_fault", "--bus", 28, "--phases", "B", "--set", "half_cycles=3"]
    assert wavegate("simulate", tmp_path, *options).exit_code == 0
    truth = json.loads((tmp_path / "truth.json").read_text())
    assert (truth["kind"], truth["bus"], truth["phases"]) == ("incipient_fault", "28", "b")
    located = wavegate("locate", "--json", "--feeder", tmp_path / "feeder.toml", tmp_path)
    found = json.loads(located.stdout)
    assert all(found[key] == truth[key] for key in ("kind", "bus", "phases"))


def test_a_fault_between_buses_has_its_line_and_its_steps_in_the_truth(tmp_path):
    place = ["--bus", 9, "--towards", 8, "--fraction", 0.25]
    settings = ["breaker_bus=2", "cleared_after_cycles=3", "dead_cycles=12"]
    result = wavegate("simulate", tmp_path, "--json", *place, *(f"--set={s}" for s in settings))
    truth = json.loads(result.stdout)
    assert (truth["bus"], truth["line"], truth["fraction"]) == ("9", ["8", "9"], 0.75)
    assert [step["kind"] for step in truth["steps"]] == ["fault", "trip", "reclose"]
    located = wavegate("locate", "--json", "--feeder", tmp_path / "feeder.toml", tmp_path)
    found = json.loads(located.stdout)
    assert (found["line"], found["fraction"]) == (["8", "9"], pytest.approx(0.75, abs=0.1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--bus", "99"], "has no bus '99'"),
        (["--fraction", "0.5"], "needs --towards"),
        (["--phases", "ad"], "not 'ad'"),
        (["--set", "ohms=3"], "no setting 'ohms'; it has phases"),
        (["--set", "ohm=-3"], "$.ohm"),
        (["--snr-db", "nan"], "not a number"),
        (["--kind", "incipient_fault", "--phases", "ab"], "strikes on one phase"),
        (["--kind", "breaker_opening", "--bus", "1"], "no line of feeder 'ieee33' feeds bus '1'"),
        (["--feeder", "absent.toml"], "absent.toml"),
    ],
)
def test_bad_input_gets_a_sentence_and_writes_nothing(tmp_path, options, message):
    result = wavegate("simulate", tmp_path / "case", *options)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (tmp_path / "case").exists()
