"""Each channel's ratio and phase error, as far as one event's fit shows it.

Only differences show. What all channels share, or what looks like lines of another length, stays.
"""

import numpy as np

from locator.location.fit.solution import Solution
from locator.location.learning.history import key_of
from waveform.arrays import pack_floats
from waveform.timebase import to_seconds

_RATIO_SIGMA, _ANGLE_SIGMA_RAD = 0.02, 0.03  # line-post sensors are good to 3 % and 3 degrees
_SHOWN = 0.25  # share of an error's variance that the event must remove, or it says nothing
_LONGEST_DELAY_S = 400e-6  # about 8 degrees; more is a clock's error, which does not last


def measure_errors(solution: Solution) -> dict[str, bytes]:
    """By sensor, as `LearntEvent.errors` holds them."""
    readings, observations = solution.readings, solution.observations
    omega = 2 * np.pi * solution.model.feeder.frequency_hz
    values, count = solution.coarse.reconciled, readings.slot_of.size
    advanced = solution.model.circuit.s[:, None] / omega * values
    each = np.eye(count)
    causes = np.dstack([values[..., None] * each, advanced[..., None] * each])
    place = solution.place if solution.entrance is None else None
    effects, residual = solution.weighted_search.unexplained(causes, place, solution.current)

    # The event counts as it was sent, whatever had been learnt before or was retimed.
    late_s = [seen.delays_s + to_seconds(seen.clock_error_ns) for seen in observations]
    ratios = [-np.log(abs(seen.factors)) for seen in observations]
    at = readings.sensor_of, readings.slot_of
    taken_out = np.concatenate([np.array(ratios)[at], -omega * np.array(late_s)[at]])
    is_plain = [
        abs(to_seconds(seen.clock_error_ns)) < _LONGEST_DELAY_S
        and seen.report.clock.state == "locked"
        and not (seen.came_from or seen.source or seen.report.voltage_from_efield)
        for seen in observations
    ]
    counts = np.tile(np.array(is_plain)[readings.sensor_of], 2)
    taken_out *= counts

    sigmas = np.repeat([_RATIO_SIGMA, _ANGLE_SIGMA_RAD], count)
    effects = effects * sigmas
    left = np.linalg.inv(effects.T @ effects + np.eye(2 * count))
    errors = sigmas * (left @ effects.T @ (residual + effects @ (taken_out / sigmas)))
    errors[~counts | (left.diagonal() > 1 - _SHOWN)] = np.nan
    table = np.full((len(observations), 2, 6), np.nan)
    table[readings.sensor_of, :, readings.slot_of] = errors.reshape(2, count).T
    return {
        key_of(seen.sensor): pack_floats(rows)
        for seen, rows in zip(observations, table, strict=True)
        if np.isfinite(rows).any()
    }
