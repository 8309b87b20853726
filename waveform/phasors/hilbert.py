"""Phasors from the analytic signal, after Amirat, Oubrahim and Benbouzid (2015).

The paper's mask (23) keeps every positive frequency, so harmonics ripple the result, and its sharp
edge at 0 Hz makes each step ring for many cycles. Here the mask falls smoothly to nothing at 0 Hz
and at the second harmonic.
"""

import numpy as np

from waveform.arrays import Complexes, Floats

_FLAT_WITHIN = 0.05  # of the fundamental


def hilbert_phasors(rows: Floats, rate_hz: float, frequency_hz: float) -> Complexes:
    """The fundamental's peak phasor at each sample, against a cosine that peaks at the first.

    It looks both ways in time: values within two cycles of either end, or of a step, are blurred.
    """
    count = rows.shape[1]
    length = 1 << (count + round(8 * rate_hz / frequency_hz)).bit_length()
    distance = abs(np.fft.fftfreq(length, 1 / rate_hz) / frequency_hz - 1)
    fall = np.clip((distance - _FLAT_WITHIN) / (1 - _FLAT_WITHIN), 0, 1)
    mask = 2 * (1 - fall + np.sin(2 * np.pi * fall) / (2 * np.pi))
    analytic = np.fft.ifft(np.fft.fft(rows, length) * mask)[:, :count]
    phasors: Complexes = analytic * np.exp(-2j * np.pi * frequency_hz / rate_hz * np.arange(count))
    return phasors
