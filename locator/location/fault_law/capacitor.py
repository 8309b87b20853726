"""Fits a capacitor's law, v = R i + q / C, at each bus, with a reactance to spare.

The law is linear, so it holds for the report's Laplace phasors too. They reach the frequency at
which a bank rings, which its coarse cycles do not.
"""

import numpy as np

from locator.location.fault_law.ladder import AtBuses
from locator.location.fault_law.regression import RESIDUAL_AS_REACTANCE, LawFit, loops_of
from waveform.arrays import Complexes, Floats
from waveform.phasors.components import BALANCED
from waveform.transients.laplace import laplace_grid

_POLES_CLOSE_S = -0.3e-3, 1.5e-3  # from the onset; a sound switch's poles scatter no more
_CLOSING_SHAPES = 5  # all that so short a signal can have, up to the grid's 14th harmonic
_RANK = 1e-9


def capacitor_grid(nominal_hz: float) -> Complexes:
    """The complex frequencies of a report, in 1/s, and last that of the steady wave."""
    return np.append(laplace_grid(nominal_hz), 2j * np.pi * nominal_hz)


def fit_capacitor(phases: list[int], at: AtBuses, s: Complexes, frequency_hz: float) -> LawFit:
    """`s` is the `capacitor_grid`."""
    loops, omega = loops_of(len(phases)), 2 * np.pi * frequency_hz
    # By bus, loop and grid point.
    volts, amps = (loops @ np.moveaxis(values[..., phases], 0, -1) for values in at)
    order = s[:-1] / omega
    volts, amps = volts[..., :-1] + _switched_on(volts[..., -1:], order) / omega, amps[..., :-1]

    unknown = _unknown_voltages(loops @ BALANCED[phases], s[:-1], order)
    keep = np.eye(unknown.shape[1]) - np.linalg.pinv(unknown, _RANK) @ unknown
    terms = [_real(amps * order**power).reshape(len(amps), -1) for power in (1, 0, -1)]
    design, target = np.stack(terms, axis=1) @ keep, _real(volts).reshape(len(amps), -1) @ keep
    inverse = np.linalg.pinv(design @ design.swapaxes(1, 2))
    fitted = (inverse @ (design @ target[..., None]))[..., 0]
    residual = np.linalg.norm(target - (fitted[:, None] @ design)[:, 0], axis=1)
    current = np.linalg.norm(amps, axis=(1, 2))
    nothing = np.zeros(len(amps))
    return LawFit(
        reactance_ohm=fitted[:, 0],
        reactance_sigma_ohm=RESIDUAL_AS_REACTANCE * residual * np.sqrt(inverse[:, 0, 0]),
        resistance_ohm=fitted[:, 1],
        arc_ohm=nothing,
        residual_v=residual * omega,
        current_a=current * omega,
        diverted_a=nothing,
        stray_a=nothing,
    )


def _unknown_voltages(forward: Complexes, s: Complexes, order: Complexes) -> Floats:
    """A row for each: across the poles until they close, a trapped charge, and harmonics."""
    instants = _real(np.exp(-np.outer(np.linspace(*_POLES_CLOSE_S), s)))
    closing = np.linalg.svd(instants, full_matrices=False)[2][:_CLOSING_SHAPES]
    of_each_loop = np.kron(np.eye(len(forward)), np.vstack([closing, _real(1 / order)]))
    harmonics = [
        _real(_switched_on(turn * phasors[:, None], order / harmonic)).ravel()
        for harmonic, phasors in ((5, forward.conj()), (7, forward))
        for turn in (1, 1j)
    ]
    return np.vstack([of_each_loop, *harmonics])


def _switched_on(phasors: Complexes, order: Complexes) -> Complexes:
    """The transform of a wave that begins at the onset, times its angular frequency."""
    return np.asarray((phasors / (order - 1j) + phasors.conj() / (order + 1j)) / 2)


def _real(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag[..., 1:]], axis=-1)
