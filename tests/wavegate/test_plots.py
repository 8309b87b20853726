"""`--plot`, on all three commands."""

import re
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from locator.feeder.files import write_feeder
from tests.support.cli import run, run_json
from tests.support.formulas import Wave
from tests.support.locator import fault_records, make_feeder
from waveform.files.comtrade.writer import write_comtrade

AWKWARD = r"<b>$\x$ & 變"  # markup, a formula that does not parse, and a glyph that the font lacks


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Each command's arguments, and words that its picture must show."""
    folder = tmp_path_factory.mktemp("inputs") / AWKWARD
    folder.mkdir()
    (event := folder / "event").mkdir()
    for sensor, record in fault_records().items():
        write_comtrade(event / f"{sensor}.cfg", record)
    write_feeder(folder / "feeder.toml", make_feeder())
    write_comtrade(folder / "sag.cfg", Wave().fault("b", 0.5, 0.6).record())
    times_s = np.arange(600) / 60
    power = 100 + np.exp(-0.2 * times_s) * np.cos(2 * np.pi * 1.5 * times_s)
    table = np.column_stack([times_s, power])
    np.savetxt(folder / "pmu.csv", table, delimiter=",", header=f"time,{AWKWARD}", comments="")
    return {
        "analyze": ([folder / "sag.cfg"], ["Worst: sag, 0.70 pu", "What it added", "ITIC curve"]),
        "locate": (
            [event, "--feeder", folder / "feeder.toml"],
            ["Bus 3", "Residual along the feeder", "Synchronized Lissajous curve", "Modes"],
        ),
        "modes": ([folder / "pmu.csv"], ["1.500 Hz", "Damping", f"Signal {AWKWARD}"]),
    }


def words_in_svg(path):
    return list(ElementTree.parse(path).getroot().itertext())


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("command", ["analyze", "locate", "modes"])
def test_each_command_draws_each_form_and_prints_the_same(inputs, command, tmp_path):
    arguments, wanted = inputs[command]
    printed = run_json(command, *arguments)
    for name in ("a.PNG", "a.svg", "a.html"):
        assert run_json(command, *arguments, "--plot", tmp_path / name) == printed

    pixels = imread(tmp_path / "a.PNG", "png")[..., :3]
    assert (np.ptp(pixels, axis=2) > 0.3).mean() > 0.002  # it has coloured ink
    assert set(wanted) <= set(words_in_svg(tmp_path / "a.svg"))
    page = (tmp_path / "a.html").read_text("utf-8")
    assert all(words in page for words in wanted[:2])
    assert "&lt;b&gt;" in page
    assert not re.search(r"<b>|<script|src=|url\(|@import|href=\"(?!#|data:)", page)


def test_several_inputs_share_a_file_or_get_one_each_and_a_bad_one_stops_nothing(inputs, tmp_path):
    [sag], _ = inputs["analyze"]
    write_comtrade(quiet := tmp_path / "sag.cfg", Wave(0.2).record())
    records = sag, tmp_path / "missing.cfg", quiet
    assert run("analyze", *records, "--plot", tmp_path / "all.html").exit_code == 2
    assert (tmp_path / "all.html").read_text("utf-8").count("<article") == 2
    assert run("analyze", *records, "--plot", tmp_path / "of-{name}.html").exit_code == 2
    assert {path.name for path in tmp_path.glob("of-*")} == {"of-sag.html", "of-sag-2.html"}
    assert run("analyze", sag, quiet, "--plot", tmp_path / "all.svg").exit_code == 0
    assert words_in_svg(tmp_path / "all.svg").count("Frequency") == 2

    [event, *feeder], _ = inputs["locate"]
    result = run("locate", tmp_path / "none", event, *feeder, "--plot", tmp_path / "{name}.html")
    assert result.exit_code == 2
    assert "Bus 3" in (tmp_path / "event.html").read_text("utf-8")


def test_a_record_with_gaps_and_few_channels_is_drawn(tmp_path):
    record = Wave(3).fault("a", 0.5, 0.6).record(rows=[0])
    samples = record.samples.copy()
    samples[:, 3_400:3_500] = samples[:, 9_000:12_000] = np.nan
    write_comtrade(tmp_path / "a.cfg", replace(record, samples=samples))
    assert run("analyze", tmp_path / "a.cfg", "--plot", tmp_path / "a.html").exit_code == 0
    outline = re.search(
        r'class="area outlined tone-a" d="([^"]*)', (tmp_path / "a.html").read_text()
    )
    assert outline[1].count("Z") >= 2


@pytest.mark.parametrize(
    ("name", "count", "cause"),
    [("a.pdf", 1, "must end in"), ("none/a.png", 1, "no folder"), ("a.png", 31, "holds 30 inputs")],
)
def test_a_hopeless_file_is_refused_before_any_work(inputs, tmp_path, name, count, cause):
    result = run("analyze", *inputs["analyze"][0] * count, "--plot", tmp_path / name)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


def test_without_a_plot_nothing_that_draws_is_loaded(inputs):
    command = [sys.executable, "-X", "importtime", "-m", "wavegate", "analyze"]
    done = subprocess.run([*command, *inputs["analyze"][0]], capture_output=True, text=True)
    assert done.returncode == 0
    assert not re.search(r"matplotlib|jinja2|locator\.drawing", done.stderr)
