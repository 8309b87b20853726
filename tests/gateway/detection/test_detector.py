import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.detection.detector import Detector
from gateway.detection.settings import DetectorSettings
from gateway.detection.tracker import Detection
from tests.support.formulas import START_NS, Wave, in_blocks_of
from waveform.errors import WavegateError


def events(record, sizes=(640,), **chosen):
    """(onset, duration, phases) of each event, with a later end folded in."""
    detector = Detector(record.layout, DetectorSettings(**chosen), ring_s=6)
    found = [item for block in in_blocks_of(sizes, record) for item in detector.feed(block)]
    found += detector.finish()
    ends = {end.onset_ns: end.duration_s for end in found if not isinstance(end, Detection)}
    return [
        ((d.window.onset_ns - START_NS) / 1e9, ends.get(d.window.onset_ns, d.duration_s), d.phases)
        for d in found
        if isinstance(d, Detection)
    ]


@pytest.mark.parametrize("nominal_hz", [50, 60])
@pytest.mark.parametrize("per_cycle", [12, 13.7, 20, 32, 81.92, 266.667, 512])
def test_a_short_fault_is_one_event_at_any_rate(per_cycle, nominal_hz):
    wave = Wave(per_cycle=per_cycle, nominal_hz=nominal_hz)
    onset_s, lasts_s = wave.crest_s(1, 0.4), 0.75 / wave.hz
    [(found_s, duration_s, phases)] = events(wave.fault("b", onset_s, onset_s + lasts_s).record())
    assert found_s == pytest.approx(onset_s, abs=1.01 / wave.rate_hz)
    assert duration_s == pytest.approx(lasts_s, abs=0.001 + 1.5 / wave.rate_hz)
    assert phases == "b"


@pytest.mark.parametrize("rows", [[0, 1, 2], [3, 4, 5], [0, 3], [0], [3]])
def test_any_set_of_channels_will_do(rows):
    wave = Wave()
    onset_s = wave.crest_s(0, 0.4)
    [found] = events(wave.fault("a", onset_s).record(rows))
    assert found == (pytest.approx(onset_s, abs=3e-4), None, "a")


@pytest.mark.parametrize(("per_cycle", "cycles"), [(12, 2), (32, 2), (256, 2), (256, 1.3)])
def test_two_cycles_of_history_are_enough(per_cycle, cycles):
    wave = Wave(per_cycle=per_cycle, off_hz=-0.4)
    onset_s = cycles / 50
    [(found_s, _, _)] = events(wave.load(0.5, onset_s).record())
    assert found_s == pytest.approx(onset_s, abs=1.01 / wave.rate_hz)


@pytest.mark.parametrize("cycles", [3, 6, 10, 11.5, 13, 20, 45, 120])
def test_the_clearing_of_a_fault_is_its_end(cycles):
    wave = Wave(3.5)
    onset_s = wave.crest_s(0, 0.4)
    [(_, duration_s, _)] = events(wave.fault("a", onset_s, onset_s + cycles / 50).record())
    assert duration_s == pytest.approx(cycles / 50, abs=0.006)


@pytest.mark.parametrize("cycles", [4, 25])
def test_a_breaker_ends_a_fault_and_its_reclosing_is_no_new_event(cycles):
    wave = Wave(3.0)
    onset_s = wave.crest_s(0, 0.4)
    open_s = onset_s + cycles / 50
    wave.fault("a", onset_s, open_s).samples[3:, wave.during(open_s, 2.0)] = 0
    [fault] = events(wave.record())
    assert fault[1] == pytest.approx(cycles / 50, abs=0.006)


def test_restrikes_are_one_event_and_separate_faults_are_several():
    restriking, separate = Wave(), Wave(2.0)
    for strike in range(3):
        restriking.fault("a", 0.3 + strike * 0.05, 0.305 + strike * 0.05)
    for strike in range(8):
        separate.fault("a", 0.3 + strike * 0.12, 0.305 + strike * 0.12)
    assert len(events(restriking.record())) == 1
    onsets_s, durations_s, _ = zip(*events(separate.record()), strict=True)
    assert onsets_s == pytest.approx(0.3 + 0.12 * np.arange(8), abs=0.001)
    assert max(durations_s) < 0.006


def test_a_fault_soon_after_a_switching_is_its_own_event():
    switching, fault = events(Wave().load(0.2, 0.3).fault("c", 0.46).record())
    assert (switching[1:], fault[1:]) == ((None, "abc"), (None, "c"))


