"""The covariance of the mismatches over all grid points, in groups whose sizes can be learnt.

Complex arrays become real ones here: first the real parts, then the imaginary ones. Of a
symmetric matrix only the upper triangle counts.
"""

from collections import defaultdict
from itertools import chain

import numpy as np
from scipy.linalg import blas, lapack

from locator.location.fit import error_model
from locator.location.fit.coarse_search import CoarseSearch, channel_covariance
from locator.location.fit.error_model import GROUPS
from locator.location.fit.measurement_model import MeasurementModel, State
from locator.location.fit.readings import Readings, white_noise
from waveform.arrays import Complexes, Floats, Integers

_ROUNDS = 6
_SETTLED = 0.7  # in the logarithm of a variance, weighted by the evidence for it
_PRIOR_DEGREES: dict[error_model.Group, float] = {
    "noise": 20.0,
    "rest": 0.05,
    "aliasing": 0.05,
    "inverters": 0.05,
}
_USUAL_PRIOR_DEGREES = 0.3
_RIDGE = 1e-11
_ENOUGH_ROWS = 120  # with more, every other grid point is enough to learn the sizes from


class Covariance:
    def __init__(self, coarse: CoarseSearch, state: State) -> None:
        model, readings = coarse.model, coarse.readings
        of_sensors = [
            (group, (model.mismatch_of @ columns).transpose(2, 0, 1))
            for group, columns in error_model.sensor_errors(model, readings, coarse.reconciled)
        ]
        self.clock_columns = as_real(of_sensors[0][1]).T
        self.branch_errors = error_model.branch_errors(model, state)
        causes = defaultdict(list)
        for group, part in chain(
            of_sensors,
            error_model.bus_errors(model, readings, state).causes(),
            self.branch_errors.causes(),
        ):
            causes[group].append(part)
        self._causes = {group: as_real(np.concatenate(parts)) for group, parts in causes.items()}
        unrelated: dict[error_model.Group, Floats] = {  # from one grid point to the next
            "fixed": readings.known_variance,
            "aliasing": readings.aliased_variance,
            "rest": error_model.REST**2 * readings.power,
        }
        self._blocks = {group: channel_covariance(model, v / 2) for group, v in unrelated.items()}
        self._blocks["inverters"] = error_model.inverter_covariance(model, readings, state) / 2
        self._noise = _noise(model, readings)
        self.scales = dict.fromkeys(GROUPS, 1.0)

    def matrix(self) -> Floats:
        blocks = [self.scales[group] * blocks for group, blocks in self._blocks.items()]
        total = real_blocks(np.sum(blocks, axis=0))
        total += self.scales["noise"] * self._noise
        for group, causes in self._causes.items():
            _add_products(total, causes, self.scales[group])
        return total

    def learn_scales(self, mismatch: Floats, free: Floats) -> None:
        """Restricted maximum likelihood, by MacKay's fixed point; `free` columns have no prior."""
        rows, groups = self._training_groups()
        flat, mismatch, free = groups.reshape(len(GROUPS), -1), mismatch[rows], free[rows]
        free = free[:, free.any(axis=0)]
        prior = np.array([_PRIOR_DEGREES.get(group, _USUAL_PRIOR_DEGREES) for group in GROUPS])
        learnt, scales = np.array(GROUPS) != "fixed", np.ones(len(GROUPS))
        # Each entry of the upper triangle stands for its mirror image too.
        counted = 2 * np.tri(rows.size).T - np.eye(rows.size)
        for _ in range(_ROUNDS):
            weights = inverse((scales @ flat).reshape(counted.shape))
            weighted = weights @ free
            weights -= weighted @ inverse(free.T @ weighted) @ weighted.T
            pull = weights @ mismatch
            degrees = np.maximum(scales * (flat @ (weights * counted).ravel()), 0)
            seen = scales**2 * abs(flat @ (np.outer(pull, pull) * counted).ravel())
            before, scales = scales, np.where(learnt, (seen + prior) / (degrees + prior), 1.0)
            if max(abs(np.log(scales / before)) * np.minimum(np.sqrt(degrees / 4), 2)) < _SETTLED:
                break
        self.scales = dict(zip(GROUPS, scales.tolist(), strict=True))

    def _training_groups(self) -> tuple[Integers, Floats]:
        """The rows to learn from, and each group's covariance on them."""
        points, size, _ = self._blocks["fixed"].shape
        every_other = len(self._noise) > _ENOUGH_ROWS
        point_of = np.concatenate([np.arange(points), np.arange(1, points)]).repeat(size)
        rows = np.flatnonzero(point_of % 2 | (not every_other))
        groups = np.zeros((len(GROUPS), rows.size, rows.size))
        by_name = dict(zip(GROUPS, groups, strict=True))
        by_name["noise"][:] = self._noise[rows].take(rows, axis=1)
        for group, blocks in self._blocks.items():
            training = blocks[[0, *range(1, points, 2)]] if every_other else blocks
            by_name[group][:] = real_blocks(training)[-rows.size :, -rows.size :]
        for group, causes in self._causes.items():
            _add_products(by_name[group], causes.take(rows, axis=1), 1.0)
        return rows, groups


