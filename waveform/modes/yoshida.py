"""Yoshida's estimator: a damped sinusoid's pole from four bins of its DFT."""

import numpy as np

from waveform.arrays import Floats


def yoshida_pole(values: Floats, rate_hz: float, peak_bin: int) -> complex:
    """Growth + j 2 pi f. Near a pole p, in bins, the DFT is c / (k - p), whatever the phase.

    Second differences take out the leakage of all that is far away, and their ratio gives p.
    (13) in Philip et al. lacks the factor 2 pi; the sign here makes a decay negative.
    """
    magnitudes = abs(spectrum := np.fft.fft(values))
    first = peak_bin - (1 if magnitudes[peak_bin + 1] >= magnitudes[peak_bin - 1] else 2)
    lower, upper = np.diff(spectrum.take(range(first, first + 4), mode="wrap"), 2).tolist()
    place = first - 3 * upper / (lower - upper) if lower != upper else peak_bin
    return complex(2j * np.pi * place * rate_hz / len(values))
