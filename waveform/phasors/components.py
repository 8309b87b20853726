"""Symmetrical components and frequency, from phasors."""

import numpy as np

from waveform.arrays import Complexes, Floats

_A = np.exp(2j * np.pi / 3)
BALANCED: Complexes = np.array([1, _A**2, _A])
_FORTESCUE = np.array([[1, 1, 1], [1, _A, _A**2], [1, _A**2, _A]]) / 3


def symmetrical_components(phasors: Complexes) -> Complexes:
    """The zero, positive and negative sequence of phases a, b and c, along the first axis."""
    sequences: Complexes = _FORTESCUE @ phasors
    return sequences


def rotating_components(phasors: Complexes) -> Complexes:
    """The same, but the stronger rotation counts as positive, as two phases may be swapped."""
    sequences = symmetrical_components(phasors)
    return sequences if abs(sequences[1]).sum() >= abs(sequences[2]).sum() else sequences[[0, 2, 1]]


def unbalance(phasors: Complexes) -> Floats:
    """Negative over positive sequence, whichever way the phases turn."""
    _, forward, backward = abs(symmetrical_components(phasors))
    return np.asarray(np.minimum(forward, backward) / (np.maximum(forward, backward) + 1e-30))


def frequency_offset_hz(phasors: Complexes, rate_hz: float, lag: int) -> Floats:
    """How fast phasors turn, over `lag` steps of the last axis, which comes out that much shorter.

    With a lag of 1 this is (26) in Amirat et al. A lag of one cycle cancels harmonic ripple.
    """
    turned = np.angle(phasors[..., lag:] * phasors[..., :-lag].conj())
    return turned * rate_hz / (2 * np.pi * lag)
