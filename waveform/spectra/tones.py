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
_MAX_TONES = 7  # three mirror pairs and one more; bounds the time of a fit
_CLEAR_OF_RESIDUAL = 5.0  # a tone over what the fit leaves; lower takes transients for tones
_MAX_GROWTH_PER_S = 12.0  # what changes faster within the window is a transient
_ONE_TONE_HZ = 2.0  # closer poles are one drifting tone, as a short window cannot resolve them
# Two for each sinusoid: the fundamental, its harmonics and the tones, with a margin.
_PREDICTOR_ORDER = 26


class Tone(NamedTuple):
    frequency_hz: float
    amplitude_pu: float  # of the strongest row, in the middle of the window
    growth_per_s: float


class Tones(NamedTuple):
    fundamental_hz: float
    tones: list[Tone]
    residual_pu: float  # the strongest sinusoid in what is left
    fundamental_growth_per_s: float = 0.0


def has_edge(window: Floats, amplitude: float) -> bool:
    """Whether something abrupt happens that is not small beside a tone of this amplitude.

    Each sample of a sum of sinusoids follows from those before it; at an edge it does not.
    """
    spans = sliding_window_view(window, _PREDICTOR_ORDER + 1, axis=1)
    spans = spans.reshape(-1, _PREDICTOR_ORDER + 1)
    gram = spans.T @ spans
    ridge = (1e-12 * gram[0, 0] + 1e-30) * np.eye(_PREDICTOR_ORDER)
    predictor = np.linalg.solve(gram[:-1, :-1] + ridge, gram[:-1, -1])
    errors = abs(spans[:, -1] - spans[:, :-1] @ predictor).reshape(len(window), -1).max(axis=0)
    errors.sort()
    return bool(errors[-1] > max(6 * errors[len(errors) // 2], 0.03 * amplitude))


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
        fundamental, *others = _clusters(fit)
        left_hz, left = _strongest(fit.residual, rate_hz, 2 * fundamental_hz)
        negligible = _CLEAR_OF_RESIDUAL * left < least_pu * fundamental.amplitude_pu
        poles = _next_poles(fit, poles[0], None if negligible else left_hz)
        if len(poles) == 0:
            break
    base = fundamental.amplitude_pu
    if base <= max(_CLEAR_OF_RESIDUAL * left, *(tone.amplitude_pu / 3 for tone in others), 0):
        return None
    tones = [tone._replace(amplitude_pu=tone.amplitude_pu / base) for tone in others]
    return _credible(fundamental, tones, left / base, least_pu)


def _clusters(fit: DampedFit) -> list[Tone]:
    """The fundamental, then the rest, in the window's units.

    A tone whose frequency or amplitude drifts is fitted by several close poles. They are added up.
    """
    mirrored = fit.poles.imag < 0
    poles = np.where(mirrored, fit.poles.conj(), fit.poles)
    weights = np.where(mirrored, fit.weights.conj(), fit.weights)
    free = np.ones(len(poles), bool)
    tones = []
    for leader in [0, *np.argsort(-abs(weights).max(axis=0)).tolist()]:
        if free[leader]:
            members = free & (abs(poles.imag - poles[leader].imag) < 2 * np.pi * _ONE_TONE_HZ)
            free &= ~members
            total, slope = weights @ members, weights @ (members * poles)
            pole = complex(np.vdot(total, slope) / (np.vdot(total, total) + 1e-100))
            tones.append(Tone(pole.imag / (2 * np.pi), float(abs(total).max()), pole.real))
    return tones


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
    floor_pu = max(residual_pu, transient_pu)
    tones = [t for t in steady if t.amplitude_pu >= max(least_pu, _CLEAR_OF_RESIDUAL * floor_pu)]
    if not tones and floor_pu > least_pu:
        return None
    return Tones(fundamental.frequency_hz, tones, floor_pu, fundamental.growth_per_s)
