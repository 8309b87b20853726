from dataclasses import replace

import numpy as np
import pytest

from bench.studies.trials.formulas import START_NS, Formula, bollen_phasors
from bench.studies.trials.quality import monitor
from gateway.offline import detect
from gateway.quality.settings import QualitySettings
from waveform.phasors.components import BALANCED
from waveform.protocol.findings import ModeFinding, Oscillation

SUPPLY = Formula(seconds=3, offset_hz=0.1)


def in_current(added, supply=SUPPLY, **settings):
    return monitor(supply.record(1.0, 1 + added), QualitySettings(**settings))


@pytest.mark.parametrize("hz", [3.3, 11.7, 15.0, 25.05, 44.6, 55.6, 83.1, 96.0])
@pytest.mark.parametrize("amplitude_pu", [0.008, 0.4])
def test_a_tone_between_bins_is_measured_and_raised_within_600_ms(hz, amplitude_pu):
    trial = in_current(SUPPLY.tone(hz, amplitude_pu, 0.73))
    [found] = trial.final(Oscillation)
    assert (found.quantity, found.partner_hz) == ("current", None)
    assert found.frequency_hz == pytest.approx(hz, abs=0.02)
    assert found.amplitude_pu == pytest.approx(amplitude_pu, rel=0.02)
    assert found.growth_per_s == pytest.approx(0, abs=0.05)
    assert trial.first_sent_s(Oscillation) <= 0.73 + 0.6


def test_a_pair_in_current_and_voltage_is_one_alarm_that_clears():
    supply = replace(SUPPLY, seconds=16)
    added = (supply.tone(13, 0.38, 1) + supply.tone(87.2, 0.1, 1)) * supply.between(1, 4)
    trial = monitor(supply.record(1 + 0.15 * added, 1 + added))
    sent = [(at_s, finding) for at_s, finding in trial.sent if isinstance(finding, Oscillation)]
    assert [finding.final for _, finding in sent] == [False] * 4 + [True] * 4
    assert len({finding.time_ns for _, finding in sent}) == 1
    for at_s, found in sent[4:]:
        assert found.frequency_hz + found.partner_hz == pytest.approx(100.2, abs=0.01)
        assert (found.cleared_ns - START_NS) / 1e9 == pytest.approx(4, abs=0.3)
        assert at_s < 6
    assert trial.final(ModeFinding) == []


def test_tones_that_do_not_mirror_each_other_are_not_paired():
    found = in_current(SUPPLY.tone(13, 0.2, 0.5) + SUPPLY.tone(70, 0.1, 0.5)).final(Oscillation)
    assert sorted((round(o.frequency_hz), o.partner_hz) for o in found) == [(13, None), (70, None)]


def test_a_second_tone_that_comes_later_is_found_too():
    supply = replace(SUPPLY, seconds=5)
    added = supply.tone(13, 0.2, 0.5) + supply.tone(31, 0.02, 2.5)
    assert [round(o.frequency_hz) for o in in_current(added, supply).final(Oscillation)] == [13, 31]


@pytest.mark.parametrize(("start_pu", "growth_per_s"), [(0.002, 1.5), (0.3, -1.0)])
def test_growth_is_followed(start_pu, growth_per_s):
    [found] = in_current(SUPPLY.tone(22, start_pu, 0.3, growth_per_s)).final(Oscillation)
    assert found.growth_per_s == pytest.approx(growth_per_s, abs=0.08)


def test_a_tone_that_drifts_and_hovers_at_the_threshold_is_one_alarm():
    supply = replace(SUPPLY, seconds=12)
    hovering = 0.005 * (1 + 0.12 * np.sin(2 * supply.times_s))
    drifting = np.exp(2j * np.pi * 0.15 * supply.times_s**2)
    assert len(in_current(supply.tone(20, 1) * hovering * drifting, supply).final(Oscillation)) == 1


