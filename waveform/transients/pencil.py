"""Multi-signal modal analysis: damped sinusoids that all rows share, by the matrix pencil."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from waveform.arrays import Complexes, Floats

LEAST_SAMPLES = 8  # gives two lags, the fewest from which a pole follows
_MOST_LAGS = 24  # more separate closer modes, at a cost that grows with the square
_MOST_ORDER = 10  # five conjugate pairs: more than a report carries, so weak ones bias it less
_ABOVE_NOISE = 2.0  # over the largest eigenvalue that noise alone would give
_NEGLIGIBLE = 1e-7  # of the largest eigenvalue; bounds the order where there is no noise
_MOST_GROWTH = 1.0  # nepers over the window; a root that grows faster fits noise
_LEAST_ROOT = 1e-3  # a smaller root is gone within a sample, and zero has no logarithm


class Modes(NamedTuple):
    """Mode k's part of a row is Re(weight exp(pole n)), with n counting samples."""

    poles: Complexes  # the known one first
    weights: Complexes  # by row and mode
    energies: Floats  # of each mode's part of all rows
    residual_power: float  # mean square, allowing for what the fit itself absorbs


def find_modes(rows: Floats, known_pole: complex) -> Modes:
    """Fit a known sinusoid and as many other modes as stand out of noise of unit variance."""
    steps = np.arange(rows.shape[1])
    poles = np.append(known_pole, _other_poles(rows, np.exp(known_pole * steps)))
    shapes = np.exp(np.outer(poles, steps))
    basis = np.concatenate([shapes.real, shapes.imag])
    shares, _, rank, _ = np.linalg.lstsq(basis.T, rows.T, rcond=1e-9)
    weights = (shares[: len(poles)] - 1j * shares[len(poles) :]).T
    energies = ((weights[..., None] * shapes).real ** 2).sum(axis=(0, 2))
    residual = rows - shares.T @ basis
    freedom = len(rows) * max(1, len(steps) - int(rank))
    return Modes(poles, weights, energies, float(np.vdot(residual, residual)) / freedom)


def _other_poles(rows: Floats, known: Complexes) -> Complexes:
    """One of each conjugate pair. The order is the number of singular values above the noise."""
    lags = min(_MOST_LAGS, rows.shape[1] // 3)
    hankel = sliding_window_view(rows, lags, axis=1)
    # Projecting out along time removes the known mode and leaves the others' lags as they were.
    known = known[: hankel.shape[1]]
    along = np.linalg.qr(np.column_stack([known.real, known.imag]))[0]
    rest = (hankel - along @ (along.T @ hankel)).reshape(-1, lags)
    powers, directions = np.linalg.eigh(rest.T @ rest)
    of_noise = (np.sqrt(len(rest)) + np.sqrt(lags)) ** 2
    clear = powers > max(_ABOVE_NOISE * of_noise, _NEGLIGIBLE * powers[-1])
    order = min(int(clear.sum()), _MOST_ORDER, lags - 1)
    signal = directions[:, lags - order :]
    roots = np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:])[0]).astype(complex)
    poles: Complexes = np.log(roots[(roots.imag >= 0) & (abs(roots) > _LEAST_ROOT)])
    return poles.compress(poles.real * rows.shape[1] < _MOST_GROWTH)
