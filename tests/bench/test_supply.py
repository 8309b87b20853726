from itertools import islice

import numpy as np
import pytest

from bench.supply import Supply


def joined(blocks):
    return np.hstack([block.samples for block in blocks])


def test_the_samples_depend_on_the_seed_and_not_on_the_block_size():
    whole = joined(Supply().blocks(1.0))
    assert joined(islice(Supply().blocks(block_s=0.1), 10)) == pytest.approx(whole, abs=0.01)
    assert abs(joined(Supply(seed=1).blocks(1.0)) - whole).max() > 10


def test_frequency_and_load_wander_within_their_bounds():
    samples = joined(Supply(nominal_hz=50, rate_hz=2000).blocks(900, block_s=60))
    phasors = samples.reshape(6, -1, 400) @ np.exp(-2j * np.pi * np.arange(400) / 40) / 200
    offsets_hz = np.angle(phasors[0, 1:] / phasors[0, :-1]) / (2 * np.pi * 0.2)
    loads = abs(phasors[3]) / abs(phasors[3]).mean() - 1
    assert 0.15 < abs(offsets_hz).max() < 0.202
    assert 0.11 < abs(loads).max() < 0.17
