import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from waveform.spectra.sliding_dft import SlidingDft


@given(st.lists(st.integers(0, 90), max_size=12))
def test_it_equals_the_fft_of_the_last_window_however_it_is_fed(sizes):
    rng, dft, samples = np.random.default_rng(0), SlidingDft(2, 35, 12), np.zeros((2, 35))
    for size in sizes:
        samples = np.hstack([samples, piece := rng.standard_normal((2, size))])
        dft.slide(piece)
        assert abs(dft.spectrum() - np.fft.rfft(samples[:, -35:])[:, :12]).max() < 1e-12


def test_nothing_builds_up_in_a_long_run_and_a_huge_spike_leaves_no_trace():
    rng, dft = np.random.default_rng(0), SlidingDft(1, 105, 34)
    dft.slide(np.full((1, 3), 1e15))
    for _ in range(20):
        dft.slide(samples := rng.standard_normal((1, 100_003)))
        assert abs(dft.spectrum() - np.fft.rfft(samples[:, -105:])[:, :34]).max() < 1e-12
