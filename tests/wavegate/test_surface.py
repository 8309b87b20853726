"""What programs rely on: the commands and the public names."""

import subprocess
import sys

import pytest

import wavegate
from tests.support.cli import run, run_json
from wavegate.cli import COMMANDS


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_explains_itself(name):
    result = run(name, "--help")

    assert result.exit_code == 0
    assert f" {name} " in result.stdout.splitlines()[0]


def test_the_help_loads_no_maths():
    command = [sys.executable, "-X", "importtime", "-m", "wavegate", "--help"]

    result = subprocess.run(command, capture_output=True, text=True, check=True)

    assert all(name in result.stdout for name in COMMANDS)
    assert "click" in result.stderr and "numpy" not in result.stderr


def test_the_gateway_s_process_loads_no_scipy():
    program = "import sys, gateway.service as s; s.EventClassifier.load(); print(*sys.modules)"

    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()

    assert "ai_edge_litert" in loaded
    assert not {"scipy", "matplotlib", "numba"} & set(loaded)


def test_every_public_name_is_there():
    assert [getattr(wavegate, name).__name__ for name in wavegate.__all__] == wavegate.__all__
    assert not hasattr(wavegate, "no_such_name")


@pytest.mark.parametrize("name", ["pipeline", "analyze", "day"])
def test_a_benchmark_runs(name):
    tables = run_json("benchmark", name, "--quick")

    assert tables and all(table["rows"] for table in tables)
    assert all(len(row) == len(table["columns"]) for table in tables for row in table["rows"])


def test_the_detection_study_finds_every_event_and_no_false_one():
    detection, false_alarms = run_json("study", "detection", "--quick")

    ours = [row for row in detection["rows"] if row[0] == "superimposed, one sensor"]
    assert [row[2] for row in ours] == [100] * 5
    assert false_alarms["rows"][0][1] == 0
