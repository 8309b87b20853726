import csv
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from bench.studies.phasors import steady_errors
from bench.studies.trials.formulas import START_NS, Formula
from bench.studies.trials.quality import monitor
from gateway.quality.settings import QualitySettings
from tests.support.cli import run
from waveform.phasors.components import BALANCED
from waveform.protocol.findings import SteadySummary


@pytest.mark.parametrize("offset_hz", [-2, -0.37, 0, 1.21, 2])
@pytest.mark.parametrize("per_cycle", [12, 32, 100, 266.67, 512])
@pytest.mark.parametrize("nominal_hz", [50, 60])
def test_accuracy_off_nominal_and_with_harmonics(nominal_hz, per_cycle, offset_hz):
    formula = Formula(
        seconds=1.5,
        nominal_hz=nominal_hz,
        offset_hz=offset_hz,
        samples_per_cycle=per_cycle,
        start_rad=1,
        harmonics={2: 0.01, 3: 0.03, 5: 0.05},
        snr_db=70,
    )
    errors = np.array(list(steady_errors(formula)))
    assert len(errors) == 7
    assert (errors.max(axis=0) < [0.1, 5, 0.1, 0.1, 0.1, 0.1]).all(), errors.max(axis=0)


@pytest.mark.parametrize(("nominal_hz", "cycles"), [(50, 10), (60, 12)])
def test_windows_follow_the_frequency_without_a_break(nominal_hz, cycles):
    formula = Formula(seconds=8, nominal_hz=nominal_hz, offset_hz=-1, drift_hz_per_s=0.25)
    steady = monitor(formula.record()).steady
    starts_s = np.array([(values.time_ns - START_NS) / 1e9 for values in steady])
    assert np.diff(starts_s) == pytest.approx([v.duration_s for v in steady[:-1]], abs=7e-4)
    for start_s, values in zip(starts_s, steady, strict=True):
        hz = nominal_hz - 1 + 0.25 * (start_s + 0.1)
        assert values.frequency_hz == pytest.approx(hz, abs=0.005)
        assert values.duration_s * hz == pytest.approx(cycles, abs=0.02)
        assert values.phasor_ns % 100_000_000 == 0


@pytest.mark.parametrize("offset_hz", [-1.7, 0, 0.9])
def test_harmonics_to_the_50th(offset_hz):
    shares = {2: 0.004, 7: 0.04, 23: 0.01, 49: 0.005, 50: 0.002}
    formula = Formula(seconds=1, samples_per_cycle=128, offset_hz=offset_hz, harmonics=shares)
    expected = [shares.get(order, 0) for order in range(2, 51)]
    for values in monitor(formula.record()).steady:
        assert values.harmonics_rms[1] / formula.phase_volts == pytest.approx(expected, abs=2e-4)


def test_unbalance_and_the_sign_of_power():
    formula = Formula(seconds=1, lag_rad=-0.3, harmonics={})
    record = formula.record(formula.held(BALANCED * [0.94, 1, 1], 0), -np.ones((3, 1)))
    values = monitor(record).steady[-1]
    assert values.voltage_unbalance_percent == pytest.approx(100 * 0.02 / 0.98, abs=0.01)
    assert values.current_unbalance_percent == pytest.approx(0, abs=0.02)
    power = values.active_power_w + 1j * values.reactive_power_var
    assert power == pytest.approx(-2.94 * formula.phase_volts * 100 * np.exp(-0.3j), rel=1e-3)


def test_phasors_are_aligned_to_utc_and_not_to_the_first_sample():
    record = Formula(seconds=1).record()
    late = replace(record, start_ns=START_NS + 1_234_567)
    angles = [np.angle(monitor(each).steady[0].phasors[0]) for each in (record, late)]
    assert angles == pytest.approx([0, -2 * np.pi * 50 * 1.234567e-3], abs=3e-4)


def test_summaries_cover_whole_intervals_of_utc_and_flag_the_one_with_a_sag():
    formula = Formula(seconds=14, samples_per_cycle=128)
    record = formula.record(formula.held(0.5 * BALANCED, 4.0, 4.5))
    record = replace(record, start_ns=START_NS + 2_000_000_000)
    trial = monitor(record, QualitySettings(summary_interval_s=5))
    summaries = trial.final(SteadySummary)
    starts_s = [(summary.time_ns - START_NS) / 1e9 for summary in summaries]
    assert starts_s == pytest.approx([2, 5, 10, 15], abs=0.11)
    assert [summary.flagged for summary in summaries] == [False, True, False, False]
    assert 3 <= sum(values.flagged for values in trial.steady) <= 4

    sagged, calm = summaries[1:3]
    assert sagged.voltage.channels[0].rms.low == pytest.approx(0.5 * formula.phase_volts, rel=0.01)
    assert calm.interval_s == pytest.approx(5, abs=0.01)
    assert calm.frequency_hz.mean == pytest.approx(50, abs=1e-3)
    assert calm.current.channels[2].thd_percent == pytest.approx(np.hypot(1, 3), abs=0.01)
    assert calm.voltage.harmonics_bp[:5] == pytest.approx((0, 100, 0, 300, 0), abs=1)
    assert calm.reactive_power_var.mean == pytest.approx(3e2 * 6351 * np.sin(0.4), rel=1e-3)
    assert len(msgspec.msgpack.encode(calm)) < 700


def test_analyze_writes_the_series(tmp_path):
    formula = Formula(seconds=1.1, offset_hz=0.1, samples_per_cycle=128)
    table = np.vstack([formula.times_s, formula.record().samples]).T
    header = "time_s,VA,VB,VC,IA,IB,IC"
    np.savetxt(tmp_path / "in.csv", table, "%.9g", ",", header=header, comments="")
    assert run("analyze", tmp_path / "in.csv", "--series", tmp_path / "out.csv").exit_code == 0
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert len(rows) == 5
    for row in rows:
        assert float(row["frequency_hz"]) == pytest.approx(50.1, abs=0.005)
        assert float(row["vb_phasor_rms"]) == pytest.approx(formula.phase_volts, rel=1e-3)
        assert float(row["ic_h5_rms"]) == pytest.approx(3, rel=0.01)
        assert float(row["ia_h50_rms"]) < 0.02
        assert row["flagged"] == "0"