def test_a_small_step_is_found_in_heavy_noise():
    [(onset_s, _, phases)] = events(Wave(per_cycle=256, snr_db=40).load(0.04, 0.6).record())
    assert (onset_s, phases) == (pytest.approx(0.6, abs=0.002), "abc")


def fluctuating(wave, rows, start_s):
    """Every three cycles, the load on these rows moves by up to 6 %."""
    moves = np.random.default_rng(2).uniform(-0.03, 0.03, 100)
    wave.samples[rows] *= 1 + moves[(wave.times_s / 0.06).astype(int)] * wave.during(start_s)
    return wave


@pytest.mark.parametrize("fault_s", [0.65, 0.9, 2.0])
def test_a_fluctuating_load_is_no_event_and_hides_no_fault(fault_s):
    wave = fluctuating(Wave(3), [3, 4, 5], 0.5).fault("b", fault_s, fault_s + 0.01)
    assert [onset_s for onset_s, _, _ in events(wave.record())] == pytest.approx(
        [fault_s], abs=2e-3
    )


def test_an_erratic_current_on_one_phase_is_an_event():
    assert events(fluctuating(Wave(1), [4], 0.5).record())[0][2] == "b"


@pytest.mark.parametrize("snr_db", [20, 40, 120])
@pytest.mark.parametrize("off_hz", [-3, 0, 2])
@pytest.mark.parametrize("per_cycle", [12.5, 128])
def test_a_steady_wave_raises_nothing(per_cycle, off_hz, snr_db):
    assert events(Wave(5, per_cycle=per_cycle, off_hz=off_hz, snr_db=snr_db).record()) == []


def test_a_line_with_only_adc_noise_raises_nothing():
    wave, rng = Wave(10), np.random.default_rng(0)
    wave.samples[3:] = 0
    wave.noise[3] = np.round(rng.normal(0, 0.12, wave.times_s.size)) * 0.05  # a rare last bit
    wave.noise[4] = 0
    with np.errstate(all="raise"):
        assert events(wave.record()) == []
        assert events(wave.record([3, 4, 5])) == []


def test_a_dead_line_coming_alive_is_an_event():
    wave = Wave()
    wave.samples *= wave.during(0.5)
    wave.noise[:] = 0
    assert events(wave.record()) == [(pytest.approx(0.5, abs=3e-4), None, "abc")]


def test_the_edges_of_a_gap_raise_nothing_and_detection_resumes():
    wave = Wave(2).load(0.3, 0.52).fault("a", 1.5)
    wave.samples[:, wave.during(0.5, 0.533)] = np.nan
    assert [round(onset_s, 2) for onset_s, _, _ in events(wave.record())] == [1.5]


def test_a_record_that_begins_amid_arcing_shows_an_event():
    wave = Wave(0.4)
    for strike_s in np.arange(0.003, 0.4, 0.0137):
        since_s = np.maximum(wave.times_s - strike_s, 0)
        wave.samples[:3] -= 2_000 * np.exp(-since_s / 0.004) * wave.during(strike_s)
    assert len(events(wave.record())) == 1


def test_a_lasting_oscillation_is_one_event_and_hides_no_fault():
    wave = Wave(12)
    wave.samples[3:] += 60 * np.sin(2 * np.pi * 23 * wave.times_s) * wave.during(1)
    onsets_s = [onset_s for onset_s, _, _ in events(wave.fault("a", 10, 10.01).record())]
    assert onsets_s == pytest.approx([1, 10], abs=0.002)


@pytest.mark.parametrize("method", ["superimposed", "similarity"])
@settings(max_examples=15)
@given(sizes=st.lists(st.integers(7, 9_000), min_size=1, max_size=5))
def test_events_do_not_depend_on_block_size(method, sizes):
    wave = Wave(2, per_cycle=64).fault("a", 0.3, 0.31).fault("b", 0.7, 1.2).load(0.2, 1.7)
    wave.samples[:, wave.during(1.5, 1.51)] = np.nan
    expected = events(wave.record(), method=method)
    assert len(expected) >= 2
    assert events(wave.record(), sizes, method=method) == expected


def test_the_similarity_index_needs_a_curve():
    with pytest.raises(WavegateError, match="voltage and current of one phase"):
        events(Wave().record([0, 1, 2]), method="similarity")
