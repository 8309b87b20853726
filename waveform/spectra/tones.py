"""Sub- and super-synchronous tones in a short window, told apart from transients.

A step or a fault also spreads energy round the fundamental. What sets a tone apart is that a few
slowly changing sinusoids explain the whole window, and leave little beside it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from waveform.arrays import Complexes, Floats
from waveform.spectra.damped import DampedFit, DampedProblem

HARMONICS_LEFT = (2, 3, 4)  # higher ones must be filtered out before
_MAX_TONES = 7
_CLEAR_OF_RESIDUAL = 5.0
_MAX_GROWTH_PER_S = 12.0  # what changes faster within the window is a transient
_PREDICTOR_ORDER = 26


class Tone(NamedTuple):
    frequency_hz: float
    amplitude_pu: float  # of the strongest row, in the middle of the window
    growth_per_s: float


class Tones(NamedTuple):
    fundamental_hz: float
    tones: list[Tone]
    residual_pu: float  # the strongest sinusoid in what is left


def has_edge(window: Floats, amplitude: float) -> bool:
    """Whether something abrupt happens that is not small beside a tone of this amplitude.

    Each sample of a sum of sinusoids follows from those before it; at an edge it does not.
    """
    spans = sliding_window_view(window, _PREDICTOR_ORDER + 1, axis=1)
    spans = spans.reshape(-1, _PREDICTOR_ORDER + 1)
    gram = spans.T @ spans
    ridge = (1e-12 * gram[0, 0] + 1e-30) * np.eye(_PREDICTOR_ORDER)
    predictor = np.linalg.solve(gram[:-1, :-1] + ridge, gram[:-1, -1])
    surprises = abs(spans[:, -1] - spans[:, :-1] @ predictor).reshape(len(window), -1).max(axis=0)
    surprises.sort()
    return bool(surprises[-1] > max(6 * surprises[len(surprises) // 2], 0.03 * amplitude))


def fit_tones(
    window: Floats,
    rate_hz: float,
    fundamental_hz: float,
    hints_hz: Sequence[float],
    least_pu: float,
) -> Tones | None:
    """The tones in the window, or None if it is not a fundamental with steady tones beside it."""
    times_s = (np.arange(window.shape[1]) - (window.shape[1] - 1) / 2) / rate_hz
    poles = 2j * np.pi * np.array([fundamental_hz, *hints_hz[:_MAX_TONES]])
    for _ in range(_MAX_TONES):
        harmonics = np.exp(1j * poles[0].imag * np.outer(HARMONICS_LEFT, times_s))
        nuisance = np.vstack([harmonics.real, harmonics.imag, times_s**0, times_s])
        fit = DampedProblem(window, times_s, nuisance).polish(poles)
        amplitudes = abs(fit.weights).max(axis=0)
        left_hz, left = _strongest(fit.residual, rate_hz, 2 * fundamental_hz)
        poles = _next_poles(fit, poles[0], left_hz if left > least_pu * amplitudes[0] / 8 else None)
        if len(poles) == 0:
            break
    if amplitudes[0] <= max(_CLEAR_OF_RESIDUAL * left, amplitudes.max() / 3):
        return None
    found = [
        Tone(abs(pole.imag) / (2 * np.pi), amplitude / float(amplitudes[0]), pole.real)
        for pole, amplitude in zip(fit.poles.tolist(), amplitudes.tolist(), strict=True)
    ]
    return _credible(found[0], found[1:], left / float(amplitudes[0]), least_pu)


def _next_poles(fit: DampedFit, started_from: complex, left_hz: float | None) -> Complexes:
    """The poles to try next; none when there is nothing to gain."""
    if abs(fit.poles.real).max() > 4 * _MAX_GROWTH_PER_S:
        return fit.poles[:0]
    if left_hz is not None and len(fit.poles) <= _MAX_TONES:
        return np.append(fit.poles, 2j * np.pi * left_hz)
    harmonics_misplaced = abs(fit.poles[0].imag - started_from.imag) > 0.3
    return fit.poles if harmonics_misplaced else fit.poles[:0]


def _strongest(residual: Floats, rate_hz: float, below_hz: float) -> tuple[float | None, float]:
    """The highest peak's frequency, if it is more than noise, and its amplitude."""
    length = residual.shape[1]
    bins = round(4 * length * below_hz / rate_hz)
    spectrum = abs(np.fft.rfft(residual, 4 * length)[:, :bins]).max(axis=0) * 2 / length
    place = int(spectrum.argmax())
    stands_out = spectrum[place] > 3 * np.sort(spectrum)[bins // 2]
    return place * rate_hz / (4 * length) if stands_out else None, float(spectrum[place])


def _credible(
    fundamental: Tone, others: list[Tone], residual_pu: float, least_pu: float
) -> Tones | None:
    steady = [tone for tone in others if abs(tone.growth_per_s) <= _MAX_GROWTH_PER_S]
    transient_pu = max((tone.amplitude_pu for tone in others if tone not in steady), default=0.0)
    doubt_pu = max(residual_pu, transient_pu)
    tones = [t for t in steady if t.amplitude_pu >= max(least_pu, _CLEAR_OF_RESIDUAL * doubt_pu)]
    if not tones and doubt_pu > least_pu:
        return None
    return Tones(fundamental.frequency_hz, tones, doubt_pu)
