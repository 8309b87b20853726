"""A coarse search of every observable branch, taking each grid point by itself.

It finds the event roughly, and a state of the circuit that agrees with all the readings. The
model's errors act through that state, so the close fit holds even where they are large.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from locator.location.circuit import times
from locator.location.fit.error_model import REST, branch_errors, bus_errors, clock_sigmas_s
from locator.location.fit.measurement_model import MeasurementModel, Position, State
from locator.location.fit.readings import Readings
from locator.location.observation import LOW_POINTS
from waveform.arrays import Complexes, Floats

_FIRST_TRUST = 0.05  # of each reading, before there is a state to work out the errors from
_RIDGE = 1e-10
_SINK_POWER_FACTOR, _SINK_MISFIT = 0.15, 60.0
_ALTERNATIVES, _ALTERNATIVE_MARGIN = 3, 20.0


@dataclass(frozen=True)
class Scan:
    """The best place on each observable branch."""

    fractions: Floats
    misfits: Floats
    end_misfits: Floats  # at the bus that each one feeds

    @property
    def best(self) -> Position:
        segment = int(self.misfits.argmin())
        return Position(segment, float(self.fractions[segment]))

    def alternatives(self) -> list[Position]:
        """The few best places, as far as they come near the best."""
        best = np.argsort(self.misfits)[:_ALTERNATIVES]
        close = best[self.misfits[best] <= 2 * self.misfits.min() + _ALTERNATIVE_MARGIN].tolist()
        return [Position(segment, float(self.fractions[segment])) for segment in close]


class CoarseSearch:
    def __init__(self, model: MeasurementModel, readings: Readings) -> None:
        self.model, self.readings = model, readings
        self.mismatch = times(model.mismatch_of, readings.values)
        unsure = (
            (2 * REST) ** 2
            + (model.feeder.accuracy.sensor_percent / 100) ** 2
            + abs(model.circuit.s[:, None] * clock_sigmas_s(readings)[readings.sensor_of]) ** 2
        )
        self._variance = readings.noise_variance + readings.known_variance
        self._variance += unsure * readings.power

        rough = self._variance + _FIRST_TRUST**2 * readings.power
        self._whitener = _whitener(channel_covariance(model, rough))
        halfway = np.full(len(model.branches), 0.5)
        first = self._scan(halfway)
        place = model.nearest_observable(first.best)
        current = self.current_at(place)
        # The readings, moved as little as it takes for the unaltered model to explain them.
        self.reconciled = readings.values - self._channel_errors(
            rough, self._weighted(place, current)
        )
        state = model.state(readings.values, place, current)

        self._buses = bus_errors(model, readings, state)
        self._branches = branch_errors(model, state)
        of_model = self._buses.covariance() + self._branches.covariance()
        self._whitener = _whitener(channel_covariance(model, self._variance) + of_model)
        self.scan = self._scan(first.fractions if model.sees_inflow else halfway)

    @property
    def misfit_of_no_event(self) -> float:
        return float((abs(times(self._whitener, self.mismatch)) ** 2).sum())

    def state_at(self, place: Position) -> State:
        """The state that best agrees with the readings, for an event at this place."""
        current = self.current_at(place)
        weighted = self._weighted(place, current)
        noise = self._channel_errors(self._variance, weighted)
        errors = self._buses.likeliest(weighted), self._branches.likeliest(weighted)
        return self.model.state(self.readings.values - noise, place, current, errors)

    def current_at(self, place: Position) -> Complexes:
        both = np.dstack([self.model.signature(place), self.mismatch])
        columns = self._whitener @ both
        return _with_current_fitted(columns.conj().swapaxes(1, 2) @ columns)[:3, 3].T

    def sink_misfits(self, currents: Complexes) -> Floats:
        """For each current, by grid point and phase: a penalty if it would absorb power.

        Where no sensor measures its current, an event has such a mirror image on other laterals.
        """
        if self.model.sees_inflow:
            return np.zeros(currents.shape[:-2])
        voltage = self.readings.values[LOW_POINTS] @ np.equal.outer(self.readings.slot_of, range(3))
        products = currents[..., LOW_POINTS, :] * voltage.conj()
        absorbed = -products.real.sum(axis=(-2, -1))
        absorbs = absorbed > _SINK_POWER_FACTOR * abs(products).sum(axis=(-2, -1))
        return np.where(absorbs, _SINK_MISFIT, 0.0)

    def _weighted(self, place: Position, current: Complexes) -> Complexes:
        """What an event leaves of the mismatch, over its covariance."""
        left = self.mismatch - times(self.model.signature(place), current)
        return times(self._whitener.conj().swapaxes(1, 2), times(self._whitener, left))

    def _channel_errors(self, variance: Floats, weighted: Complexes) -> Complexes:
        """Each channel's likeliest error."""
        return variance * times(self.model.mismatch_of.conj().swapaxes(1, 2), weighted)

    def _scan(self, fractions: Floats) -> Scan:
        """Fit a current at these fractions, then slide each along its branch to its best place."""
        model = self.model
        points, segments, _, size = model.starts.shape
        rows = np.empty((points, segments, 7, size), complex)
        rows[:, :, :3] = model.starts + fractions[:, None, None] * model.slopes
        rows[:, :, 3:6], rows[:, :, 6] = model.slopes, self.mismatch[:, None]
        rows = (rows.reshape(points, -1, size) @ self._whitener.swapaxes(1, 2)).reshape(rows.shape)
        left = _with_current_fitted(rows.conj() @ rows.swapaxes(2, 3))
        currents = left[:3, 6]
        misfit = left[6, 6].real.sum(axis=0) + self.sink_misfits(currents.T)
        pull = (currents.conj() * left[3:6, 6]).real.sum(axis=(0, 1))
        stiffness = (currents.conj()[:, None] * left[3:6, 3:6] * currents).real.sum(axis=(0, 1, 2))
        stiffness = np.maximum(stiffness, _RIDGE)

        def misfit_at(fraction: Floats | float) -> Floats:
            step = fraction - fractions
            value: Floats = misfit - 2 * pull * step + stiffness * step**2
            return np.maximum(value, 0)

        best = np.clip(fractions + pull / stiffness, 0, 1)
        return Scan(best, misfit_at(best), misfit_at(1.0))


def channel_covariance(model: MeasurementModel, variance: Floats) -> Complexes:
    """The mismatches' covariance at each grid point, from independent errors in the channels."""
    return (model.mismatch_of * variance[:, None]) @ model.mismatch_of.conj().swapaxes(1, 2)


def _whitener(covariance: Complexes) -> Complexes:
    factors = np.linalg.cholesky(covariance * (1 + _RIDGE * np.eye(covariance.shape[1])))
    return np.array([lapack.ztrtri(factor, lower=True)[0] for factor in factors])


def _with_current_fitted(grams: Complexes) -> Complexes:
    """Least squares on the first three columns of each Gram matrix, by Gauss-Jordan steps.

    The matrices' axes move to the front. The first three rows then hold the currents that fit the
    other columns, and the other rows the Gram matrix of what those currents leave.
    """
    left = np.moveaxis(grams, (-2, -1), (0, 1)).copy()
    ridge = _RIDGE * (left[0, 0] + left[1, 1] + left[2, 2]).real + 1e-30
    for phase in range(3):
        pivot_row = left[phase, phase + 1 :] / (left[phase, phase].real + ridge)
        left[:, phase + 1 :] -= left[:, phase, None] * pivot_row
        left[phase, phase + 1 :] = pivot_row
    return left
