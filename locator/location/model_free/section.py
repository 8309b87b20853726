"""The estimate of the line between two neighbouring sensors: a normal distribution.

The unknowns are the section's R and X as phase matrices, and the lasting errors of its sensors.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from locator.location.model_free.sites import TYPICAL_OHM_PER_M, SitePhasors
from waveform.arrays import Complexes, Floats

IMPEDANCES = 18  # R and then X, row by row; `SensorSpan.design` lists the other unknowns
ZERO_SEQUENCE = np.full((3, 3), 1 / 3)
POSITIVE_SEQUENCE = np.eye(3) - ZERO_SEQUENCE
_TYPICAL_EARTH_RATIO = 2.5  # Z0 / Z1, which is two to four on overhead lines
_ASYMMETRY = 0.05  # of an untransposed line, and between the phases' current sensors
# Standard deviations of R1, R0, X1 and X0, as shares of their values.
_UNKNOWN_LINE = (2.0, 2.0, 1.0, 1.0)  # wide, so that the first event outweighs the prior
_NEXT_SECTION = (0.6, 0.5, 0.15, 0.2)  # another conductor changes R much more than X
# For a voltage transformer, and for e-field probes.
_COUPLING_SIGMA = (0.0005, 0.015)  # between phases: probes pick up their neighbours
_ANGLE_SIGMA_RAD = (0.003, 0.01)  # about 10 and 35 minutes of phase error
_LOAD_CENTRE_SIGMA = 0.2  # of the section's length, as its load need not be spread evenly
_CAPACITOR_SIGMA = 0.5  # of the section's load, as a bank may hide in the net demand


@dataclass(frozen=True)
class Section:
    start_m: float
    end_m: float
    mean: Floats
    covariance: Floats
    event_count: int = 0  # the events that it was learnt from
    borrowed: bool = False  # it has none, and starts from the section before it

    @classmethod
    def unknown(cls, start_m: float, end_m: float, from_efield: bool) -> "Section":
        shape = POSITIVE_SEQUENCE + _TYPICAL_EARTH_RATIO * ZERO_SEQUENCE
        ohms = TYPICAL_OHM_PER_M * (end_m - start_m) * shape
        impedances = np.stack([ohms.real, ohms.imag])
        sigmas = [_COUPLING_SIGMA[from_efield]] * 6 + [_ANGLE_SIGMA_RAD[from_efield]] * 3
        sigmas += [_LOAD_CENTRE_SIGMA, _CAPACITOR_SIGMA]
        covariance = block_diag(_spread(impedances, _UNKNOWN_LINE), np.diag(sigmas) ** 2)
        return cls(start_m, end_m, np.append(impedances, np.zeros(len(sigmas))), covariance)

    def like(self, neighbour: "Section") -> "Section":
        """With about a neighbour's impedance for each metre."""
        ratio, own = self.length_m / neighbour.length_m, slice(IMPEDANCES)
        mean, covariance = self.mean.copy(), self.covariance.copy()
        mean[own] = ratio * neighbour.mean[own]
        covariance[own, own] = ratio**2 * neighbour.covariance[own, own]
        covariance[own, own] += _spread(mean[own].reshape(2, 3, 3), _NEXT_SECTION)
        return replace(self, mean=mean, covariance=covariance, borrowed=True)

    @property
    def length_m(self) -> float:
        return self.end_m - self.start_m

    @property
    def ohms(self) -> Floats:
        """The phase matrices of R and X."""
        return self.mean[:IMPEDANCES].reshape(2, 3, 3)

    @property
    def positive_sequence_ohm(self) -> complex:
        return complex(*(self.ohms * POSITIVE_SEQUENCE).sum(axis=(1, 2)) / 2)


def levelled(sites: list[SitePhasors], sections: list[Section]) -> list[SitePhasors]:
    """Undo the scaling that makes an e-field sensor read nominal, by the drop on the way to it."""
    done = sites[:1]
    for site in sites[1:]:
        before = done[-1]
        ohms = sum(s.ohms for s in between(sections, before, site))
        if site.from_efield and np.ndim(ohms):
            current = (before.current[-1] + site.current[-1]) / 2
            arriving: Complexes = before.voltage[-1] - np.tensordot([1, 1j], ohms, 1) @ current
            site = site.at_level(np.where(before.phases, abs(arriving), site.level))
        done.append(site)
    return done


def between(sections: list[Section], near: SitePhasors, far: SitePhasors) -> list[Section]:
    return [s for s in sections if near.distance_m <= s.start_m and s.end_m <= far.distance_m]


def _spread(impedances: Floats, shares: tuple[float, ...]) -> Floats:
    """The covariance of R and X, when each one's two sequences may be off by these shares."""
    blocks = []
    for matrix, own_shares in zip(impedances, np.reshape(shares, (2, 2)), strict=True):
        shapes = np.array([POSITIVE_SEQUENCE.ravel(), ZERO_SEQUENCE.ravel()])
        sequence_ohm = shapes @ matrix.ravel() / [2, 1]
        ways = shapes * (own_shares * sequence_ohm)[:, None]
        blocks.append(ways.T @ ways + (_ASYMMETRY * np.trace(matrix) / 3) ** 2 * np.eye(9))
    return np.asarray(block_diag(*blocks))
