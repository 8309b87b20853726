"""The close fit: all grid points together, weighted by errors whose sizes the event itself shows.

A wrong line length is the same wrong length at every grid point, which tells it from noise and
from a move of the event. Complex arrays become real ones here, real parts first.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from locator.location.circuit import times
from locator.location.fit import doubts
from locator.location.fit.readings import Readings
from locator.location.fit.survey import channel_covariance, least_variance
from locator.location.fit.view import Place, State, View
from waveform.arrays import Complexes, Floats

_ROUNDS = 6
_SETTLED = 1.0  # in the logarithm of a variance, weighted by the evidence for it
_PRIOR_DEGREES: dict[doubts.Group, float] = {"noise": 20.0, "rest": 0.05}
_USUAL_PRIOR_DEGREES = 0.3
_RIDGE = 1e-11
_CLEARLY_THERE = 4.0  # misfit that a phase must remove for each number that it adds


class Curve(NamedTuple):
    """The misfit along a branch: least + stiffness (x - centre)^2."""

    least: float
    centre: float
    stiffness: float

    @property
    def best_fraction(self) -> float:
        return min(max(self.centre, 0.0), 1.0)

    def at(self, fraction: float) -> float:
        return self.least + self.stiffness * (fraction - self.centre) ** 2


class Weighing:
    """Weights by restricted maximum likelihood, for an event near one place."""

    def __init__(self, view: View, readings: Readings, state: State, near: Place) -> None:
        self._view, self._readings = view, readings
        self._mismatch = _real(times(view.mismatch_of, readings.values))
        self._groups, self._covariances = self._error_covariances(state)
        self.scales = np.ones(len(self._groups))
        self.phases = [0, 1, 2]
        self._learn_scales(near)

    def scale_of(self, group: doubts.Group) -> float:
        """How many times larger than first thought the errors of a group proved to be."""
        return float(np.sqrt(self.scales[self._groups.index(group)]))

    @property
    def misfit_of_no_event(self) -> float:
        return float(self._white_mismatch @ self._white_mismatch)

    @property
    def unknowns(self) -> int:
        return len(self.phases) * (2 * self._view.circuit.s.size - 1)

    def drop_quiet_phases(self, place: Place) -> None:
        """An event that draws nothing from a phase is placed more surely by knowing so."""
        signature = self._whitener @ self._design(self._view.signature(place))
        gram = _ridged(signature.T @ signature)
        covariance = np.linalg.inv(gram)
        current = covariance @ (signature.T @ self._white_mismatch)
        gains = []
        for phase in range(3):
            own = current[phase::3]
            gains.append(own @ np.linalg.solve(covariance[phase::3, phase::3], own) / own.size)
        self.phases = [p for p in range(3) if gains[p] >= min(_CLEARLY_THERE, max(gains) / 2)]

    def along(self, place: Place) -> tuple[Curve, Complexes]:
        """The misfit along a branch, exact at this place, and the event's current there."""
        signature = self._whitener @ self._design(self._view.signature(place))
        gram = _ridged(signature.T @ signature)
        weights = np.linalg.solve(gram, signature.T @ self._white_mismatch)
        residual = self._white_mismatch - signature @ weights
        current = self._current(weights)
        sliding = self._whitener @ _real(times(self._view.slopes[:, place.segment], current))
        sliding -= signature @ np.linalg.solve(gram, signature.T @ sliding)
        stiffness = float(sliding @ sliding) + 1e-6
        step = float(sliding @ residual) / stiffness
        least = float(residual @ residual) - stiffness * step**2
        return Curve(least, place.fraction + step, stiffness), current

    def clock_errors_s(self, place: Place, current: Complexes) -> Floats:
        """How far each sensor's clock still seems to be ahead."""
        explained = _real(times(self._view.signature(place), current))
        residual = self._whitener @ (self._mismatch - explained)
        deviations: Floats = (self._whitener @ self._clock_columns).T @ residual
        return deviations * doubts.clock_sigmas_s(self._readings)

    def _error_covariances(self, state: State) -> tuple[list[doubts.Group], Floats]:
        view, readings = self._view, self._readings
        of_sensors = [
            (group, view.mismatch_of @ part) for group, part in doubts.sensor_doubts(view, readings)
        ]
        self._clock_columns = _real(of_sensors[0][1])
        noise = view.mismatch_of[..., None] * readings.noise_columns()[:, None]
        parts = defaultdict(list)
        for group, columns in (
            *of_sensors,
            ("noise", noise.reshape(*noise.shape[:2], -1)),
            *doubts.bus_doubts(view, readings, state).columns(),
            *doubts.branch_doubts(view, state).columns(),
        ):
            parts[group].append(columns)
        groups: list[doubts.Group] = [*parts, "rest"]
        covariances = np.empty((len(groups), self._mismatch.size, self._mismatch.size))
        for covariance, columns_of_group in zip(covariances, parts.values(), strict=False):
            stacked = _real(np.concatenate(columns_of_group, axis=2))
            np.matmul(stacked, stacked.T, out=covariance)
        known = readings.known_variance() + least_variance(readings)
        covariances[groups.index("fixed")] += self._independent(known)
        covariances[-1] = self._independent(doubts.REST**2 * readings.power)
        return groups, covariances

    def _independent(self, variance: Floats) -> Floats:
        return _real_blocks(channel_covariance(self._view, variance)) / 2

    def _learn_scales(self, near: Place) -> None:
        """MacKay's fixed point, with the event's current and its slide along the line left free."""
        flat = self._covariances.reshape(len(self._groups), -1)
        prior = np.array([_PRIOR_DEGREES.get(g, _USUAL_PRIOR_DEGREES) for g in self._groups])
        learnt = np.array([group != "fixed" for group in self._groups])
        self._factorise()
        self.drop_quiet_phases(near)
        _, current = self.along(near)
        sliding = _real(times(self._view.slopes[:, near.segment], current))
        free = np.column_stack([self._design(self._view.signature(near)), sliding])
        for _ in range(_ROUNDS):
            weights = lapack.dlauum(self._whitener, lower=True)[0]
            weights = weights + np.tril(weights, -1).T
            weighted = weights @ free
            weights -= weighted @ np.linalg.solve(_ridged(free.T @ weighted), weighted.T)
            pull = weights @ self._mismatch
            degrees = np.maximum(self.scales * (flat @ weights.ravel()), 0)
            seen = self.scales**2 * (self._covariances @ pull @ pull)
            scales = np.where(learnt, (seen + prior) / (degrees + prior), 1.0)
            change = abs(np.log(scales / self.scales)) * np.minimum(np.sqrt(degrees / 4), 2)
            self.scales = scales
            self._factorise()
            if change.max() < _SETTLED:
                break
        self.phases = [0, 1, 2]
        self.drop_quiet_phases(near)

    def _factorise(self) -> None:
        covariance = np.tensordot(self.scales, self._covariances, 1)
        factor = lapack.dpotrf(_ridged(covariance).T, lower=True, overwrite_a=True)[0]
        self.log_determinant = 2 * float(np.log(abs(np.diag(factor))).sum())
        self._whitener: Floats = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        self._white_mismatch = self._whitener @ self._mismatch

    def _design(self, signature: Complexes) -> Floats:
        return _real_blocks(signature[..., self.phases])

    def _current(self, weights: Floats) -> Complexes:
        points = self._view.circuit.s.size
        parts = weights.reshape(-1, len(self.phases))
        current = np.zeros((points, 3), complex)
        current[:, self.phases] = parts[:points]
        current[1:, self.phases] += 1j * parts[points:]
        return current


def _real(values: Complexes) -> Floats:
    """Join the grid point and the next axis. The first grid point is real."""
    return np.concatenate([values.real, values.imag[1:]]).reshape(-1, *values.shape[2:])


def _real_blocks(blocks: Complexes) -> Floats:
    """The real matrix that acts as one complex matrix for each grid point does."""
    points, rows, columns = blocks.shape
    matrix = np.zeros((2 * points - 1, rows, 2 * points - 1, columns))
    real, imaginary = np.arange(points), np.arange(points, 2 * points - 1)
    matrix[real, :, real] = blocks.real
    matrix[imaginary, :, imaginary] = blocks.real[1:]
    matrix[imaginary, :, real[1:]] = blocks.imag[1:]
    matrix[real[1:], :, imaginary] = -blocks.imag[1:]
    return matrix.reshape((2 * points - 1) * rows, -1)


def _ridged(gram: Floats) -> Floats:
    """Make a matrix safely invertible, in place."""
    np.fill_diagonal(gram, np.diag(gram) * (1 + _RIDGE) + 1e-60)
    return gram
