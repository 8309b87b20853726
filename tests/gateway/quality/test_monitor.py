"""All the stages together, on any layout, in any blocks, across gaps and with dead channels."""

import gc
import tracemalloc
from dataclasses import replace
from functools import cache

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.studies.trials.formulas import Formula, bollen_phasors
from bench.studies.trials.quality import monitor
from bench.supply import Supply
from gateway.quality.monitor import QualityMonitor
from gateway.quality.settings import QualitySettings
from tests.support.formulas import in_blocks_of
from waveform.protocol.findings import ModeFinding, Oscillation, SteadySummary, VoltageEvent

SUPPLY = Formula(seconds=9, samples_per_cycle=32, offset_hz=0.2)


def eventful(supply=SUPPLY):
    """A sag on phase a, a resonance, and a ringdown."""
    volts = supply.held(bollen_phasors("B", 0.6), 0.5, 0.7)
    since_s = supply.times_s - 4
    ringdown = 0.1 * np.exp(-0.3 * since_s) * np.sin(2 * np.pi * 1.5 * since_s) * (since_s > 0)
    return supply.record(volts, volts + supply.tone(21, 0.1) * supply.between(1.7, 2.9) + ringdown)


def only(record, rows):
    channels = tuple(record.layout.channels[row] for row in rows)
    layout = replace(record.layout, channels=channels)
    return replace(record, layout=layout, samples=record.samples[rows])


def with_gaps(record, *spans_s):
    for start_s, end_s in spans_s:
        rate_hz = record.layout.rate_hz
        record.samples[:, round(start_s * rate_hz) : round(end_s * rate_hz)] = np.nan
    return record


def assert_finds_all(trial, *, voltage=True, current=True):
    sags = [(e.phases, round(e.magnitude_pu, 2)) for e in trial.final(VoltageEvent)]
    tones = [(round(o.frequency_hz, 1), round(o.amplitude_pu, 2)) for o in trial.final(Oscillation)]
    assert sags == [("a", 0.6)] * voltage
    assert tones == [(21, 0.1)] * current
    assert [round(mode.frequency_hz, 1) for mode in trial.final(ModeFinding)] == [1.5] * current
    assert len(trial.final(SteadySummary)) == 1


@pytest.mark.parametrize("per_cycle", [12, 13.5, 20, 80, 130, 266.67, 512])
@pytest.mark.parametrize("nominal_hz", [50, 60])
def test_any_frequency_and_sample_rate(nominal_hz, per_cycle):
    supply = replace(SUPPLY, nominal_hz=nominal_hz, samples_per_cycle=per_cycle)
    assert_finds_all(monitor(eventful(supply)))


@pytest.mark.parametrize("rows", [[0, 3], [0], [3], [0, 1, 2], [3, 4, 5], [5, 0, 4, 2, 3, 1]])
def test_any_choice_of_channels(rows):
    trial = monitor(only(eventful(), rows))
    assert_finds_all(trial, voltage=0 in rows, current=3 in rows)
    assert all(sag.type == ("B" if 1 in rows else None) for sag in trial.final(VoltageEvent))
    assert trial.steady[1].frequency_hz == pytest.approx(50.2, abs=0.005)
    assert (trial.steady[1].active_power_w is not None) == (0 in rows and 3 in rows)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("dead", [[1], [4], [3, 4, 5], [0, 1, 2], [0, 1, 2, 3, 4, 5]])
def test_dead_channels_raise_nothing_and_hide_nothing(dead, noise):
    record = eventful()
    record.samples[dead] = np.random.default_rng(0).normal(0, noise, record.samples[dead].shape)
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        trial = monitor(record, voltage_kv=11)
    assert_finds_all(trial, voltage=0 not in dead, current=3 not in dead)
    assert [row for row, thd in enumerate(trial.steady[1].thd_percent) if thd is None] == dead
    assert (trial.steady[1].frequency_hz is None) == (len(dead) == 6)


def numbers(trial):
    """Every field of every finding, with times in seconds."""

    def leaves(value):
        if isinstance(value, list | tuple):
            return [leaf for item in value for leaf in leaves(item)]
        is_time = isinstance(value, int) and value > 1e18
        return [value % 10**11 / 1e9 if is_time else value]

    return leaves(msgspec.to_builtins([finding for _, finding in trial.sent]))


@cache
def in_one_block():
    record = with_gaps(eventful(), (3.0, 3.1))
    return record, numbers(monitor(record, blocks=record.blocks(100)))


@settings(max_examples=8)
@given(st.lists(st.integers(1, 4000), min_size=1, max_size=5).filter(lambda s: np.mean(s) > 5))
def test_block_size_does_not_matter(sizes):
    record, expected = in_one_block()
    trial = monitor(record, blocks=in_blocks_of(sizes, record))
    near = [pytest.approx(x, rel=1e-5, abs=1e-6) if isinstance(x, float) else x for x in expected]
    assert numbers(trial) == near


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(0, 4), st.floats(0.001, 0.5)), min_size=1, max_size=8))
def test_gaps_raise_nothing_and_spoil_no_value(gaps):
    record = with_gaps(replace(SUPPLY, seconds=4).record(), *((a, a + b) for a, b in gaps))
    trial = monitor(record, voltage_kv=11)
    assert trial.disturbances() == []
    for values in trial.steady:
        assert values.frequency_hz == pytest.approx(50.2, abs=0.005)
        assert values.rms[3] == pytest.approx(100.05, rel=1e-3)


@pytest.mark.parametrize("offset_hz", [-7, 7])
@pytest.mark.parametrize("others", [True, False])
def test_far_off_nominal_values_are_still_measured(offset_hz, others):
    record = replace(SUPPLY, seconds=15, offset_hz=offset_hz).record()
    trial = monitor(record, QualitySettings(resonance=others, modes=others))
    assert trial.disturbances() == []
    assert trial.steady[-1].frequency_hz == pytest.approx(50 + offset_hz, abs=0.005)


def test_what_is_open_outlasts_a_gap():
    assert_finds_all(monitor(with_gaps(eventful(), (0.6, 0.62), (2.4, 2.45))))


def test_a_sag_that_ends_within_a_gap_has_no_duration():
    [sag] = monitor(with_gaps(eventful(), (0.62, 0.9))).final(VoltageEvent)
    assert (sag.duration_s, sag.type) == (None, "B")


def test_a_fluctuating_supply_raises_nothing_and_memory_stays_flat():
    supply = Supply(rate_hz=1920)
    stages = QualityMonitor(supply.layout, QualitySettings(summary_interval_s=10), 12.66)
    kinds, held = set(), []
    tracemalloc.start()
    for second, block in enumerate(supply.blocks(181)):
        kinds.update(map(type, stages.feed(block)))
        if second % 30 == 0:
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert kinds == {SteadySummary}
    assert np.diff(held).min() < 1_000  # bounded caches still fill now and then
