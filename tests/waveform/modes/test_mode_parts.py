import numpy as np
import pytest

from waveform.modes.wavelets import mono_component
from waveform.modes.welch import has_peak
from waveform.modes.yoshida import yoshida_pole

TIMES_S = np.arange(500) / 50


def damped(hz, growth_per_s, phase=0.0):
    return np.exp(growth_per_s * TIMES_S) * np.sin(2 * np.pi * hz * TIMES_S + phase)


@pytest.mark.parametrize("hz", [1.22, 10.0, 12.67])
@pytest.mark.parametrize("growth_per_s", [-0.24, 0.15])
def test_yoshida_gives_the_pole_with_its_sign_and_scale(hz, growth_per_s):
    pole = yoshida_pole(damped(hz, growth_per_s, phase=1), 50, round(10 * hz))
    assert pole.imag / (2 * np.pi) == pytest.approx(hz, abs=1e-4)
    assert pole.real == pytest.approx(growth_per_s, rel=0.005)


def test_wavelets_part_the_two_modes_of_the_paper():
    slow, fast = 10 * damped(10, -0.15), 3 * damped(20, -0.15)
    assert mono_component(slow + fast, 100)[20:-20] == pytest.approx(slow[20:-20], abs=0.3)
    assert mono_component(slow + fast, 200)[20:-20] == pytest.approx(fast[20:-20], abs=0.3)


def test_the_gate_opens_on_a_mode_but_not_on_noise_or_a_wandering_load():
    noises = np.random.default_rng(0).standard_normal((50, 500))
    assert all(has_peak(noise + 3 * damped(7.3, -0.15), 125) for noise in noises)
    assert sum(has_peak(noise, 125) for noise in noises) <= 1
    assert sum(has_peak(noise.cumsum(), 125) for noise in noises) <= 1


def test_the_gate_stays_shut_on_a_mode_that_is_too_small_or_too_fast():
    values = damped(7.3, 0)
    assert has_peak(values, 125, least_amplitude=0.8, highest=0.2)
    assert not has_peak(values, 125, least_amplitude=1.2)
    assert not has_peak(values, 125, highest=0.1)
