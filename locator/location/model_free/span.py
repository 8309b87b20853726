"""The voltage drop between two sensors, as equations that are linear in the sections' unknowns.

With the event a fraction x of the way along, V1 - V2 = Z (x I1 + (1 - x) I2), but for the loads.
At x = 1 that is the regression of the thesis, (4.4). Solved for x, it is the place where the
forward and the backward sweep meet, (4.12). The steady wave gives one more row, which ties the far
sensor's gain and clock to the near one's.
"""

from dataclasses import replace

import numpy as np

from locator.location.model_free.section import ZERO_SEQUENCE, Section
from locator.location.model_free.sites import SitePhasors, orders
from waveform.arrays import Complexes, Floats

_EYE = np.eye(3)
_OTHER_PHASE = np.nonzero(1 - _EYE)
# Standard deviations of what changes from one event to the next.
_GAIN_SIGMA = 0.1  # of the far voltage, which only the steady row settles
_SCALE_SIGMA = (0.002, 0.006)  # of all voltages; e-field probes cannot see the tap changer move
_CURRENT_SIGMA = 0.002  # gain and angle; a CT's constant error is learnt with the impedance
_FAR_CURRENT_SIGMA = 0.01  # the far CT's ratio against the near one's
_LOAD_SIGMA = 0.25  # of the span's load, whose response to a transient is known only roughly
_JITTER_S = 2e-6  # a floor, as even locked clocks differ a little
_MODEL_SHARE = 3e-4  # of the voltage, at the fundamental; it grows with frequency
# How unevenly R, X and the earth return may be spread along a section.
_UNEVEN = (0.3, 0.04, 0.06)
_UNMEASURED_SIGMA = 1e6  # so large that a missing phase has no weight