def _add_products(matrix: Floats, rows: Floats, scale: float) -> None:
    """Add each row's outer product with itself, in place."""
    blas.dsyrk(scale, rows.T, 1.0, matrix.T, lower=True, overwrite_c=True)


def as_real(values: Complexes) -> Floats:
    """Join the last two axes, grid point and mismatch. The first point has no imaginary part."""
    parts = np.concatenate([values.real, values.imag[..., 1:, :]], axis=-2)
    return parts.reshape(*values.shape[:-2], -1)


def real_blocks(blocks: Complexes) -> Floats:
    """The real matrix that acts as one complex matrix for each grid point does."""
    points, rows, columns = blocks.shape
    matrix = np.zeros((2 * points - 1, rows, 2 * points - 1, columns))
    real, imaginary = np.arange(points), np.arange(points, 2 * points - 1)
    matrix[real, :, real] = blocks.real
    matrix[imaginary, :, imaginary] = blocks.real[1:]
    matrix[imaginary, :, real[1:]] = blocks.imag[1:]
    matrix[real[1:], :, imaginary] = -blocks.imag[1:]
    return matrix.reshape((2 * points - 1) * rows, -1)


def cholesky(matrix: Floats) -> Floats:
    """The lower factor of a matrix that rounding may have left just short of positive."""
    ridge = _RIDGE
    while True:
        padded = matrix.copy()
        padded.flat[:: len(matrix) + 1] += abs(matrix.diagonal()) * ridge + 1e-60
        factor, failed = lapack.dpotrf(padded.T, lower=True, overwrite_a=True)
        if not failed or ridge > 1:
            return np.asarray(factor, np.float64)
        ridge *= 100


def inverse(matrix: Floats) -> Floats:
    root: Floats = lapack.dtrtri(cholesky(matrix), lower=True, overwrite_c=True)[0]
    return root.T @ root


def _noise(model: MeasurementModel, readings: Readings) -> Floats:
    """The grid points overlap in what they see of white noise, and the fit gains by knowing so."""
    spread = model.mismatch_of * readings.noise_density[:, None]
    points, size, _ = spread.shape
    flat = spread.reshape(points * size, -1)
    plain, mirrored = (
        ((flat @ other.T).reshape(points, size, points, size) * (overlap / 2)[:, None, :, None])
        for other, overlap in zip(
            (flat.conj(), flat), white_noise(model.feeder.frequency_hz), strict=True
        )
    )
    count = len(flat)
    added, taken = (part.reshape(count, count) for part in (plain + mirrored, plain - mirrored))
    matrix = np.zeros((2 * count - size, 2 * count - size))
    matrix[:count, :count] = added.real
    matrix[:count, count:] = added.imag[size:].T
    matrix[count:, count:] = taken.real[size:, size:]
    return matrix
