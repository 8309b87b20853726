"""Philip's experiments on damped sinusoids, with Prony's method as the baseline."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.studies.table import StudyTable
from waveform.arrays import Complexes, Floats
from waveform.modes.search import find_modes

_SECONDS = 10
_PRONY_ORDER = 60


class _Signal(NamedTuple):
    rate_hz: float
    modes: tuple[tuple[float, float, float], ...]  # amplitude, frequency and growth

    @property
    def poles(self) -> Complexes:
        return np.array([growth + 2j * np.pi * hz for _, hz, growth in self.modes])

    def values(self) -> Floats:
        times_s = np.arange(round(_SECONDS * self.rate_hz)) / self.rate_hz
        waves = np.exp(np.outer(self.poles, times_s)).imag
        return np.asarray(np.array(self.modes)[:, 0] @ waves)


_Z = _Signal(50, ((10, 10, -0.15), (3, 20, -0.15)))
_Y = _Signal(50, ((4, 1.71, -0.16), (2, 12.67, -0.15), (2, 19.62, -0.14)))
_SLOW = (10, 1.22, -0.07)
# The worst errors of frequency and of damping in %: of the paper's method, then of its Prony.
_PUBLISHED_IN_NOISE: dict[int, tuple[float | None, ...]] = {
    20: (None, None, None, None),
    25: (0.041, 5.69, 0.012, 10.79),
    30: (0.018, 3.26, 0.029, 5.27),
    35: (0.011, 2.04, 0.023, 2.79),
    40: (None, 1.0, None, None),
}


def _ours(values: Floats, rate_hz: float, *, polish: bool) -> Complexes:
    modes = find_modes({"": values}, rate_hz, polish=polish)
    return np.array([mode.growth_per_s + 2j * np.pi * mode.frequency_hz for mode in modes], complex)


def _prony(values: Floats, rate_hz: float) -> Complexes:
    """The roots of a least-squares linear predictor. Most of them only model the noise."""
    spans = sliding_window_view(values, _PRONY_ORDER + 1)
    predictor = np.linalg.lstsq(spans[:, :-1], spans[:, -1])[0]
    roots = np.roots([1, *-predictor[::-1]]).astype(complex)
    return np.asarray(np.log(roots) * rate_hz)


_Method = Callable[[Floats, float], Complexes]
_METHODS: dict[str, _Method] = {
    "ours": partial(_ours, polish=True),
    "ours, no polish": partial(_ours, polish=False),
    "Prony": _prony,
}


def run(*, seed: int, quick: bool) -> list[StudyTable]:
    return [_without_noise(10 if quick else 1), _in_noise(seed, 3 if quick else 200)]


def _errors(method: _Method, signal: _Signal, values: Floats) -> tuple[float, float]:
    """The worst error in % of any mode's frequency, and of its damping. No mode at all is 100."""
    found, truth = method(values, signal.rate_hz), signal.poles
    if not len(found):
        return 100.0, 100.0
    nearest = found[abs(found - truth[:, None]).argmin(axis=1)]
    frequency, damping = nearest.imag / truth.imag, nearest.real / truth.real
    return 100 * float(abs(frequency - 1).max()), 100 * float(abs(damping - 1).max())


def _without_noise(stride: int) -> StudyTable:
    frequencies = [_Signal(100, (_SLOW, (3, 19.5 + k, -0.05))) for k in range(0, 20, stride)]
    dampings = [_Signal(50, (_SLOW, (3, 18.5, -0.24 + k / 100))) for k in range(0, 20, stride)]
    rows: list[tuple[str | float | None, ...]] = []
    for case, signals, published in (
        ("table I: 10 and 20 Hz", [_Z], (0.0, 0.8)),
        ("case 1: 19.5 to 38.5 Hz", frequencies, (0.005, 1.4)),
        ("case 2: damping -0.24 to -0.05", dampings, (0.004, 1.0)),
    ):
        rows.append((case, "published", *published))
        for name, method in _METHODS.items():
            errors = [_errors(method, signal, signal.values()) for signal in signals]
            rows.append((case, name, *_rounded(np.max(errors, axis=0))))
    return StudyTable(
        "Modes without noise (Philip, table I and case studies 1 and 2)",
        ("case", "method", "worst frequency error %", "worst damping error %"),
        rows,
        f"{_SECONDS} s, as the paper gives no length, at its 50 samples/s; case 1 at 100, since "
        "38.5 Hz would alias. Damping is the exponent, as in the paper.",
    )


def _in_noise(seed: int, draws: int) -> StudyTable:
    rng, clean = np.random.default_rng(seed), _Y.values()
    rows: list[tuple[str | float | None, ...]] = []
    for snr_db, published in _PUBLISHED_IN_NOISE.items():
        for name, figures in ("published", published[:2]), ("published Prony", published[2:]):
            rows += [(snr_db, name, *figures, None)] if any(figures) else []
        noises = clean.std() * 10 ** (-snr_db / 20) * rng.standard_normal((draws, len(clean)))
        for name, method in _METHODS.items():
            errors = np.array([_errors(method, _Y, clean + noise) for noise in noises])
            figures = _rounded([*np.median(errors, axis=0), np.percentile(errors[:, 1], 95)])
            rows.append((snr_db, name, *figures))
    return StudyTable(
        "Three modes in noise (Philip, case studies 3 and 4)",
        ("SNR dB", "method", "frequency error %", "damping error %", "its 95th percentile"),
        rows,
        f"The worst of the three modes, as the median of {draws} draws of noise; the paper gives "
        "one figure for each. Its frequency errors at 25 dB are recomputed from its estimates, "
        f"which they contradict. Prony has order {_PRONY_ORDER} and is told which of its roots "
        "are the modes; ours has to find them.",
    )


def _rounded(percents: Iterable[float]) -> tuple[float, ...]:
    return tuple(round(float(percent), 5) for percent in percents)
