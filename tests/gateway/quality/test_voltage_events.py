from dataclasses import replace

import numpy as np
import pytest

from bench.studies.trials.formulas import START_NS, Formula, bollen_phasors
from bench.studies.trials.quality import monitor
from gateway.quality.settings import QualitySettings
from waveform.phasors.components import BALANCED
from waveform.protocol.findings import VoltageEvent

SUPPLY = Formula(seconds=1.2, offset_hz=0.13, harmonics={5: 0.01})


def events(record, kv=11, **settings):
    return monitor(record, QualitySettings(**settings), voltage_kv=kv).final(VoltageEvent)


def levels(*steps, supply=SUPPLY):
    """A record whose phases take each step's levels from its time on."""
    envelope = np.ones((3, len(supply.times_s)))
    for start_s, values in steps:
        envelope[:, supply.times_s >= start_s] = np.reshape(values, (-1, 1))
    return supply.record(envelope)


@pytest.mark.parametrize("method", ["kalman", "hilbert"])
@pytest.mark.parametrize("odd_phase", range(3))
@pytest.mark.parametrize("kind", "ABCDEFG")
def test_each_type_on_each_phase(kind, odd_phase, method):
    ratios = np.roll(bollen_phasors(kind, 0.4) / BALANCED, odd_phase)
    [sag] = events(SUPPLY.record(SUPPLY.held(ratios * BALANCED, 0.33, 0.53)), sag_phasors=method)
    assert (sag.kind, sag.type, sag.cause, sag.itic) == ("sag", kind, "upstream", "no_damage")
    assert sag.phases == "".join(np.array(list("abc"))[abs(ratios) < 0.9])
    assert sag.magnitude_pu == pytest.approx(abs(ratios).min(), abs=0.006)
    assert sag.duration_s == pytest.approx(0.21, abs=0.012)
    assert (sag.time_ns - START_NS) / 1e9 == pytest.approx(0.34, abs=0.011)


@pytest.mark.parametrize("kind", "ABCDEFG")
def test_the_type_holds_with_a_phase_jump_and_with_the_phases_in_reverse(kind):
    phasors = bollen_phasors(kind, 0.55 * np.exp(-0.35j))
    record = SUPPLY.record(SUPPLY.held(phasors, 0.3, 0.45))
    reversed_record = replace(record, samples=record.samples[[0, 2, 1, 3, 5, 4]])
    assert [sag.type for sag in events(record) + events(reversed_record)] == [kind, kind]


@pytest.mark.parametrize("method", ["kalman", "hilbert"])
@pytest.mark.parametrize("jump_deg", [-35, 0, 12])
@pytest.mark.parametrize("duration_s", [0.06, 0.6])
def test_phase_jump(jump_deg, duration_s, method):
    supply = replace(SUPPLY, offset_hz=-1.3)
    phasors = bollen_phasors("B", 0.6 * np.exp(1j * np.radians(jump_deg)))
    [sag] = events(supply.record(supply.held(phasors, 0.3, 0.3 + duration_s)), sag_phasors=method)
    assert sag.phase_jump_deg == pytest.approx(jump_deg, abs=0.5 if method == "kalman" else 2)


@pytest.mark.parametrize("kind", "ABCE")
def test_a_fault_beyond_the_sensor_is_downstream(kind):
    volts = SUPPLY.held(bollen_phasors(kind, 0.7), 0.3, 0.4)
    [sag] = events(SUPPLY.record(volts, SUPPLY.fault_current(volts)))
    assert sag.cause == "downstream"


def test_a_load_that_keeps_its_power_does_not_make_a_sag_downstream():
    volts = SUPPLY.held(0.7 * BALANCED, 0.3, 0.5)
    [sag] = events(SUPPLY.record(volts, 1 / volts))
    assert sag.cause == "upstream"


def test_without_current_there_is_no_side():
    volts = SUPPLY.held(0.7 * BALANCED, 0.3, 0.5)
    [sag] = events(replace(SUPPLY, harmonics={}).record(volts, 0 * volts))
    assert (sag.type, sag.cause) == ("A", None)


