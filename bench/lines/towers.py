"""An overhead line's series impedance and shunt admittance, from its geometry.

The earth return is Deri's complex depth, so the zero sequence varies with frequency as a real
line's does.
"""

from dataclasses import dataclass

import numpy as np

from waveform.arrays import Complexes, Floats

_MU_0, _EPSILON_0 = 4e-7 * np.pi, 8.854e-12
_SKIN_RAD_PER_S = 2 * np.pi * 300  # above this a conductor's resistance grows as the root


@dataclass(frozen=True, kw_only=True)
class Towers:
    """One circuit in a flat row, or two in upright rows side by side."""

    spacing_m: float = 7.0
    height_m: float = 18.0
    radius_m: float = 0.015  # of a conductor, or the equivalent of a bundle
    ohm_per_km: float = 0.07
    earth_ohm_m: float = 100.0
    transposed: bool = True
    circuits: int = 1

    def series_ohm_per_m(self, s: Complexes) -> Complexes:
        """A matrix for each complex frequency, with a row for each conductor."""
        s = s[:, None, None]
        depth_m = np.sqrt(self.earth_ohm_m / (s * _MU_0))
        inductance = _MU_0 / (2 * np.pi) * self._log_of_images(depth_m)
        own = self.ohm_per_km / 1e3 * np.sqrt(1 + s / _SKIN_RAD_PER_S)
        return self._averaged(np.asarray(s * inductance + own * np.eye(3 * self.circuits)))

    def shunt_siemens_per_m(self, s: Complexes) -> Complexes:
        potentials = self._log_of_images(np.zeros((1, 1, 1), complex)) / (2 * np.pi * _EPSILON_0)
        admittance: Complexes = s[:, None, None] * self._averaged(np.linalg.inv(potentials))
        return admittance

    def _places_m(self) -> tuple[Floats, Floats]:
        row = self.spacing_m * np.arange(3.0)
        if self.circuits == 1:
            return row, np.full(3, self.height_m)
        return np.repeat([0, 1.5 * self.spacing_m], 3), self.height_m + np.tile(row, 2)

    def _log_of_images(self, depth_m: Complexes) -> Complexes:
        across, up = self._places_m()
        apart = np.subtract.outer(across, across)
        direct = np.maximum(np.hypot(apart, np.subtract.outer(up, up)), self.radius_m)
        logs: Complexes = np.log(
            np.sqrt(apart**2 + (np.add.outer(up, up) + 2 * depth_m) ** 2) / direct
        )
        return logs

    def _averaged(self, matrices: Complexes) -> Complexes:
        if not self.transposed:
            return matrices
        circuit = 3 * np.arange(self.circuits)[:, None]
        turns = [(circuit + np.roll(range(3), turn)).ravel() for turn in range(3)]
        mean: Complexes = np.mean([matrices[:, turn][:, :, turn] for turn in turns], axis=0)
        return mean
