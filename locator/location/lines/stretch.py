"""From the phasors' evidence to the stretch to patrol. Probabilities are of `POSITIONS`."""

import numpy as np

from locator.location.answer import LocatedEvent
from locator.location.lines.evidence import POSITIONS
from locator.location.lines.route import Route
from waveform.arrays import Floats

_SIGMAS_IN_INTERVAL = 3.92
_WOUND_VTS_TO_KV = 60.0  # above this, VTs are often capacitive and pass only the fundamental truly
_FIT_HOLDS, _FIT_HOLDS_BEHIND_CVT = 0.98, 0.5
_FIT_ERROR, _FIT_ERROR_BEHIND_CVT = 0.002, 0.03  # of the line, beside what the fit itself allows
_FIT_REACH_M = 50e3  # a seventh of a wavelength at the 14th harmonic, where a pi section fails
# Over the file's `line_percent`: how unevenly the impedance is spread, and a length's own error.
_UNEVEN, _LENGTH_ERROR = 0.9, 0.25
_WIDER, _WIDER_PRIOR = 2.5, 0.1  # a stretch of cable or of other towers, which the file leaves out


def with_wide_band_fit(route: Route, probabilities: Floats, fitted: LocatedEvent) -> Floats:
    """The fit either holds or says nothing. So it loses its weight where the phasors deny it."""
    if not (fitted.line and fitted.fraction is not None) or fitted.upstream_of or fitted.beyond:
        return probabilities
    has_cvts = route.feeder.voltage_kv > _WOUND_VTS_TO_KV
    holds = (_FIT_HOLDS_BEHIND_CVT if has_cvts else _FIT_HOLDS) * np.exp(
        -(((route.length_m or 0.0) / _FIT_REACH_M) ** 4)
    )
    sigma = _FIT_ERROR_BEHIND_CVT if has_cvts else _FIT_ERROR
    if fitted.interval_m and route.length_m:
        sigma = np.hypot(sigma, np.ptp(fitted.interval_m) / route.length_m / _SIGMAS_IN_INTERVAL)
    off = (POSITIONS - route.position_of(fitted.line, fitted.fraction)) / sigma
    weights = probabilities * (1 - holds + holds * _normal(off) / sigma)
    return np.asarray(weights / weights.sum())


def along_the_route(route: Route, probabilities: Floats) -> Floats:
    """From a share of the impedance to one of the length, as a crew would measure it.

    Sag, towers and soil change along a line, and no record shows that.
    """
    spread = np.sqrt(_UNEVEN**2 * POSITIONS * (1 - POSITIONS) + _LENGTH_ERROR**2)
    sigmas = route.feeder.accuracy.line_percent / 100 * spread
    steps = np.linspace(-6, 6, 97)
    weights = (1 - _WIDER_PRIOR) * _normal(steps) + _WIDER_PRIOR * _normal(steps / _WIDER) / _WIDER
    moved = (POSITIONS + np.outer(steps, sigmas)).clip(0, 1)
    cells = np.rint(moved * (len(POSITIONS) - 1)).astype(int).ravel()
    shares = np.outer(weights / weights.sum(), probabilities).ravel()
    return np.asarray(np.bincount(cells, shares, len(POSITIONS)), float)


def quantile(probabilities: Floats, share: float) -> float:
    edges = (np.append(POSITIONS, 1 + POSITIONS[1]) - POSITIONS[1] / 2).clip(0, 1)
    position = np.interp(share, np.cumsum([0, *probabilities]), edges)
    return float(np.round(position) if not edges[1] < position < edges[-2] else position)


def shortest_stretch(probabilities: Floats, share: float) -> tuple[float, float]:
    tails = np.linspace(0, 1 - share, 21).clip(1e-4, 1 - share - 1e-4)
    stretches = [(quantile(probabilities, t), quantile(probabilities, t + share)) for t in tails]
    return min(stretches, key=lambda ends: ends[1] - ends[0])


def _normal(sigmas: Floats) -> Floats:
    return np.asarray(np.exp(-(sigmas**2) / 2) / np.sqrt(2 * np.pi))
