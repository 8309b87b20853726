"""What a sliding DFT holds beside the fundamental: a cheap first look for resonance."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from waveform.arrays import Complexes, Floats
from waveform.spectra.hann import hann, offset_in_bins

_CLEAR_OF_NOISE = 4.0  # a peak over the median bin
_SIDELOBE = 0.05  # weaker peaks may be the window's own


def sideband_shares(spectrum: Complexes, length: int, fundamental_bin: float) -> Floats:
    """By row, the squared amplitude of the fundamental, then of what else is in bins 0, 1, 2...

    The fundamental is fitted and taken out first, or its leakage would hide all below a few
    per cent. `spectrum` holds the lowest bins of an unwindowed DFT.
    """
    sieve = _sieve(length, spectrum.shape[1], round(fundamental_bin * 32) / 32)
    squares = np.square(spectrum.view(np.float64) @ sieve)
    return squares[:, ::2] + squares[:, 1::2]


def peak_bins(squared: Floats, least_squared: float) -> list[float]:
    """The peaks that stand clear of the noise, strongest first, interpolated between bins."""
    magnitudes = np.sqrt(squared).tolist()
    quiet = sorted(magnitudes)[len(magnitudes) // 3]
    least = max(least_squared**0.5, _CLEAR_OF_NOISE * quiet, _SIDELOBE * max(magnitudes))
    triples = enumerate(pairwise(pairwise(magnitudes)), start=1)
    peaks = [
        (peak, place + offset_in_bins(below, peak, above))
        for place, ((below, peak), (_, above)) in triples
        if peak > least and below < peak >= above
    ]
    return [place for _, place in sorted(peaks, reverse=True)]


@lru_cache(maxsize=16)
def _sieve(length: int, bins: int, fundamental_bin: float) -> Floats:
    """Takes bins to the fundamental's phasor and the Hann bins without it, all as real pairs."""
    time = np.arange(length) / length - 0.5
    carrier = np.exp(2j * np.pi * fundamental_bin * time)
    fitted = [carrier, time * carrier, carrier**2]  # a slope absorbs an error of frequency
    shapes = np.array([*np.real(fitted)[:1], *np.imag(fitted), *np.real(fitted)[1:], time**0])

    def hann_bins(rows: Floats) -> Floats:
        windowed = np.fft.rfft(rows * hann(length), axis=1)[:, : bins - 1] * 4 / length
        return np.ascontiguousarray(windowed).view(np.float64)

    units = np.eye(2 * bins).view(np.complex128)
    smoothing = hann_bins(np.fft.irfft(units, length, axis=1))
    known = hann_bins(shapes)
    shares = np.linalg.pinv(known)
    remainder = np.eye(len(shares)) - shares @ known

    # Part of a neighbouring sinusoid goes out with the fundamental: make up for that.
    probes = hann_bins(np.cos(2 * np.pi * np.outer(np.arange(bins - 1), time) + np.pi / 4))
    kept = abs((probes @ remainder).view(np.complex128).diagonal())
    remainder /= np.repeat(np.clip(kept, 0.4, 1), 2)
    sieve: Floats = smoothing @ np.hstack([shares[:, :2], remainder])
    return sieve
