"""The covariance of the mismatches over all grid points, in groups whose sizes can be learnt.

Complex arrays become real ones here: first the real parts, then the imaginary ones.
"""

from collections import defaultdict

import numpy as np
from scipy.linalg import lapack

from locator.location.fit import doubts
from locator.location.fit.readings import Readings, white_noise
from locator.location.fit.survey import Survey, channel_covariance
from locator.location.fit.view import State, View
from waveform.arrays import Complexes, Floats, Integers

_ROUNDS = 6
_SETTLED = 0.7  # in the logarithm of a variance, weighted by the evidence for it
_PRIOR_DEGREES: dict[doubts.Group, float] = {"noise": 20.0, "rest": 0.05}
_USUAL_PRIOR_DEGREES = 0.3
_RIDGE = 1e-11
_ENOUGH_ROWS = 120  # with more, every other grid point is enough to learn the sizes from


class Covariance:
    def __init__(self, survey: Survey, state: State) -> None:
        view, readings = survey.view, survey.readings
        of_sensors = doubts.sensor_doubts(view, readings, survey.reconciled)
        parts = defaultdict(list)
        for group, columns in (
            *((group, view.mismatch_of @ part) for group, part in of_sensors),
            *doubts.bus_doubts(view, readings, state).columns(),
            *doubts.branch_doubts(view, state).columns(),
        ):
            parts[group].append(columns)
        self.clock_columns = as_real(parts["fixed"][0])
        self._columns = {g: as_real(np.concatenate(part, axis=2)) for g, part in parts.items()}
        self._noise = _noise(view, readings)
        self._known = channel_covariance(view, readings.known_variance)
        self._rest = channel_covariance(view, doubts.REST**2 * readings.power)
        self.scales: dict[doubts.Group, float] = dict.fromkeys([*parts, "rest"], 1.0)

    def matrix(self) -> Floats:
        scaled = [np.sqrt(self.scales[g]) * columns for g, columns in self._columns.items()]
        stacked = np.hstack(scaled)
        total: Floats = stacked @ stacked.T
        total += self.scales["noise"] * self._noise
        total += real_blocks(self._known + self.scales["rest"] * self._rest) / 2
        return total

    def learn_scales(self, mismatch: Floats, free: Floats) -> None:
        """Restricted maximum likelihood, by MacKay's fixed point; `free` columns have no prior."""
        rows = self._teaching_rows()
        groups, mismatch, free = self._groups_on(rows), mismatch[rows], free[rows]
        free = free[:, free.any(axis=0)]
        prior = np.array([_PRIOR_DEGREES.get(group, _USUAL_PRIOR_DEGREES) for group in self.scales])
        learnt = np.array([group != "fixed" for group in self.scales])
        flat, scales = groups.reshape(len(groups), -1), np.ones(len(groups))
        for _ in range(_ROUNDS):
            weights = inverse((scales @ flat).reshape(groups.shape[1:]))
            weighted = weights @ free
            weights -= weighted @ inverse(free.T @ weighted) @ weighted.T
            pull = weights @ mismatch
            degrees = np.maximum(scales * (flat @ weights.ravel()), 0)
            seen = scales**2 * abs(groups @ pull @ pull)
            before, scales = scales, np.where(learnt, (seen + prior) / (degrees + prior), 1.0)
            if max(abs(np.log(scales / before)) * np.minimum(np.sqrt(degrees / 4), 2)) < _SETTLED:
                break
        self.scales = dict(zip(self.scales, scales.tolist(), strict=True))

    def _teaching_rows(self) -> Integers:
        points, size, _ = self._rest.shape
        point_of = np.concatenate([np.arange(points), np.arange(1, points)]).repeat(size)
        return np.flatnonzero(point_of % 2 | (point_of.size <= _ENOUGH_ROWS))

    def _groups_on(self, rows: Integers) -> Floats:
        both = np.ix_(rows, rows)
        groups = {g: (part := columns[rows]) @ part.T for g, columns in self._columns.items()}
        groups["noise"] += self._noise[both]
        groups["fixed"] += real_blocks(self._known)[both] / 2
        groups["rest"] = real_blocks(self._rest)[both] / 2
        return np.array(list(groups.values()))


def as_real(values: Complexes) -> Floats:
    """Join the grid point and the next axis. The first grid point has no imaginary part."""
    return np.concatenate([values.real, values.imag[1:]]).reshape(-1, *values.shape[2:])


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
            return factor
        ridge *= 100


def inverse(matrix: Floats) -> Floats:
    root: Floats = lapack.dtrtri(cholesky(matrix), lower=True, overwrite_c=True)[0]
    return root.T @ root


def _noise(view: View, readings: Readings) -> Floats:
    """The grid points overlap in what they see of white noise, and the fit gains by knowing so."""
    spread = view.mismatch_of * readings.noise_density[:, None]
    points, size, _ = spread.shape
    flat = spread.reshape(points * size, -1)
    plain, mirrored = (
        ((flat @ other.T).reshape(points, size, points, size) * overlap[:, None, :, None] / 2)
        for other, overlap in zip(
            (flat.conj(), flat), white_noise(view.feeder.frequency_hz), strict=True
        )
    )
    added, taken = (part.reshape(len(flat), -1) for part in (plain + mirrored, plain - mirrored))
    across = added.imag[size:]
    return np.block([[added.real, across.T], [across, taken.real[size:, size:]]])
