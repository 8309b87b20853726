import numpy as np
import pytest

from tests.support.formulas import ANGLES, PEAKS, Wave
from waveform.transients.superimposed import cut_window


def window_of(wave, onset_s):
    record = wave.record()
    return cut_window(next(record.blocks(9)), record.layout, round(onset_s * wave.rate_hz))


@pytest.mark.parametrize("off_hz", [-1.5, 0, 0.31])
@pytest.mark.parametrize("per_cycle", [32, 130, 266.667])
def test_what_is_left_is_what_the_event_added(per_cycle, off_hz):
    wave = Wave(per_cycle=per_cycle, off_hz=off_hz, snr_db=80)
    window = window_of(wave.fault("a", 0.5), 0.5)
    first = round(0.5 * wave.rate_hz) - window.onset_index
    added = (1_000 * wave.unit[0] * wave.during(0.5))[first : first + window.measured.shape[1]]
    assert window.frequency_hz == pytest.approx(wave.hz, abs=0.002)
    assert np.abs(window.superimposed[3] - added).max() < 1.0
    assert np.abs(window.superimposed[1]).max() < 0.004 * PEAKS[1]


def test_phasors_and_noise_are_those_before_the_onset():
    wave = Wave(snr_db=50)
    window = window_of(wave.load(1.0, 0.5), 0.5)
    expected = PEAKS * np.exp(1j * (2 * np.pi * wave.hz * 0.5 + ANGLES))
    assert window.steady_phasors == pytest.approx(expected, rel=2e-3)
    assert window.noise_rms == pytest.approx(wave.noise.std(axis=1), rel=0.15)


def test_there_is_no_window_without_a_cycle_before():
    assert window_of(Wave(), 0.02) is None
    assert window_of(Wave(), 0.022) is not None