class SensorSpan:
    """The sections between two sensors that reported. Rows are real and then imaginary parts."""

    def __init__(
        self, near: SitePhasors, far: SitePhasors, sections: list[Section], frequency_hz: float
    ) -> None:
        self.near, self.far, self.sections = near, far.at_level(near.level), sections
        self.length_m = far.distance_m - near.distance_m
        self.drop = _real((near.voltage - self.far.voltage)[..., None])[:, 0]
        self._order = orders(frequency_hz)[:, None]
        self._omega = 2 * np.pi * frequency_hz
        self._ohms = np.sum([section.ohms for section in sections], axis=0)
        self._impedance = self._ohms[0] + self._order[..., None] * self._ohms[1]
        steady_s = (near.current[-1] - far.current[-1]) * near.voltage[-1].conj() / near.level**2
        self._load_s, self._load_spread_s = _load_admittance(steady_s, self._order)
        self._load_size_s = float(abs(steady_s).max())

    def design(self, fractions: Floats) -> Floats:
        """For each place of the event, the matrix from the unknowns to `drop`."""
        voltage = self.far.voltage
        turned = np.where(self._order.imag > 0, 1j, 0) * voltage
        errors = [
            _by_phase(voltage[:, _OTHER_PHASE[1]], _OTHER_PHASE[0]),
            _by_phase(turned),
            self._drop_of(self._load_s * voltage)[..., None],
            self._drop_of(self._load_size_s * (self._order - 1j) * voltage)[..., None] / 2,
        ]
        of_sensors = np.broadcast_to(
            np.concatenate(errors, axis=-1), (len(fractions), *voltage.shape, 11)
        )
        columns = []
        for section in self.sections:
            current = self._mean_current(section, fractions)
            of_r = (_EYE[:, :, None] * current[..., None, None, :]).reshape(*current.shape, 9)
            columns += [of_r, of_r * self._order[..., None], of_sensors]
        return _real(np.concatenate(columns, axis=-1))

    def covariance(self, fractions: Floats) -> Floats:
        """For each place of the event, that of all that `design` leaves out."""
        x = fractions[:, None, None]
        drop = self._drop_of(x * self.near.current + (1 - x) * self.far.current)
        jump = (self.near.current - self.far.current) * x * (1 - x)
        resistance, reactance = self._ohms
        of_place = [
            drop * _SCALE_SIGMA[self.near.from_efield],
            drop * 1j * _CURRENT_SIGMA,
            *np.moveaxis(_by_phase(drop * _CURRENT_SIGMA), -1, 0),
            self._drop_of((1 - x) * self.far.current) * _FAR_CURRENT_SIGMA,
            jump @ resistance.T * _UNEVEN[0],
            jump @ reactance.T * self._order * _UNEVEN[1],
            self._drop_of(jump @ ZERO_SEQUENCE) * _UNEVEN[2],
        ]
        ways = _real(np.stack(of_place, axis=-1))
        covariance: Floats = ways @ ways.swapaxes(1, 2) + self._covariance_anywhere()
        return covariance

    def voltage_at(self, fraction: float) -> SitePhasors:
        """The far site, with the voltage that it implies part of the way along."""
        rise = (1 - fraction) * self._drop_of(self.far.current)
        return replace(self.far, voltage=(self.far.voltage + rise) * self.far.phases)

    def _covariance_anywhere(self) -> Floats:
        near, far, voltage = self.near, self.far, self.far.voltage
        clock_s = np.linalg.norm([near.clock_sigma_s, far.clock_sigma_s, _JITTER_S])
        of_loads = self._drop_of(self._load_s * voltage) / 2
        ways = [
            _by_phase(voltage) * _GAIN_SIGMA,
            (voltage * self._order * self._omega * clock_s)[..., None],
            _by_phase(of_loads) * _LOAD_SIGMA,
            self._drop_of(self._load_spread_s * voltage)[..., None] / 2,
        ]
        correlated = _real(np.concatenate(ways, axis=-1))
        growth = np.maximum(abs(self._order), 1) ** 2
        variance = (_MODEL_SHARE * growth * np.linalg.norm(voltage, axis=1, keepdims=True)) ** 2
        variance = variance + near.noise[:3] ** 2 + far.noise[:3] ** 2
        variance += abs(self._impedance) ** 2 @ np.maximum(near.noise[3:], far.noise[3:]) ** 2
        variance = np.where(near.phases & far.phases, variance, _UNMEASURED_SIGMA**2)
        covariance: Floats = correlated @ correlated.T + np.diag(np.tile(variance.ravel(), 2))
        return covariance

    def _mean_current(self, section: Section, fractions: Floats) -> Complexes:
        """Over one section, with the span's load spread evenly."""
        start, end = (
            np.array([section.start_m, section.end_m]) - self.near.distance_m
        ) / self.length_m
        x = np.clip(fractions, start, end)[:, None, None]
        near, far = self.near, self.far
        taken_before = self._load_s * (2 * near.voltage + far.voltage) / 3 * (start + x) / 2
        taken_after = self._load_s * far.voltage * (1 - (x + end) / 2)
        before, after = near.current - taken_before, far.current + taken_after
        mean: Complexes = ((x - start) * before + (end - x) * after) / (end - start)
        return mean

    def _drop_of(self, current: Complexes) -> Complexes:
        drop: Complexes = (self._impedance @ current[..., None])[..., 0]
        return drop


def _load_admittance(steady_s: Complexes, order: Complexes) -> tuple[Complexes, Complexes]:
    """The mean of R and L in series and in parallel, and half their difference.

    Generation holds its current through an event, so it counts in the steady row alone.
    """
    conductance, susceptance = np.maximum(steady_s.real, 0), steady_s.imag
    inductive = np.maximum(-susceptance, 0)
    parallel = conductance + inductive / order
    series = (conductance**2 + inductive**2) / (conductance + inductive * order + 1e-30)
    mean = (series + parallel) / 2 + np.maximum(susceptance, 0) * order
    mean[-1] = steady_s
    return mean, (parallel - series) / 2


def _by_phase(values: Complexes, phases: np.ndarray | slice = slice(None)) -> Complexes:
    """A column for each value of the last axis, which acts on its own phase alone."""
    columns: Complexes = values[..., None, :] * _EYE[:, phases]
    return columns


def _real(columns: Complexes) -> Floats:
    rows = columns.reshape(*columns.shape[:-3], -1, columns.shape[-1])
    return np.concatenate([rows.real, rows.imag], axis=-2)