def test_a_fault_in_the_middle_of_a_resonance_does_not_raise_it_again():
    supply = replace(SUPPLY, seconds=5)
    volts = supply.held(bollen_phasors("B", 0.5), 2, 2.15)
    record = supply.record(volts, supply.fault_current(volts) + supply.tone(20, 0.1, 0.5))
    [found] = monitor(record).final(Oscillation)
    assert found.amplitude_pu == pytest.approx(0.1, rel=0.02)


def test_a_resonance_that_returns_is_a_new_alarm():
    supply = replace(SUPPLY, seconds=7)
    added = supply.tone(20, 0.1) * (supply.between(0.5, 2) + supply.between(5))
    assert len({o.time_ns for o in in_current(added, supply).final(Oscillation)}) == 2


def test_the_thresholds_are_settings():
    weak, near = SUPPLY.tone(20, 0.004), SUPPLY.tone(42, 0.1)
    assert in_current(weak).final(Oscillation) == []
    assert len(in_current(weak, oscillation_pu=0.002).final(Oscillation)) == 1
    assert in_current(near, oscillation_offset_hz=10).final(Oscillation) == []
    assert in_current(near, resonance=False).final(Oscillation) == []


def test_harmonics_and_interharmonics_above_the_band_are_not_oscillations():
    supply = replace(SUPPLY, offset_hz=-1.2, harmonics={2: 0.05, 3: 0.2, 4: 0.02, 5: 0.2, 7: 0.1})
    assert in_current(0.0, supply).disturbances() == []
    assert in_current(supply.tone(317, 0.05), supply).disturbances() == []


@pytest.mark.parametrize("duration_s", [0.01, 0.08, 0.25, 1.0])
@pytest.mark.parametrize("kind", "ABCG")
def test_a_fault_or_a_sag_is_no_oscillation(kind, duration_s):
    supply = replace(SUPPLY, seconds=6)
    volts = supply.held(bollen_phasors(kind, 0.4 * np.exp(-0.3j)), 2.03, 2.03 + duration_s)
    for amps in (volts, supply.fault_current(volts)):
        trial = monitor(supply.record(volts, amps))
        assert trial.final(Oscillation) == trial.final(ModeFinding) == []


@pytest.mark.parametrize(("hz", "amplitude_pu"), [(13, 0.5), (24, 0.02), (38, 0.15)])
def test_a_steady_oscillation_does_not_flood_the_event_detector(hz, amplitude_pu):
    supply = replace(SUPPLY, seconds=20)
    added = supply.tone(hz, amplitude_pu, 1) + supply.tone(100.2 - hz, amplitude_pu / 3, 1)
    assert len(list(detect(supply.record(1 + 0.15 * added, 1 + added)))) <= 1


@pytest.mark.parametrize("channels", [6, 3])
@pytest.mark.parametrize("opened_s", [0, 0.5])
@pytest.mark.parametrize("ringing_hz", [(44, 36), (48.5, 41), (30, 3)])
def test_a_dead_lines_ringing_is_no_oscillation(ringing_hz, opened_s, channels):
    supply = Formula(seconds=4.5, harmonics={}, samples_per_cycle=32)
    live = supply.between(0, opened_s) * np.ones((3, 1))
    between_phases, to_earth = ringing_hz
    volts = live + supply.tone(between_phases, 0.9, opened_s, -0.6)
    volts = volts + supply.tone(to_earth, 0.3, opened_s, -1.0) / BALANCED[:, None]
    record = supply.record(volts, live)
    layout = replace(record.layout, channels=record.layout.channels[:channels])
    found = monitor(replace(record, layout=layout, samples=record.samples[:channels]))
    assert found.final(Oscillation) + found.final(ModeFinding) == []


def test_nor_is_that_of_one_open_pole():
    supply = Formula(seconds=2, harmonics={}, samples_per_cycle=32)
    volts, amps = np.ones((2, 3, len(supply.times_s)), complex)
    amps[1] = supply.between(0, 0.5)
    volts[1] = amps[1] + 0.3 * supply.between(0.5) + supply.tone(42, 0.6, 0.5, -0.5)
    assert monitor(supply.record(volts, amps)).final(Oscillation) == []
