"""The whole system, from the wheel, outside the checkout."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

from waveform.events import EVENT_KINDS

CHECKOUT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    [wheel] = WheelBuilder(str(CHECKOUT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def test_the_wheel_has_every_file_of_every_package(unpacked):
    packages = [path.parent for path in CHECKOUT.glob("*/__init__.py")]
    files = [path for package in packages for path in package.rglob("*.*")]
    wanted = {path.relative_to(CHECKOUT) for path in files if "__pycache__" not in path.parts}

    assert Path("models/gateway.tflite") in wanted
    assert [path for path in wanted if not (unpacked / path).exists()] == []


@pytest.mark.parametrize("flags", [[], ["--rough"]], ids=["clean", "rough"])
def test_the_demo_names_and_places_one_event_of_each_kind(unpacked, tmp_path, flags):
    result = subprocess.run(
        [sys.executable, "-m", "wavegate", "demo", "--json", *flags],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(unpacked)},
        capture_output=True,
        text=True,
    )

    assert result.returncode == 0, result.stdout + result.stderr
    lines = [json.loads(line) for line in result.stdout.splitlines()]
    injected, found = (
        [(line[side]["kind"], line[side]["bus"]) for line in lines]
        for side in ("injected", "found")
    )
    assert found == injected
    assert {kind for kind, _ in found} == set(EVENT_KINDS) - {"unknown"}
    assert list(tmp_path.iterdir()) == []