def test_an_earth_fault_on_an_isolated_network_is_a_sag_and_a_swell():
    found = events(levels((0.3, [0.2, 1.6, 1.6]), (0.5, 1)))
    assert {(e.kind, e.phases, round(e.magnitude_pu, 2), e.itic) for e in found} == {
        ("sag", "a", 0.2, "no_damage"),
        ("swell", "bc", 1.6, "prohibited"),
    }


@pytest.mark.parametrize(("left", "kind"), [(0.03, "interruption"), ([0.03, 0.03, 0.2], "sag")])
def test_an_interruption_takes_all_phases(left, kind):
    [event] = events(levels((0.3, left), (0.7, 1)))
    assert (event.kind, event.phases) == (kind, "abc")
    assert event.magnitude_pu == pytest.approx(0.032, abs=0.002)


def summary(found):
    ordered = sorted(found, key=lambda event: event.time_ns)
    return [(event.kind, event.phases, round(event.magnitude_pu, 1)) for event in ordered]


@pytest.mark.parametrize("left", [0, 0.05])
@pytest.mark.parametrize("samples_per_cycle", [16, 64])
def test_a_plain_interruption_is_one_entry_wherever_it_falls(left, samples_per_cycle):
    for seed, start_s in enumerate(np.arange(0.36, 0.42, 0.0031)):
        supply = replace(SUPPLY, harmonics={}, samples_per_cycle=samples_per_cycle, seed=seed)
        [event] = events(levels((start_s, left), (start_s + 0.3 + seed / 900, 1), supply=supply))
        assert event.kind == "interruption"
        assert event.duration_s == pytest.approx(0.3 + seed / 900, abs=0.03)


def test_a_sag_before_or_after_an_interruption_is_an_entry_of_its_own():
    found = events(levels((0.2, [1, 0.5, 1]), (0.5, 0), (0.8, [0.7, 1, 1]), (1.0, 1)))
    assert summary(found) == [("sag", "b", 0.5), ("interruption", "abc", 0), ("sag", "a", 0.7)]
    assert [event.duration_s for event in found] == pytest.approx([0.31, 0.28, 0.21], abs=0.015)
    assert found[0].type == "B"


def test_an_interruption_ends_when_any_phase_returns():
    interruption, sag = events(levels((0.3, 0), (0.6, [1, 0, 0])))
    assert interruption.duration_s == pytest.approx(0.28, abs=0.01)
    assert (sag.kind, sag.phases, sag.duration_s) == ("sag", "bc", None)


def test_the_beats_of_a_dead_line_do_not_end_an_interruption():
    [event] = events(levels((0.3, 0), (0.4, 0.2), (0.5, 0), (0.6, 0.15), (0.7, 0), (1.0, 1)))
    assert event.duration_s == pytest.approx(0.68, abs=0.01)


def test_a_reclose_that_fails_parts_two_interruptions():
    found = events(levels((0.3, 0), (0.6, [0.3, 1, 1]), (0.7, 0)))
    assert [event.kind for event in found] == ["interruption", "sag", "interruption"]


def test_one_event_runs_from_the_first_phase_down_to_the_last_phase_back():
    [sag] = events(levels((0.3, [0.7, 1, 1]), (0.4, [0.7, 0.5, 1]), (0.5, [1, 0.5, 1]), (0.8, 1)))
    assert sag.phases == "ab"
    assert (sag.magnitude_pu, sag.duration_s) == pytest.approx((0.5, 0.51), abs=0.012)


def test_hysteresis_holds_an_event_that_hovers_at_the_threshold():
    record = levels((0.3, 0.89), (0.4, 0.91), (0.5, 0.89), (0.6, 0.91), (0.7, 1))
    assert len(events(record)) == 1
    assert len(events(record, hysteresis_pu=0)) == 2


