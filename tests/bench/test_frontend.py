import numpy as np
import pytest

from bench.emt.conditions import Conditions, Harmonic
from bench.emt.faults import IncipientFault, PermanentFault
from bench.emt.simulation import simulate
from bench.emt.switching import LoadSwitching
from bench.feeders import random_feeder
from bench.frontend import EField, FrontEnd, SaturatingCore, SensorSignal
from bench.records import ONSET_NS, record_event
from tests.support.waves import last_phasors

FEEDER = random_feeder(np.random.default_rng(3), 4)
CYCLE_S = 1 / FEEDER.frequency_hz
ONE_CYCLE_S = np.arange(256) / 256 * CYCLE_S


@pytest.fixture(scope="module")
def load():
    return simulate(FEEDER, LoadSwitching(bus="3"))


def signal(run, **settings):
    return SensorSignal("head", FrontEnd(**settings), [(0, run)])


def test_the_filter_has_a_butterworth_response():
    harmonics = (Harmonic(20, 0.01), Harmonic(40, 0.01))
    run = simulate(FEEDER, LoadSwitching(bus="3"), Conditions(harmonics=harmonics), cycles=2)
    volts = signal(run, filter_order=4, cutoff_harmonic=20).analog(ONE_CYCLE_S - 1)[0]
    gains = abs(np.fft.rfft(volts))[[1, 20, 40]] / 128 / abs(run.steady["head"][0])
    assert gains == pytest.approx([1, 2**-0.5, 257**-0.5], rel=0.02)


def test_noise_has_the_stated_ratio(load):
    sensor, times_s = signal(load, snr_db=40), np.linspace(-1, 0, 20_000)
    clean = sensor.analog(times_s)
    noise = sensor.sample(times_s, np.random.default_rng(0)) - clean
    assert noise.std(axis=1) / clean.std(axis=1) == pytest.approx([0.01] * 6, rel=0.03)


def test_the_adc_rounds_and_clips(load):
    volts = signal(load, full_scale=(1024, 1e4), bits=8).sample(
        ONE_CYCLE_S, np.random.default_rng(0)
    )
    assert (volts[0].min(), volts[0].max()) == (-1024, 1016)
    assert not (volts[:3] % 8).any()


def test_field_probes_pick_up_their_neighbours(load):
    a, b, c = signal(load).analog(ONE_CYCLE_S)[:3]
    probes = signal(load, efield=EField((0.01, 0.02, 0.03), 0.1), gains=(2,) * 6, slots=(1, 4))
    assert [channel.name for channel in probes.layout.channels] == ["EB", "IB"]
    assert probes.analog(ONE_CYCLE_S)[0] == pytest.approx(0.04 * (b + 0.1 * (a + c)))


def test_events_splice_into_one_endless_stream(load):
    arc = simulate(FEEDER, IncipientFault(bus="2"))
    stream = SensorSignal("head", FrontEnd(), [(50, arc), (100, load)])
    assert stream.onsets_s == pytest.approx(
        [50 * CYCLE_S + arc.onset_s, 100 * CYCLE_S + load.onset_s]
    )

    def crest_a(start_s):
        return abs(stream.analog(start_s + ONE_CYCLE_S)[3]).max()

    before_a = abs(load.steady["head"][3, 0])
    assert crest_a(10 * CYCLE_S) == pytest.approx(before_a, rel=1e-3)
    assert crest_a(stream.onsets_s[0]) > 2 * before_a
    assert abs(np.fft.rfft(stream.analog(86_400 + ONE_CYCLE_S)[3])[1]) / 128 == pytest.approx(
        abs(last_phasors(load, "head")[3]), rel=5e-3
    )


def test_records_at_any_rate_agree_on_the_onset():
    rates = dict(zip((sensor.id for sensor in FEEDER.sensors), (130.3, 77.0, 256.0), strict=False))
    front_ends = {
        name: FrontEnd(samples_per_cycle=rate, snr_db=200) for name, rate in rates.items()
    }
    conditions = Conditions(frequency_hz=FEEDER.frequency_hz + 0.2)
    records = record_event(FEEDER, IncipientFault(bus="2"), conditions, front_ends)
    for record in records.values():
        times_s = np.arange(record.samples.shape[1]) / record.layout.rate_hz
        angles = 2 * np.pi * conditions.frequency_hz * times_s
        basis = np.array([np.cos(angles), np.sin(angles)]).T
        fitted = basis @ np.linalg.lstsq(basis[:500], record.samples[0, :500])[0]
        first_s = times_s[(abs(record.samples[0] - fitted) > 1).argmax()]
        assert 0 < first_s - (ONSET_NS - record.start_ns) / 1e9 < 4e-4


def test_a_probe_s_phase_error_turns_the_steady_wave_and_the_event_alike(load):
    leads_deg = (2, -2, 0, 1, -3, 0.01)
    for start in (-1, 12):
        times_s = ONE_CYCLE_S + start * CYCLE_S
        true, turned = (
            np.fft.rfft(signal(load, leads_deg=leads).analog(times_s))[:, 1]
            for leads in ((0,) * 6, leads_deg)
        )
        assert np.angle(turned / true, deg=True) == pytest.approx(leads_deg, abs=0.02)


def test_a_ct_is_true_below_its_knee_and_loses_the_end_of_each_loop_above_it():
    fault = simulate(FEEDER, PermanentFault(bus="3"), cycles=6)
    times_s = ONE_CYCLE_S + 4 * CYCLE_S
    true = signal(fault).analog(times_s)
    large, small = (
        signal(fault, core=SaturatingCore(share * true[3].max())).analog(times_s)
        for share in (3, 0.5)
    )
    assert large == pytest.approx(true)
    assert small[:3] == pytest.approx(true[:3])
    # The flux swings from knee to knee, which takes half of each loop's area.
    assert abs(small[3]).sum() / abs(true[3]).sum() == pytest.approx(0.5, abs=0.07)
