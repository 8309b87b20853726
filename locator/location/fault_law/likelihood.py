"""How likely each place is, given how far the event's law is from holding there."""

import numpy as np

from locator.location.fault_law.ladder import Ladder
from locator.location.fault_law.laws import Law, LawTest
from locator.location.fit.line_error import LineError
from locator.location.reduction import Reduction
from locator.location.states import Network
from waveform.arrays import Floats

_DEGREES = 8.0  # of Student's tails, as the errors' sizes are themselves rough
_LAW_FAILS = 0.005  # the odds that the law says nothing, though it seems to fit
_BETWEEN_PHASES = 0.6  # of a line's error, as most of it is in the earth return
_SHARED, _OWN = 0.8, 0.6  # of that error: what all lines of a feeder have alike, and the rest
# Z0 of an overhead line is two to four times Z1, which lengthens the loop by so much.
_UNKNOWN_EARTH_RETURN, _UNKNOWN_EARTH_RETURN_SIGMA = 0.6, 0.3
_ANGLE_RAD = 0.02  # between a CT and a VT of class 1; it turns resistance into reactance
_ARC_SHAPE = 0.03  # no real arc keeps quite to the law, even with its lag
_RESISTANCE_OVER_REACTANCE_ERROR = 4.0  # it moves with the weather, the earth and the conductor
_LEAST_SIGMA_OHM = 0.005  # about 10 m
# The sizes of the residual and of the healthy phases' current each count as so many samples.
_RESIDUAL_SAMPLES, _STRAY_SAMPLES = 2.0, 2.0
_LEAST_RESIDUAL, _LEAST_STRAY = 0.003, 0.003  # of the voltage and the current: the sensors' errors


def law_likelihood(
    law: Law,
    test: LawTest,
    ladder: Ladder,
    reduction: Reduction,
    network: Network,
    measured: LineError,
) -> Floats:
    """At each point of the grid. It is comparable between states of one feeder."""
    fit = test.fit(ladder)
    if fit is None:
        return np.ones(reduction.along.size)
    feeder, one_phase = network.feeder, len(law.phases) == 1
    buses = [bus if known else "" for bus, known in zip(ladder.buses, ladder.is_known, strict=True)]
    reactance, residual_sigma, resistance, arc, residual_v, current_a, diverted_a, stray_a = (
        reduction.between(dict(zip(buses, values.tolist(), strict=False))) for values in fit
    )
    reactance = reactance - reduction.further_ohms * (1 if one_phase else _BETWEEN_PHASES)
    line_x, line_r = fit.reactance_ohm[0] - reactance, fit.resistance_ohm[0] - resistance
    usual, line_error = 0.0, feeder.accuracy.line_percent / 100
    if not one_phase:
        line_error *= _BETWEEN_PHASES
    elif not any(line.earth_return_known for line in feeder.lines):
        usual, line_error = _UNKNOWN_EARTH_RETURN, _UNKNOWN_EARTH_RETURN_SIGMA
    excess, shared_error = measured.given(usual, _SHARED * line_error)
    reactance = reactance - excess * line_x
    reactance_error = np.hypot(shared_error, _OWN * line_error)
    load_error = feeder.accuracy.load_percent / 100 * diverted_a / np.maximum(current_a, 1e-9)
    sigma = np.sqrt(
        residual_sigma**2
        + (reactance_error * line_x) ** 2
        + (_ANGLE_RAD**2 + load_error**2) * resistance**2
        + (_ARC_SHAPE * arc) ** 2
        + _LEAST_SIGMA_OHM**2
    )
    resistance_sigma = np.hypot(sigma, _RESISTANCE_OVER_REACTANCE_ERROR * line_error * line_r)
    misfit = (reactance / sigma) ** 2 + (np.minimum(resistance, 0) / resistance_sigma) ** 2
    density = 0.4 / sigma * (1 + misfit / _DEGREES) ** (-(_DEGREES + 1) / 2)
    anywhere = 1 / (np.nanmax(abs(line_x), initial=0) + np.nanmin(sigma, initial=np.inf))

    phase_volts = feeder.voltage_kv * 1e3 / np.sqrt(3)
    shape = np.hypot(residual_v / phase_volts, _LEAST_RESIDUAL) ** -_RESIDUAL_SAMPLES
    shape *= np.hypot(stray_a / fit.current_a[0], _LEAST_STRAY) ** -_STRAY_SAMPLES
    # Far from the event the law fails whatever the state, so its shape there says nothing.
    typical = np.nansum(shape * density) / np.nansum(density)
    if not np.isfinite(anywhere * typical) or not typical:
        return np.ones(reduction.along.size)
    likelihood: Floats = np.where(np.isnan(density), anywhere * typical, density * shape)
    return likelihood + float(_LAW_FAILS * anywhere * typical)
