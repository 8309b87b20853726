from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibration.calibrator import Calibrator
from calibration.channels import Calibration, ChannelCalibration, load_calibration
from tests.support.formulas import ANGLES, PEAKS, Wave, in_blocks_of
from waveform.errors import InputError, WavegateError

NOMINAL_KV = PEAKS[0] * np.sqrt(1.5) / 1e3
FIELD_PER_VOLT = np.array([[0.011], [0.009], [0.014]])


def calibrated(record, calibration=None, sizes=(640,)):
    """The output on the input's own indices, with NaN where nothing came out."""
    calibrator = Calibrator(record.layout, calibration, NOMINAL_KV)
    blocks = [out for block in in_blocks_of(sizes, record) for out in calibrator.feed(block)]
    samples = np.full(record.samples.shape, np.nan)
    for block in blocks + calibrator.finish():
        samples[:, block.first_index : block.end_index] = block.samples
    return samples


def as_efield(wave, weather=1.0, coupling=None):
    record = wave.record()
    mixed = record.samples[:3] if coupling is None else coupling @ record.samples[:3]
    record.samples[:3] = mixed * FIELD_PER_VOLT * weather
    channels = [replace(c, quantity="efield") for c in record.layout.channels[:3]]
    layout = replace(record.layout, channels=(*channels, *record.layout.channels[3:]))
    return replace(record, layout=layout)


def worst_voltage_error(samples, wave):
    return np.abs(samples - wave.record().samples)[:3].max() / PEAKS[0]


def test_gain_offset_polarity_and_delay_are_undone():
    wave = Wave(snr_db=200)
    record, angle = wave.record(), 2 * np.pi * wave.hz * (wave.times_s - 230e-6) + ANGLES[3]
    record.samples[3] = -PEAKS[3] * (np.cos(angle) + 0.02 * np.cos(5 * angle)) / 1.04 + 3
    known = ChannelCalibration("IA", gain=1.04, offset=3, polarity=-1, delay_us=230)
    samples = calibrated(record, Calibration(channels=(known,)))
    assert np.abs(samples - wave.samples)[:, 6:-6].max() < 0.01


def test_efield_reads_within_half_a_percent_through_a_shower():
    wave = Wave(120, per_cycle=32, off_hz=0.2)
    weather = 1 + 0.06 * wave.times_s / 120
    assert worst_voltage_error(calibrated(as_efield(wave, weather)), wave) < 0.005


def test_a_minute_long_sag_is_not_tuned_away():
    wave = Wave(70, per_cycle=32)
    wave.samples[0] *= 1 - 0.11 * wave.during(5, 65)
    assert worst_voltage_error(calibrated(as_efield(wave)), wave) < 0.005


def test_a_sensor_that_has_moved_is_tuned_again_after_five_minutes():
    wave = Wave(350, per_cycle=16)
    error = np.abs(calibrated(as_efield(wave, 1 + 0.2 * wave.during(5))) - wave.samples)[0]
    assert error[wave.during(290, 300)].max() > 0.15 * PEAKS[0]
    assert error[wave.during(340)].max() < 0.005 * PEAKS[0]


def test_the_noise_of_a_dead_line_is_not_tuned_up_to_nominal():
    wave = Wave(2)
    wave.samples *= wave.during(1)
    assert worst_voltage_error(calibrated(as_efield(wave)), wave) < 0.005


@pytest.mark.parametrize("energised_s", np.arange(1, 1.04, 0.007))
def test_pick_up_on_a_dead_line_is_forgotten_when_it_is_energised(energised_s):
    wave = Wave(3, snr_db=80)
    wave.samples *= np.where(wave.during(energised_s), 1, 0.03)
    error = np.abs(calibrated(as_efield(wave)) - wave.samples)[:3, wave.during(1.13)]
    assert error.max() < 0.03 * PEAKS[0]


def test_a_failed_probe_is_named_and_the_others_go_on_following_the_weather():
    wave = Wave(120, per_cycle=32)
    record = as_efield(wave, 1 + 0.06 * wave.times_s / 120)
    record.samples[1] *= ~wave.during(5)
    calibrator = Calibrator(record.layout, None, NOMINAL_KV)

    [block] = calibrator.feed(next(in_blocks_of([len(wave.times_s)], record)))

    assert np.abs(block.samples - wave.samples)[[0, 2]].max() < 0.01 * PEAKS[0]
    assert [problem.split()[0] for problem in calibrator.problems] == ["VB"]


def test_known_coupling_is_corrected():
    wave = Wave().fault("a", 0.5)
    coupling = np.array([[1, 0.15, 0.05], [0.12, 1, 0.12], [0.05, 0.15, 1]])
    record = as_efield(wave, coupling=coupling)
    seen = tuple(map(tuple, coupling * FIELD_PER_VOLT / FIELD_PER_VOLT.T))
    assert worst_voltage_error(calibrated(record), wave) > 0.03
    assert worst_voltage_error(calibrated(record, Calibration(coupling=seen)), wave) < 0.005


@settings(max_examples=15)
@given(sizes=st.lists(st.integers(3, 2_000), min_size=1, max_size=4))
def test_the_result_does_not_depend_on_block_size(sizes):
    record = as_efield(Wave(per_cycle=32).fault("a", 0.5))
    record.samples[:, 1_000:1_010] = np.nan
    calibration = Calibration(channels=(ChannelCalibration("VB", gain=1.1, delay_us=-700),))
    expected = calibrated(record, calibration)
    np.testing.assert_allclose(calibrated(record, calibration, sizes), expected, atol=0.02)


def test_a_calibration_for_other_channels_is_refused():
    with pytest.raises(WavegateError, match="names channel 'U1'"):
        calibrated(Wave().record(), Calibration(channels=(ChannelCalibration("U1"),)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "cut short"),
        ("version = 2", "version 2"),
        ("[[channel]]\nname = 'VA'\n[[channel]]\nname = 'VA'", "twice"),
        ("[[channel]]\nname = 'VA'\ngain = 0", "gain"),
        ("coupling = [[1, 1, 1], [1, 1, 1], [0, 0, 1]]", "too strong"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=f"c.toml.*{cause}"):
        load_calibration(tmp_path / "c.toml")
