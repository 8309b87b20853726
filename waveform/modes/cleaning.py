"""Prepares a window for analysis: masks dropouts and spikes, and removes steps and the trend."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from waveform.arrays import Booleans, Floats

LOWEST_HZ = 0.1  # the low end of inter-area oscillations; anything slower counts as trend
_JUMP = 12.0  # times the usual difference nearby; lower would mask the start of a ringdown
_USUAL_OVER = 48  # samples; enough for a steady quantile, few enough to follow the amplitude
_MAX_STEPS = 16  # each adds an unknown to the fit; a window with more is skipped
_LEAST_PRESENT = 0.4  # of the samples; lower analyses more windows, but dropouts then mimic modes


@dataclass(frozen=True)
class CleanWindow:
    values: Floats  # without trend and steps, and 0 where absent
    present: Booleans
    nuisance: Floats  # the shapes that were taken out, for a fit to take out again
    rate_hz: float


def clean(values: Floats, rate_hz: float, smear: int = 1) -> CleanWindow | None:
    """None if too little is left. A filter may have smeared each jump over `smear` samples a side.

    Spikes and the edges of steps count as missing, and each step may shift the level.
    """
    present = np.isfinite(values)
    if present.sum() < max(_USUAL_OVER / 2, _LEAST_PRESENT * len(values)):
        return None
    filled = np.interp(np.arange(len(values)), np.flatnonzero(present), values[present])
    filled -= np.median(filled)
    abrupt = _jumps(filled, present)
    steps: Floats = np.zeros((0, len(values)))
    if abrupt.any():
        abrupt = np.convolve(abrupt, np.ones(2 * smear + 1), "same") > 0
        steps = _steps(filled, abrupt)
        present &= ~abrupt
    if len(steps) > _MAX_STEPS or present.mean() < _LEAST_PRESENT:
        return None
    degree = int(np.clip(len(values) / rate_hz * LOWEST_HZ, 2, 8))
    nuisance = np.vstack([legvander(np.linspace(-1, 1, len(values)), degree).T, steps]) * present
    shares = np.linalg.lstsq(nuisance @ nuisance.T, nuisance @ filled, rcond=1e-12)[0]
    return CleanWindow((filled - shares @ nuisance) * present, present, nuisance, rate_hz)


def _jumps(filled: Floats, present: Booleans) -> Booleans:
    moves = abs(np.diff(filled, prepend=filled[0]))
    whole = np.pad(moves, (0, -len(moves) % _USUAL_OVER), "reflect").reshape(-1, _USUAL_OVER)
    usual = np.pad(np.sort(whole, axis=1)[:, 2 * _USUAL_OVER // 3], 1, "edge")
    nearby = np.maximum(np.maximum(usual[:-2], usual[2:]), usual[1:-1])
    # A signal that is rounded or held moves in jumps anyway.
    moving = moves[present & (moves > 0)]
    least = np.sort(moving)[len(moving) // 4] if len(moving) > _MAX_STEPS else 0.0
    return moves > _JUMP * np.maximum(nearby, least).repeat(_USUAL_OVER)[: len(moves)]


def _steps(filled: Floats, abrupt: Booleans) -> Floats:
    """A step for each abrupt stretch, except where the level comes back, as after a spike."""
    firsts, ends = np.flatnonzero(np.diff(abrupt, prepend=False, append=False)).reshape(-1, 2).T
    lasting = [
        end
        for first, end in zip(firsts.tolist(), ends.tolist(), strict=True)
        if first > 0 and end < len(filled)
        if abs(filled[end] - filled[first - 1]) > 0.3 * np.ptp(filled[first - 1 : end + 1])
        or end - first > 6
    ]
    return (np.arange(len(filled)) >= np.array(lasting, int)[:, None]).astype(float)
