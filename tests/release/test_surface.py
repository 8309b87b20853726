"""Every command, flag, name, argument, key, field and metric of the release is still there."""

import json
import re
import subprocess
import tomllib
from pathlib import Path

import pytest
from packaging.version import Version

from tests.release.comparing import lost_fields, lost_values
from tests.release.installs import TODAY, export_release, finished

# One fact of each group, to show that the survey still sees what it is meant to.
KNOWN = {
    "commands": "wavegate update apply --installed takes a value",
    "names": "bench.records.record_event takes cycles_before",
    "results": "LocatedEvent.candidates[].probability may be of FloatType",
    "files": "gateway.toml.source<kind=spi>.ready_line may be of IntType",
    "messages": "<type=delivery>.finding<type=report>.2:triggered may be of BoolType",
    "metrics": "wavegate_errors has part",
}


@pytest.fixture(scope="session")
def surfaces(release, once):
    page = release.source / "docs/bench.md"
    return once(
        "surfaces", lambda _: [side.script("either/surface.py", page) for side in (release, TODAY)]
    )


@pytest.mark.parametrize("group", KNOWN)
def test_nothing_has_gone(surfaces, group):
    then, now = (set(surface["offers"][group]) for surface in surfaces)

    assert KNOWN[group] in then
    assert sorted(then - now) == []


def test_no_caller_file_or_message_must_give_more_than_it_did(surfaces):
    then, now = (surface["needs"] for surface in surfaces)

    more = {path: set(now.get(path, ())) - set(names) for path, names in then.items()}

    assert then["wavegate locate"] == ["argument 0", "--feeder"]
    assert {path: names for path, names in more.items() if names} == {}


def test_the_released_examples_of_the_bench_still_run(release):
    page = (release.source / "docs/bench.md").read_text()
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)

    assert len(examples) == 2
    finished([TODAY.python, "-I", "-c", "\n".join(examples)])


def test_what_the_released_units_run_is_still_understood(release):
    units = "".join(path.read_text() for path in release.source.glob("systemd/*.service"))
    lines = re.findall(r"^ExecStart=\S+ -I -m wavegate (.*)", units, re.MULTILINE)

    assert len(lines) == 3
    TODAY.wavegate(*([*line.split(), "--help"] for line in lines))


def json_commands(inputs, case, out):
    member = "--feeder", "north", "--sensor", "head"
    return [
        ["simulate", out / "case", "--samples-per-cycle", 64],
        ["analyze", case / "wmu1.cfg"],
        ["locate", case, "--feeder", case / "feeder.toml"],
        ["locate", case, "--feeder", case / "feeder.toml", "--method", "sweep"],
        ["modes", inputs / "pmu.csv"],
        ["compare", case / "wmu1.cfg", case / "wmu18.cfg"],
        ["feeder", "check", case / "feeder.toml"],
        ["init", out / "gateway.toml", "--port", "adc"],
        ["calibrate", "--record", inputs / "quiet.cfg", "--volts", 7_000, "--out", out / "c.toml"],
        ["fleet", "init", out / "fleet", "--host", "127.0.0.1"],
        ["fleet", "enrol", out / "fleet", *member, "--out", out / "tls"],
        ["fleet", "revoke", out / "fleet", *member],
        ["fleet", "list", out / "fleet"],
        ["update", "init", out / "updates"],
        ["update", "status", out / "updates"],
    ]


def test_commands_print_every_json_field_that_they_did(release, inputs, tmp_path):
    printed = []
    for side, out in (release, tmp_path / "then"), (TODAY, tmp_path / "now"):
        commands = json_commands(Path(inputs["folder"]), tmp_path / "then/case", out)
        outputs = side.wavegate(*([*words, "--json"] for words in commands))
        printed.append([json.loads(output) for output in outputs])

    for words, then, now in zip(commands, *printed, strict=True):
        assert then and now
        assert lost_fields(then, now) == [], words
    for _, analysis, _, _, modes, curve, *_ in printed:  # an empty list would hide its fields
        assert analysis["events"] and modes["modes"] and curve["events"]


def test_the_version_has_risen(release):
    then, now = (
        Version(tomllib.loads((side.source / "pyproject.toml").read_text())["project"]["version"])
        for side in (release, TODAY)
    )

    assert then < now


def test_a_checkout_without_the_release_is_told_what_to_do(tmp_path):
    subprocess.run(["git", "init", "--quiet", tmp_path], check=True)

    with pytest.raises(AssertionError, match="git fetch --unshallow"):
        export_release(tmp_path, tmp_path / "source")


@pytest.mark.parametrize(
    ("now", "fields", "values"),
    [
        ({"a": [{"b": 1, "added": 2}], "added": 3}, 0, 0),
        ({"a": [{"b": 2.5}]}, 0, 1),
        ({"a": []}, 0, 1),
        ({"a": [{"b": "1"}]}, 1, 1),
        ({"a": [{"renamed": 1}]}, 1, 1),
    ],
)
def test_the_comparisons_see_losses_and_allow_additions(now, fields, values):
    then = {"a": [{"b": 1}]}

    assert (len(lost_fields(then, now)), len(lost_values(then, now))) == (fields, values)
