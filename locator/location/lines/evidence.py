"""How well each place along a line explains the phasors of its ends.

Each end's phasors are carried to the place. There the fault's voltage must be in phase with its
current, as an arc and a tower's footing are resistive. With both ends, the two voltages must also
be the same, and the currents must cancel in each healthy phase and before the fault. What is left
of these equations is weighed against what the errors would leave, with each trouble and with none.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from locator.location.lines.ends import LineEnd
from locator.location.lines.errors import LineErrors
from locator.location.lines.loops import Loop
from locator.location.lines.route import Route, positive_sequence
from waveform.arrays import Complexes, Floats

POSITIONS = np.linspace(0, 1, 501)
# All errors may be larger than thought, so many times, with these probabilities.
_SCALES, _SCALE_PRIORS = np.array([1.0, 2.0, 5.0]), np.array([0.85, 0.12, 0.03])
_LONE_SCALE_PRIORS = np.array([0.9, 0.1, 0.0])
_FAULT_ANGLE_RAD = 0.04  # an arc lags a little, and so does a tower's footing with its earth wire
_UNSYNCHRONISED_RAD = 0.2  # what the first alignment of the two ends may leave
_UNMODELLED = 0.002  # of the drop along the line, and of the fault's current
_LEAKAGE = 0.01  # of the fault's current, in a healthy phase: CTs and their leads couple
_OTHER_FAULT_PRIOR = 0.02  # that it is not a resistance on the phases that were found
# The far source of a lone end: sizes over that of the near one, and the angle of most sources.
_FAR_SOURCES, _SOURCE_RAD = np.array([0.25, 0.5, 1, 2, 4, 12]), np.radians(82)
_SOURCE_SPREAD_RAD, _LEAST_SPREAD_RAD = np.radians(5), np.radians(0.7)
_WEAK_INFEED = 2.0  # zero sequence over the rest, at an end with an earthing transformer alone


@dataclass(frozen=True)
class Evidence:
    """`probabilities` are of `POSITIONS`. The states are by end, node, state and channel."""

    probabilities: Floats
    misfits: Floats  # likewise, in standard deviations for each equation
    note: str  # on the trouble that is more likely than not, if one is
    states: Complexes
    fault_currents: Complexes  # by node and phase
    turns_rad: Floats  # by node: what brought the second end's phasors to the first one's time


class _Explanation(NamedTuple):
    prior: float
    note: str
    residuals: Floats  # by node and equation
    covariance: Floats


def weigh(route: Route, ends: list[LineEnd], loop: Loop) -> Evidence:
    count = min(len(end.phasors.states) for end in ends)
    transfer = route.steps.transfer
    states = np.array([end.phasors.states[:count] @ transfer[end.side].mT for end in ends])
    errors = LineErrors(route, ends, states)
    equations = (_BothEnds if len(ends) == 2 else _OneEnd)(route, ends, loop, states)

    def covariance_of(changes: Complexes) -> Floats:
        columns = np.moveaxis(equations.change(changes), 0, -1)
        return np.asarray(columns @ columns.mT)

    residuals, usual = equations.residuals, covariance_of(errors.usual()) + equations.covariance
    explanations = [_Explanation(0.6, "", residuals, usual)]
    for prior, note, changes, expected in errors.troubles():
        shift = 0 if expected is None else equations.change(expected[None])[0]
        widened = usual + covariance_of(changes)
        explanations.append(_Explanation(prior, note, residuals + shift, widened))
    if isinstance(equations, _BothEnds):
        widened = usual + equations.other_fault
        explanations.append(_Explanation(_OTHER_FAULT_PRIOR, "", residuals, widened))

    weights, squares = _posterior(route.steps.positions, explanations, equations.penalties)
    shares = weights.sum(axis=1)
    return Evidence(
        probabilities=weights.sum(axis=0),
        misfits=np.sqrt(squares[shares.argmax()] / residuals.shape[1]),
        note=explanations[shares.argmax()].note if shares.max() > 0.5 else "",
        states=equations.states,
        fault_currents=equations.fault_currents,
        turns_rad=equations.turns_rad,
    )


def _posterior(
    nodes: Floats, explanations: list[_Explanation], penalties: Floats
) -> tuple[Floats, Floats]:
    """The probability and the squared misfit, by explanation and position."""
    roots = np.linalg.cholesky(np.array([each.covariance for each in explanations]))
    residuals = np.array([each.residuals for each in explanations])
    whitened = np.linalg.solve(roots, residuals[..., None])[..., 0]
    between = np.array([np.interp(POSITIONS, nodes, node) for node in np.eye(len(nodes))]).T
    squares = ((between @ whitened) ** 2).sum(axis=-1) + (between @ penalties).clip(0) ** 2
    # The errors' volume is taken at the best place alone, or it would pull towards small errors.
    volumes = np.log(np.diagonal(roots, axis1=-2, axis2=-1)).sum(axis=-1) @ between.T
    scale_priors = _SCALE_PRIORS
    if residuals.shape[-1] > 1:
        volumes = np.take_along_axis(volumes, squares.argmin(axis=1)[:, None], axis=1)
    else:
        scale_priors = _LONE_SCALE_PRIORS
    scales = _SCALES[:, None, None]
    logs = -squares / scales**2 / 2 - residuals.shape[-1] * np.log(scales) - volumes
    priors = np.outer(scale_priors, [each.prior for each in explanations])[..., None]
    weights = (priors * np.exp(logs - logs.max())).sum(axis=0)
    return weights / weights.sum(), squares


class _Equations:
    """What is left of them at each node, and how a change of the states changes that."""

    states: Complexes
    fault_currents: Complexes
    turns_rad: Floats
    residuals: Floats
    covariance: Floats  # of the errors that belong to the equations themselves
    penalties: Floats  # by node, in standard deviations: how far the fault's resistance is below 0

    def change(self, changes: Complexes) -> Floats:
        raise NotImplementedError


class _BothEnds(_Equations):
    def __init__(self, route: Route, _: list[LineEnd], loop: Loop, states: Complexes) -> None:
        self._loop, self._ohm = loop, abs(route.ohm)
        # The clocks are never trusted: at the fault, both ends must give the same voltage.
        self.turns_rad = np.angle((states[0, ..., :3] * states[1, ..., :3].conj()).sum(axis=(1, 2)))
        self._turns = np.exp(1j * np.outer([0, 1], self.turns_rad))[..., None, None]
        self.states = states * self._turns
        self.fault_currents = self.states[:, :, 0, 3:].sum(axis=0)
        self._amps = self.fault_currents @ loop.weights + 1e-9
        self._volts = self.states[:, :, 0, :3].mean(axis=0) @ loop.weights * _against(self._amps)
        self.residuals = self._with_law(self._mismatch(self.states), self._volts.imag)
        self.penalties = np.zeros(len(self._amps))

        fault_v = self._ohm * abs(self.fault_currents).max()
        healthy = np.zeros(self._mismatch(self.states).shape[-1])
        healthy[len(healthy) - len(loop.healthy) :] = 1
        sigmas = np.tile(fault_v * (_UNMODELLED + _LEAKAGE * healthy), 2)
        law = np.hypot(_FAULT_ANGLE_RAD * self._volts.real, _UNMODELLED * fault_v)
        own = np.column_stack([np.tile(sigmas, (len(law), 1)), law])
        turned = self.change((1j * _UNSYNCHRONISED_RAD * states * [[[[0]]], [[[1]]]])[None])[0]
        self.covariance = _diagonal(own) + turned[:, :, None] * turned[:, None, :]
        loose = np.append(np.tile(healthy, 2), 0) * fault_v
        loose[-1] = fault_v + abs(self._volts).max()
        self.other_fault = _diagonal(loose[None] / 2)

    def change(self, changes: Complexes) -> Floats:
        changes = changes * self._turns
        during = changes[:, 0, :, 0] + changes[:, 1, :, 0]
        volts = during[..., :3] @ self._loop.weights / 2 * _against(self._amps)
        turn_rad = (during[..., 3:] @ self._loop.weights / self._amps).imag
        return self._with_law(self._mismatch(changes), volts.imag - self._volts.real * turn_rad)

    def _mismatch(self, states: Complexes) -> Complexes:
        near, far = states[..., 0, :, :, :], states[..., 1, :, :, :]
        volts, amps = near[..., :3] - far[..., :3], self._ohm * (near[..., 3:] + far[..., 3:])
        parts = [volts[..., state, :] for state in range(volts.shape[-2])]
        parts += [amps[..., state, :] for state in range(1, amps.shape[-2])]
        return np.concatenate([*parts, amps[..., 0, self._loop.healthy]], axis=-1)

    def _with_law(self, mismatch: Complexes, law: Floats) -> Floats:
        return np.concatenate([mismatch.real, mismatch.imag, law[..., None]], axis=-1)


class _OneEnd(_Equations):
    """The far end's share of the fault's current is unknown, so its angle is only estimated."""

    def __init__(self, route: Route, ends: list[LineEnd], loop: Loop, states: Complexes) -> None:
        self._loop, self.states = loop, states
        self.turns_rad = np.zeros(states.shape[1])
        self._amps, spread_rad = _fault_current(route, ends[0], loop, states[0])
        self.fault_currents = self._amps[:, None] * loop.weights.conj()
        self.fault_currents /= np.vdot(loop.weights, loop.weights)
        self._volts = states[0, :, 0, :3] @ loop.weights * _against(self._amps)
        self.residuals = self._volts.imag[:, None]
        drop_v = abs(route.ohm) * abs(states[0, :, 0, 3:]).max()
        # The angle's error moves the equation by the fault's voltage, wherever that is taken.
        fault_v = np.hypot(self._volts.real, self._volts.imag / 2)
        sigmas = np.hypot(np.hypot(spread_rad, _FAULT_ANGLE_RAD) * fault_v, _UNMODELLED * drop_v)
        self.covariance = _diagonal(sigmas[:, None])
        self.penalties = -self._volts.real / (0.15 * drop_v + 0.03 * abs(states[0, :, 0, :3]).max())

    def change(self, changes: Complexes) -> Floats:
        volts = changes[:, 0, :, 0, :3] @ self._loop.weights * _against(self._amps)
        own, moved = (self._added(part[..., 0, :, :, 3:]) for part in (self.states, changes))
        return np.asarray(volts.imag - self._volts.real * (moved / (own + 1e-9)).imag)[..., None]

    def _added(self, amps: Complexes) -> Complexes:
        before = amps[..., 1, :] if amps.shape[-2] > 1 else 0
        return np.asarray((amps[..., 0, :] - before) @ self._loop.weights)


def _fault_current(
    route: Route, end: LineEnd, loop: Loop, states: Complexes
) -> tuple[Complexes, Floats]:
    """The loop's current in the fault at each node, and the uncertainty of its angle."""
    pure = route.steps.transfer[end.side] @ loop.pure_fault(end.phasors)
    volts, amps = pure[:, :3] @ loop.weights, pure[:, 3:] @ loop.weights + 1e-9
    earth_a = states[:, 0, 3:].mean(axis=1)
    if len(loop.phases) == 1 and (abs(earth_a) > _WEAK_INFEED * abs(amps)).all():
        return 3 * earth_a, np.full(len(amps), 2 * _SOURCE_SPREAD_RAD)
    near = end.impedance_behind(loop)
    angle_rad = (np.clip(np.angle(near), np.radians(65), np.radians(89)) + _SOURCE_RAD) / 2
    sources = max(abs(near), 0.1 * abs(route.ohm)) * _FAR_SOURCES * np.exp(1j * angle_rad)
    rest = positive_sequence(route.steps.series_ohm[1 - end.side])
    far_a = -volts / (rest + sources[:, None])
    turns_rad = np.angle(1 + far_a / amps)
    # A source's own angle is uncertain too, in so far as it feeds the fault.
    sways_rad = _SOURCE_SPREAD_RAD * abs(
        far_a / (amps + far_a) * sources[:, None] / (rest + sources[:, None])
    )
    near_sway_rad = abs(np.angle(near / np.exp(1j * _SOURCE_RAD))) * bool(near) * 0.1
    spread_rad = np.sqrt(turns_rad.var(axis=0) + (sways_rad**2).mean(axis=0) + near_sway_rad**2)
    whole = np.median(abs(amps + far_a), axis=0) * (1.5 if len(loop.phases) == 1 else 1)
    return whole / _against(amps) * np.exp(
        1j * turns_rad.mean(axis=0)
    ), spread_rad + _LEAST_SPREAD_RAD


def _against(phasors: Complexes) -> Complexes:
    """The turns that would make each phasor real."""
    return np.asarray(np.exp(-1j * np.angle(phasors)))


def _diagonal(sigmas: Floats) -> Floats:
    return (sigmas**2 + 1e-6)[:, :, None] * np.eye(sigmas.shape[1])
