from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from bench.studies.trials.formulas import START_NS, Formula, bollen_phasors
from bench.studies.trials.quality import monitor
from gateway.quality.settings import QualitySettings
from waveform.protocol.findings import ModeFinding

SUPPLY = Formula(seconds=25, samples_per_cycle=16, offset_hz=0.05, lag_rad=0, harmonics={})
WATTS = 3 * SUPPLY.phase_volts * SUPPLY.current_a


def swing(hz, amplitude_pu, growth_per_s, start_s=3.0, supply=SUPPLY):
    since_s = supply.times_s - start_s
    envelope = amplitude_pu * np.exp(growth_per_s * since_s) * supply.between(start_s)
    return envelope * np.sin(2 * np.pi * hz * since_s)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("hz", [0.7, 1.4, 3.1])
def test_a_ringdown_is_reported_once_without_an_alarm(hz, polish):
    record = SUPPLY.record(1.0, 1 + swing(hz, 0.1, -0.3))
    [mode] = monitor(record, QualitySettings(mode_polish=polish)).final(ModeFinding)
    assert (mode.signal, mode.alarm) == ("active_power", False)
    assert mode.frequency_hz == pytest.approx(hz, abs=0.01)
    assert mode.growth_per_s == pytest.approx(-0.3, rel=0.05)
    assert mode.damping_ratio == pytest.approx(0.3 / (2 * np.pi * hz), rel=0.05)
    assert mode.amplitude == pytest.approx(0.1 * WATTS, rel=0.1)
    assert (mode.time_ns - START_NS) / 1e9 == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("start_s", [2.8, 3.3, 3.62, 4.1, 4.6])
def test_a_fault_sets_off_a_ringdown_anywhere_in_a_window(start_s):
    supply = replace(SUPPLY, seconds=16)
    volts = supply.held(bollen_phasors("B", 0.5), start_s - 0.12, start_s)
    amps = supply.fault_current(volts) + swing(1.1, 0.15, -0.3, start_s, supply)
    trial = monitor(supply.record(volts, amps))
    [mode] = trial.final(ModeFinding)
    assert (mode.frequency_hz, mode.growth_per_s) == pytest.approx((1.1, -0.3), abs=0.01)
    assert not any(getattr(finding, "alarm", False) for finding in trial.disturbances())


def test_a_growing_mode_is_an_alarm_while_it_grows_and_is_cleared_after():
    supply = replace(SUPPLY, seconds=40)
    amps = 1 + swing(1.2, 0.01, 0.2, supply=supply) * supply.between(3, 18)
    trial = monitor(supply.record(1.0, amps))
    [mode] = trial.final(ModeFinding)
    assert mode.alarm
    assert mode.growth_per_s == pytest.approx(0.2, rel=0.05)
    assert (mode.cleared_ns - START_NS) / 1e9 == pytest.approx(18, abs=1)
    sent = [(at_s, found) for at_s, found in trial.sent if isinstance(found, ModeFinding)]
    assert next(at_s for at_s, found in sent if found.alarm) < 11
    assert next(at_s for at_s, found in sent if found.final) < 32


@pytest.mark.parametrize(("growth_per_s", "alarm"), [(-0.15, False), (0.05, True)])
def test_a_mode_that_random_load_rings_is_an_alarm_only_if_it_is_unstable(growth_per_s, alarm):
    supply = replace(SUPPLY, seconds=100)
    root = np.exp((growth_per_s + 2j * np.pi * 1.5) / supply.layout.rate_hz)
    kicks = np.random.default_rng(0).standard_normal(len(supply.times_s))
    rung = lfilter([1], [1, -root], kicks).real
    modes = monitor(supply.record(1.0, 1 + 0.05 * rung / rung.max())).final(ModeFinding)
    assert modes
    assert any(mode.alarm for mode in modes) == alarm


def test_a_forced_oscillation_is_sent_when_it_starts_and_when_it_ends():
    first, last = monitor(SUPPLY.record(1.0, 1 + swing(2, 0.05, 0))).disturbances()
    assert (first.final, last.final, first.key, last.alarm) == (False, True, last.key, False)


def test_two_modes_are_told_apart():
    record = SUPPLY.record(1.0, 1 + swing(0.8, 0.08, -0.2) + swing(2.3, 0.05, -0.25))
    modes = monitor(record).final(ModeFinding)
    assert sorted(mode.frequency_hz for mode in modes) == pytest.approx([0.8, 2.3], abs=0.01)


def test_without_current_a_mode_is_found_in_the_voltage():
    volts = 1 + swing(1.5, 0.04, -0.2)
    [mode] = monitor(SUPPLY.record(volts, 0 * volts)).final(ModeFinding)
    assert (mode.signal, mode.frequency_hz) == ("voltage", pytest.approx(1.5, abs=0.01))


def test_the_threshold_is_a_setting():
    record = SUPPLY.record(1.0, 1 + swing(1.5, 0.006, 0))
    assert monitor(record).disturbances() == []
    assert len(monitor(record, QualitySettings(mode_pu=0.003)).final(ModeFinding)) == 1
    assert monitor(record, QualitySettings(mode_pu=0.003, modes=False)).disturbances() == []


@pytest.mark.parametrize("seed", range(4))
def test_a_load_that_wanders_and_steps_is_no_mode(seed):
    rng, supply = np.random.default_rng(seed), replace(SUPPLY, seconds=60)
    wander = 2e-4 * rng.standard_normal(len(supply.times_s)).cumsum()
    steps = sum(rng.uniform(-0.1, 0.1) * supply.between(at_s) for at_s in rng.uniform(0, 60, 8))
    assert monitor(supply.record(1.0, 1 + wander + steps)).disturbances() == []
