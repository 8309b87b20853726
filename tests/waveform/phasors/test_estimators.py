import numpy as np
import pytest

from waveform.phasors.components import (
    BALANCED,
    frequency_offset_hz,
    symmetrical_components,
    unbalance,
)
from waveform.phasors.cycle_rms import cycle_rms, measure_period
from waveform.phasors.estimators import SETTLING_CYCLES, hilbert_phasors, kalman_phasors

estimators = pytest.mark.parametrize("estimator", [kalman_phasors, hilbert_phasors])


def wave(phasors, per_cycle, cycles=30):
    turn = np.exp(2j * np.pi * np.arange(round(cycles * per_cycle)) / per_cycle)
    return (phasors * turn).real


@estimators
@pytest.mark.parametrize("per_cycle", [12, 64, 266.67, 512])
def test_phasors_are_right_in_spite_of_harmonics_and_an_offset(estimator, per_cycle):
    truth = 0.9 * np.exp(0.7j) * BALANCED[:, None]
    rows = wave(truth, per_cycle) + wave(0.05, per_cycle / 5, cycles=150) + 0.02
    phasors = estimator(rows, 50 * per_cycle, 50)
    assert abs(phasors - truth)[:, round(6 * per_cycle) : -round(6 * per_cycle)].max() < 3e-4


def test_kalman_has_settled_when_it_says_so():
    truth = np.where(np.arange(30 * 64) < 650, 1, 0.5 * np.exp(-0.4j))
    errors = abs(kalman_phasors(wave(truth, 64)[None], 3200, 50)[0] - truth)
    settling = round(SETTLING_CYCLES * 64)
    assert errors[settling:650].max() < 0.015
    assert errors[650 + settling :].max() < 0.01


@estimators
@pytest.mark.parametrize("offset_hz", [-1.5, 0.2])
def test_phasors_turn_at_the_offset_from_the_assumed_frequency(estimator, offset_hz):
    phasors = estimator(wave(BALANCED[:, None], 3200 / (50 + offset_hz)), 3200, 50)
    positive = symmetrical_components(phasors)[1, 400:-400]
    assert frequency_offset_hz(positive, 3200, lag=64) == pytest.approx(offset_hz, abs=0.002)


def test_a_drop_of_one_phase_shows_in_all_three_sequences():
    phasors = BALANCED * [0.7, 1, 1]
    assert symmetrical_components(phasors) == pytest.approx([-0.1, 0.9, -0.1])
    assert unbalance(phasors) == pytest.approx(1 / 9)
    assert unbalance(phasors[[0, 2, 1]]) == pytest.approx(1 / 9)


@pytest.mark.parametrize("period", [12.4, 61.7, 266.67])
def test_cycle_rms_runs_from_zero_crossing_to_zero_crossing(period):
    rows = wave(np.sqrt(2) * BALANCED[:, None], period)
    assert measure_period(rows, round(1.02 * period)) == pytest.approx(period, rel=2e-3)
    ends, rms, purity = cycle_rms(rows, period)
    assert rms == pytest.approx(1, abs=1e-3)
    assert np.diff(ends) == pytest.approx(period / 2, abs=0.02 * period)
    assert abs((BALANCED[:, None] * np.exp(2j * np.pi * ends / period)).real).max() < 0.06
    assert purity == pytest.approx(1, abs=0.1)


def test_a_phase_jump_hardly_deepens_a_sag():
    sagged = 0.53 * np.exp(0.72j)
    for start in range(640, 704, 2):
        inside = (np.arange(30 * 64) >= start) & (np.arange(30 * 64) < start + 7 * 64)
        _, rms, _ = cycle_rms(wave(np.sqrt(2) * np.where(inside, sagged, 1), 64)[None], 64)
        assert rms.min() == pytest.approx(0.53, abs=0.006)