@pytest.mark.parametrize(("level", "count"), [(0.897, 1), (0.903, 0), (1.097, 0), (1.103, 1)])
def test_the_thresholds_are_sharp(level, count):
    assert len(events(levels((0.3, level), (0.5, 1)))) == count


def test_a_sag_of_half_a_cycle_is_found_wherever_it_falls():
    for start_s in np.arange(0.37, 0.43, 0.0035):
        [sag] = events(levels((start_s, [0.3, 1, 1]), (start_s + 0.01, 1)))
        assert sag.itic == "no_interruption" or sag.duration_s > 0.02


def test_a_long_event_is_announced_and_then_completed_under_one_key():
    record = levels((0.5, 0.02), (5.5, 1), supply=replace(SUPPLY, seconds=6.5))
    early, final = monitor(record, voltage_kv=11).disturbances()
    assert (early.final, early.duration_s, early.key) == (False, None, final.key)
    assert (final.final, final.duration_s) == (True, pytest.approx(4.976, abs=0.006))


def test_an_event_that_outlasts_the_record_has_no_duration():
    [sag] = events(levels((0.9, 0.6)))
    assert (sag.duration_s, sag.type, sag.final) == (None, "A", True)


def test_without_a_declared_voltage_the_first_steady_one_is_1_pu():
    record = levels((0, 0.8), (0.3, 0.4), (0.5, 0.8))
    [sag] = events(record, kv=None)
    assert sag.magnitude_pu == pytest.approx(0.5, abs=0.002)


@pytest.mark.parametrize("during", [[0.6, 1, 1], 0.6])
@pytest.mark.parametrize("after", [1, None])
def test_a_pre_trigger_of_one_cycle_is_1_pu(during, after):
    [sag] = events(levels((0.02, during), (0.1, after or during)), kv=None)
    assert (sag.kind, sag.magnitude_pu) == ("sag", pytest.approx(0.6, abs=0.005))


@pytest.mark.parametrize("cleared_s", [0.15, 0.38, 0.6])
@pytest.mark.parametrize("kind", "ABCE")
def test_a_fault_that_stands_from_the_start_is_not_1_pu(kind, cleared_s):
    record = SUPPLY.record(SUPPLY.held(bollen_phasors(kind, 0.5), 0, cleared_s))
    [sag] = events(record, kv=None)
    assert (sag.kind, sag.time_ns - START_NS < 0.04e9) == ("sag", True)
    assert sag.duration_s == pytest.approx(cleared_s, abs=0.035)
    assert sag.magnitude_pu == pytest.approx(abs(bollen_phasors(kind, 0.5)).min(), abs=0.01)


@pytest.mark.parametrize("cleared_s", [0.7, np.inf])
def test_a_displaced_neutral_is_not_1_pu(cleared_s):
    found = events(SUPPLY.record(SUPPLY.held(BALANCED - 0.9, 0, cleared_s)), kv=None)
    assert set(summary(found)) == {("sag", "a", 0.1), ("swell", "bc", 1.6)}


def test_unequal_sensor_ratios_are_no_fault():
    ratios = np.array([1, 0.7, 1.3])
    found = events(levels((0, ratios), (0.5, ratios * [1, 1, 0.5]), (0.7, ratios)), kv=None)
    assert summary(found) == [("sag", "c", 0.5)]


def test_a_balanced_swell_is_not_taken_for_a_recovery():
    assert summary(events(levels((0.3, 1.4), (0.9, 1)), kv=None)) == [("swell", "abc", 1.4)]


@pytest.mark.parametrize("kv", [11, None])
def test_energising_a_line_raises_nothing(kv):
    assert events(levels((0, 0.02), (0.5, 1)), kv) == []


@pytest.mark.parametrize(
    "settings", [{"interruption_pu": 0.95}, {"sag_pu": 0.99}, {"swell_pu": 1.01}]
)
def test_thresholds_that_cannot_work_are_refused(settings):
    with pytest.raises(ValueError, match="_pu"):
        QualitySettings(**settings)
