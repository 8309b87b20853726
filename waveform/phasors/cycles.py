"""One phasor for each whole cycle of a wave."""

import numpy as np

from waveform.arrays import Complexes, Floats


def cycle_phasors(rows: Floats, period: float) -> Complexes:
    """The fundamental's RMS phasor by row and cycle, with the angle of a cosine at sample 0.

    Each is a least-squares fit beside an offset, so the period need not be whole.
    """
    length = round(period)
    count = rows.shape[1] // length
    angles = 2 * np.pi / period * np.arange(length)
    cosine, sine, _ = np.linalg.pinv(np.stack([np.cos(angles), np.sin(angles), angles**0], axis=1))
    phasors = rows[:, : count * length].reshape(len(rows), count, length) @ (cosine - 1j * sine)
    return np.asarray(
        phasors * np.exp(-2j * np.pi * length / period * np.arange(count)) / np.sqrt(2)
    )
