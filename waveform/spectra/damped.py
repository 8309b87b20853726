"""Least-squares fits of damped sinusoids, by variable projection.

A pole is growth + j 2 pi f, in 1/s. Its part of a row is Re(weight exp(pole t)). All rows share the
poles; each has its own weights, and its own share of some nuisance shapes such as a trend.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from waveform.arrays import Booleans, Complexes, Floats

_MAX_STEPS = 12  # bounds the time of a fit that does not converge
_SETTLED = 1e-4  # a step that removes less than this share of the misfit is the last
_MAX_EXPONENT = 100.0  # keeps the squares of growing shapes finite
_RIDGE = 1e-11  # keeps coinciding shapes solvable


class DampedFit(NamedTuple):
    poles: Complexes
    weights: Complexes  # by row and pole
    residual: Floats
    misfit: float  # the residual's sum of squares
    shapes: Complexes  # exp(pole t), by pole and sample


@dataclass(frozen=True)
class DampedProblem:
    rows: Floats
    times_s: Floats  # one axis for all poles, or one for each
    nuisance: Floats  # by shape and sample
    present: Booleans | None = None  # by pole and sample: where each sinusoid exists

    def fit_weights(self, poles: Complexes) -> DampedFit:
        """The best fit that leaves the poles where they are."""
        return self._solve(poles)[0]

    def polish(self, poles: Complexes) -> DampedFit:
        """The best fit near these poles: Levenberg-Marquardt with Kaufman's Jacobian."""
        best, basis, inverse = self._solve(poles)
        damping = 1e-6
        for _ in range(_MAX_STEPS):
            step, promised = self._step(best, basis, inverse, damping)
            trial, trial_basis, trial_inverse = self._solve(best.poles + step)
            if trial.misfit < best.misfit:
                best, basis, inverse = trial, trial_basis, trial_inverse
                damping /= 10
            else:
                damping = max(100 * damping, 0.01)
            if promised <= _SETTLED * best.misfit:
                break
        return best

    def _solve(self, poles: Complexes) -> tuple[DampedFit, Floats, Floats]:
        exponents = poles[:, None] * self.times_s
        np.clip(exponents.real, -_MAX_EXPONENT, _MAX_EXPONENT, out=exponents.real)
        shapes = np.exp(exponents)
        if self.present is not None:
            shapes *= self.present
        basis = np.concatenate((shapes.real, shapes.imag, self.nuisance))
        inverse = _inverse(basis @ basis.T, _RIDGE)
        shares = self.rows @ basis.T @ inverse
        residual = self.rows - shares @ basis
        count = len(poles)
        weights = shares[:, :count] - 1j * shares[:, count : 2 * count]
        misfit = float(np.vdot(residual, residual))
        return DampedFit(poles, weights, residual, misfit, shapes), basis, inverse

    def _step(
        self, fit: DampedFit, basis: Floats, inverse: Floats, damping: float
    ) -> tuple[Complexes, float]:
        """The move of each pole, and the fall in misfit that it should bring."""
        count = len(fit.poles)
        slopes = fit.weights.T[:, :, None] * (self.times_s * fit.shapes)[:, None, :]
        jacobian = np.concatenate((slopes.real, -slopes.imag)).reshape(-1, basis.shape[1])
        jacobian = (jacobian - jacobian @ basis.T @ inverse @ basis).reshape(2 * count, -1)
        gradient = jacobian @ fit.residual.ravel()
        move = _inverse(jacobian @ jacobian.T, damping + _RIDGE) @ gradient
        return move[:count] + 1j * move[count:], float(move @ gradient)


def _inverse(gram: Floats, ridge: float) -> Floats:
    lengths = np.sqrt(gram.diagonal()) + 1e-100
    scale = lengths[:, None] * lengths
    inverse: Floats = np.linalg.inv(gram / scale + ridge * np.eye(len(gram))) / scale
    return inverse
