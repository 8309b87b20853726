import msgspec
import numpy as np
import pytest

from bench.benchmarks import clock
from bench.devices.adc import wire
from bench.devices.conditions import Crystal
from bench.devices.sampling import TrueSignal, quantise
from waveform.signals import THREE_PHASE, Block


def test_a_crystals_two_times_are_inverses():
    crystal, times_s = Crystal(50, 50, 600), np.linspace(0, 86_400, 1_001)
    assert Crystal(50).local_s(100.0) == pytest.approx(100.005, abs=1e-12)
    np.testing.assert_allclose(crystal.true_s(crystal.local_s(times_s)), times_s, rtol=0, atol=1e-9)


@pytest.mark.parametrize("piece_size", [1, 100, 5_000])
def test_a_signal_is_sampled_between_its_samples_whatever_its_pieces(piece_size):
    def wave(times_s):
        return np.sin(2 * np.pi * 900 * times_s)[None]

    whole = Block(0, 0, 15_360, wave(np.arange(2_000) / 15_360))
    firsts = range(0, 2_000, piece_size)
    signal = TrueSignal(whole.between(n, min(n + piece_size, 2_000)) for n in firsts)
    for times_s in np.linspace(0.001, 0.12, 900).reshape(3, -1):
        np.testing.assert_allclose(signal.at(times_s), wave(times_s), atol=1e-6)
    assert signal.at(np.array([0.13, 0.14])).shape == (1, 1)


def test_counts_are_rounded_and_clipped():
    channels = wire(THREE_PHASE[2:4], full_scale_v=32_768, full_scale_a=3_276.8)
    counts = quantise(np.array([[1.6, 1e6], [0.14, -1e6]]), channels, 3)
    assert counts.tolist() == [[2, 1, 0], [32_767, -32_768, 0]]


def test_the_clock_benchmark_finds_every_error_within_its_bound():
    (table,) = msgspec.json.decode(msgspec.json.encode(clock.run(quick=True)))
    assert all(row[4] < 1_000 for row in table["rows"] if "no PPS" not in row[0])
    assert [row[6] for row in table["rows"]] == [0] * 6
