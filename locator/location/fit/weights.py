"""The close fit: all grid points together, weighted by errors whose sizes the event itself shows.

A wrong line length is the same wrong length at every grid point, which tells it from noise and
from a move of the event.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from locator.location.circuit import times
from locator.location.fit import error_model
from locator.location.fit.coarse_search import CoarseSearch, channel_covariance
from locator.location.fit.covariance import Covariance, as_real, cholesky, inverse, real_blocks
from locator.location.fit.measurement_model import Position, State
from waveform.arrays import Complexes, Floats

_CLEARLY_THERE = 4.0  # misfit that a phase must remove for each number that it adds
_FLAT = 1e-6
_TINY = 1e-60
_LOG_SCALE_SIGMA = 0.5


class MisfitCurve(NamedTuple):
    """The misfit along a branch, least + stiffness (x - centre)^2, and the event's current."""

    least: float
    centre: float
    stiffness: float
    current: Complexes

    @property
    def best_fraction(self) -> float:
        return min(max(self.centre, 0.0), 1.0)

    @property
    def best_misfit(self) -> float:
        return self.at(self.best_fraction)

    def at(self, fraction: float) -> float:
        return self.least + self.stiffness * (fraction - self.centre) ** 2


class WeightedSearch:
    """The weights for an event near one place, and the misfit under them of any other."""

    def __init__(self, coarse: CoarseSearch, state: State, near: Position) -> None:
        self._model, self._readings = coarse.model, coarse.readings
        self._covariance = Covariance(coarse, state)
        design = real_blocks(self._model.signature(near))
        sliding = as_real(times(self._model.slope(near.segment), coarse.current_at(near)))
        mismatch = as_real(coarse.mismatch)
        self._covariance.learn_scales(mismatch, np.column_stack([design, sliding]))
        self._factor = cholesky(self._covariance.matrix())
        self.log_determinant = 2 * float(np.log(abs(self._factor.diagonal())).sum())
        self._mismatch = self._whitened(mismatch)
        self.misfit_of_no_event = float(self._mismatch @ self._mismatch)
        self.phases = self._drawing_phases(self._whitened(np.column_stack([design, sliding])))

    def scale_of(self, group: error_model.Group) -> float:
        """How many times larger than first thought the errors of a group proved to be."""
        return math.sqrt(self._covariance.scales[group])

    @property
    def scale_penalty(self) -> float:
        """What it costs, as misfit, that the lines or sensors had to be so far from their data."""
        scales = [self.scale_of(group) for group in ("length", "conductor", "sensors")]
        return float((np.log(np.maximum(scales, 1)) ** 2).sum() / _LOG_SCALE_SIGMA**2)

    @property
    def unknowns(self) -> int:
        return len(self.phases) * (2 * self._model.circuit.s.size - 1)

    def along(self, place: Position) -> MisfitCurve:
        """The misfit along a branch. It is exact at this place, whose current it gives."""
        design = self._whitened(real_blocks(self._model.signature(place)[..., self.phases]))
        gram = cholesky(design.T @ design)

        def fitted(target: Floats) -> Floats:
            solved: Floats = lapack.dpotrs(gram, design.T @ target, lower=True)[0]
            return solved

        weights = fitted(self._mismatch)
        residual, current = self._mismatch - design @ weights, self._current(weights)
        sliding = self._white_response(self._model.slope(place.segment), current)
        sliding -= design @ fitted(sliding)
        stiffness = float(sliding @ sliding) + _FLAT
        step = float(sliding @ residual) / stiffness
        least = float(residual @ residual) - stiffness * step**2
        return MisfitCurve(least, place.fraction + step, stiffness, current)

    def cost_over_ignorance(self, place: Position | None) -> float:
        """Minus twice the log-likelihood, less that of readings known only by their size.

        It is taken across all that a current at the place could explain, on any phase, so it does
        not depend on which channels fix the currents from outside.
        """
        model, readings = self._model, self._readings
        vague = channel_covariance(model, (readings.power + readings.noise_variance) / 2)
        vague += _TINY * np.eye(vague.shape[1])
        ours, theirs = self.log_determinant + self.misfit_of_no_event, np.linalg.slogdet(vague)[1]
        if place:
            signature = model.signature(place)[..., model.fed_phases[place.segment] > 0]
            design = self._whitened(real_blocks(signature))
            factor = cholesky(design.T @ design)
            explained = blas.dtrsv(factor, design.T @ self._mismatch, lower=True)
            ours += 2 * np.log(abs(factor.diagonal())).sum() - explained @ explained
            gram = signature.conj().swapaxes(1, 2) @ np.linalg.solve(vague, signature)
            theirs += np.linalg.slogdet(gram + _TINY * np.eye(gram.shape[1]))[1]
        # The first point is real.
        return float(ours - 2 * theirs.sum() + theirs[0]) + self.scale_penalty

    def clock_errors_s(self, place: Position, current: Complexes) -> Floats:
        """How far each sensor's clock still seems to be ahead."""
        residual = self._mismatch - self._white_response(self._model.signature(place), current)
        deviations: Floats = self._whitened(self._covariance.clock_columns).T @ residual
        return deviations * error_model.clock_sigmas_s(self._readings)

    def unexplained(
        self, causes: Complexes, place: Position | None, current: Complexes
    ) -> tuple[Floats, Floats]:
        """What each cause, and the readings, leave that no event near the place accounts for.

        Causes are changes of the readings, by grid point, channel and cause. All is whitened.
        """
        effects = as_real((self._model.mismatch_of @ causes).transpose(2, 0, 1)).T
        left = np.column_stack([self._whitened(effects), self._mismatch])
        if place:
            signature = self._model.signature(self._model.nearest_observable(place))
            design = self._whitened(real_blocks(signature[..., self.phases]))
            sliding = self._white_response(self._model.slope(place.segment), current)
            design = np.column_stack([design, sliding])
            left -= design @ (inverse(design.T @ design) @ (design.T @ left))
        return left[:, :-1], left[:, -1]

    def loop_error(self, place: Position | None, *, to_earth: bool) -> tuple[float, float, float]:
        """By what share a fault loop's reactance exceeds the file's, were the event at this place.

        With it come its variance beforehand, and the part of that which the readings remove.
        """
        errors = list(self._covariance.branch_errors.loop_errors(to_earth=to_earth))
        scales = self._covariance.scales
        variance = sum(scales[group] * share**2 for group, share, _ in errors)
        with_mismatch = np.sum([scales[group] * share * left for group, share, left in errors], 0)
        shown = self._whitened(as_real(with_mismatch))
        if place:
            design = self._whitened(real_blocks(self._model.signature(place)[..., self.phases]))
            shown -= design @ (inverse(design.T @ design) @ (design.T @ shown))
        return float(shown @ self._mismatch), variance, float(shown @ shown)

    def _drawing_phases(self, design: Floats) -> list[int]:
        """An event that draws nothing from a phase is placed more surely by knowing so."""
        covariance = inverse(design.T @ design)[:-1]  # the last column moves the place
        current, covariance = covariance @ (design.T @ self._mismatch), covariance[:, :-1]
        gains = [
            float(current[phase::3] @ inverse(covariance[phase::3, phase::3]) @ current[phase::3])
            for phase in range(3)
        ]
        enough = min(_CLEARLY_THERE * current.size / 3, max(gains) / 2)
        return [phase for phase in range(3) if not gains[phase] < enough]

    def _whitened(self, columns: Floats) -> Floats:
        if columns.ndim == 1:
            return blas.dtrsv(self._factor, columns, lower=True)
        return blas.dtrsm(1.0, self._factor, columns, lower=True)

    def _white_response(self, signature: Complexes, current: Complexes) -> Floats:
        return self._whitened(as_real(times(signature, current)))

    def _current(self, weights: Floats) -> Complexes:
        points = self._model.circuit.s.size
        parts = weights.reshape(-1, len(self.phases))
        current = np.zeros((points, 3), complex)
        current[:, self.phases] = parts[:points]
        current[1:, self.phases] += 1j * parts[points:]
        return current
