from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.support.cli import run, run_json

TIMES_S = np.arange(1200) / 60
MODES = [(4, 0.71, -0.16), (2, 12.67, -0.15), (2, 19.62, -0.14)]


def ringing(times_s=TIMES_S, modes=MODES, start_s=0.0):
    since_s = np.maximum(times_s - start_s, 0)
    return sum(a * np.exp(g * since_s) * np.sin(2 * np.pi * hz * since_s) for a, hz, g in modes)


def noise(times_s=TIMES_S, seed=0):
    return np.random.default_rng(seed).normal(0, 0.02, len(times_s))


@pytest.fixture
def csv_of(tmp_path):
    def write(times=TIMES_S, **signals):
        rows = [("time", *signals), *zip(times, *signals.values(), strict=True)]
        text = "".join(",".join(map(str, row)) + "\n" for row in rows)
        (tmp_path / "pmu.csv").write_text(text.replace("nan", ""))
        return tmp_path / "pmu.csv"

    return write


def modes_in(path, *options):
    [result] = run_json("modes", path, *options)
    return result["modes"]


def assert_modes(found, expected=MODES, rel=0.02):
    assert len(found) == len(expected), found
    for mode, (amplitude, hz, growth_per_s) in zip(found, expected, strict=True):
        assert mode["frequency_hz"] == pytest.approx(hz, abs=0.003)
        assert mode["growth_per_s"] == pytest.approx(growth_per_s, rel=rel)
        assert mode["amplitude"] == pytest.approx(amplitude, rel=0.05)
        ratio = -growth_per_s / np.hypot(growth_per_s, 2 * np.pi * hz)
        assert mode["damping_ratio"] == pytest.approx(ratio, rel=rel)
        assert mode["alarm"] == (growth_per_s > 0)


@pytest.mark.parametrize(("option", "rel"), [("--polish", 0.01), ("--no-polish", 0.04)])
def test_three_modes(csv_of, option, rel):
    assert_modes(modes_in(csv_of(p=ringing() + noise()), option), rel=rel)


@pytest.mark.parametrize(
    "beneath",
    [1e6 + 0 * TIMES_S, 300 - 4 * TIMES_S, 50 * np.exp(-TIMES_S / 6), 30.0 * (TIMES_S > 7.3)],
    ids=["offset", "ramp", "settling", "step"],
)
def test_what_lies_beneath_does_not_matter(csv_of, beneath):
    assert_modes(modes_in(csv_of(p=beneath + ringing() + noise())))


@pytest.mark.parametrize("lost_as", ["no row", np.nan, 0.0])
def test_dropouts(csv_of, lost_as):
    values = 300 + ringing() + noise()
    lost = (np.random.default_rng(1).random(len(values)) < 0.05) | (abs(TIMES_S - 5) < 0.6)
    if lost_as == "no row":
        path = csv_of(TIMES_S[~lost], p=values[~lost])
    else:
        path = csv_of(p=np.where(lost, lost_as, values))
    assert_modes(modes_in(path))


def test_spikes(csv_of):
    values = 300 + ringing() + noise()
    values[[100, 433, 900]] = 9999, -500, 420
    assert_modes(modes_in(csv_of(p=values)))


@pytest.mark.parametrize("digits", [2, 3])
def test_rounded_time_stamps(csv_of, digits):
    assert_modes(modes_in(csv_of((1_767_268_800 + TIMES_S).round(digits), p=ringing() + noise())))


def test_dates_as_time_stamps(csv_of):
    instants = (datetime(2026, 3, 1, 23, 59, 55) + timedelta(seconds=s) for s in TIMES_S)
    stamps = [instant.isoformat(" ", "milliseconds") for instant in instants]
    [result] = run_json("modes", csv_of(stamps, p=ringing() + noise()))
    assert result["start"].startswith("2026-03-01T23:59:55")
    assert_modes(result["modes"])


def test_a_long_file_in_which_oscillations_come_and_go(csv_of):
    times_s = np.arange(15 * 60 * 30) / 30
    first, second, growing = (3, 0.8, -0.2), (2, 0.8, -0.25), (0.2, 4.4, 0.1)
    values = 300 + 10 * np.sin(times_s / 90) + noise(times_s)
    values += ringing(times_s, [first], 118) + ringing(times_s, [second], 700)
    values += ringing(times_s, [growing], 400) * (times_s < 430)
    found = modes_in(csv_of(times_s.round(3), p=values))
    assert_modes(found, [first, second, growing], rel=0.03)
    assert [mode["start_s"] for mode in found] == pytest.approx([118, 700, 400], abs=0.3)
    assert found[2]["end_s"] == pytest.approx(430, abs=0.3)


def test_a_growing_mode_is_an_alarm(csv_of):
    modes = [(0.5, 1.5, 0.12), (3, 14.9, -0.2)]
    path = csv_of(p=ringing(modes=modes) + noise())
    assert_modes(modes_in(path), modes)
    assert run("modes", path).stdout.count("ALARM") == 1


def test_a_mode_in_several_signals_is_one_entry_and_signals_can_be_chosen(csv_of):
    slow, fast = ringing(modes=MODES[:1]), ringing(modes=MODES[1:2])
    path = csv_of(p=slow + noise(), q=0.3 * slow + fast + noise(seed=1), status=0 * slow)
    assert [mode["signals"] for mode in modes_in(path)] == [["p", "q"], ["q"]]
    assert_modes(modes_in(path, "--signal", "P"), MODES[:1])


def test_an_angle_that_wraps(csv_of):
    degrees = (36 * TIMES_S + ringing() + noise() + 180) % 360 - 180
    assert_modes(modes_in(csv_of(angle=degrees)))


@pytest.mark.parametrize(
    "values",
    [noise(), noise().cumsum(), 0 * TIMES_S, (50 + TIMES_S / 1000).round(3), 1.0 * (TIMES_S > 9)],
    ids=["noise", "random walk", "constant", "rounded slope", "step"],
)
def test_no_mode_is_made_up(csv_of, values):
    assert modes_in(csv_of(p=values)) == []


def test_bad_input_is_named_and_the_other_files_are_still_done(csv_of, tmp_path):
    path = csv_of(p=ringing() + noise())
    (tmp_path / "short.csv").write_text("time,p\n0,1\n1,2\n2,1\n")
    result = run("modes", tmp_path / "short.csv", tmp_path / "absent.csv", path, "--json")
    assert (result.exit_code, len(result.stdout.splitlines())) == (2, 1)
    assert "short.csv: it has 3 rows" in result.stderr
    assert "absent.csv" in result.stderr
    assert "no signal 'q', only p" in run("modes", path, "--signal", "q").stderr
