"""Fits a fault's law, v = R i + U sign(i), at each bus, with a reactance to spare.

At a bus short of the fault, the line that is left shows as that spare reactance. At a bus past it,
the reactance is negative.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from locator.location.fault_law.ladder import AtBuses
from locator.location.fault_law.samples import Samples
from waveform.arrays import Booleans, Floats

_CONDUCTING = 0.15  # of the peak current; near its zeros a real arc leaves the law
_FEWEST_STEPS = 5  # two more than the unknowns
_RIDGE = 1e-9
RESIDUAL_AS_REACTANCE = 0.6  # share of what the law leaves that may act as one
_LAG_RAD, _LAG_SIGMA_RAD = 0.06, 0.05  # an arc in air has a time constant of up to about 0.5 ms


class LawFit(NamedTuple):
    """By bus. Currents and voltages are RMS over the time that the event conducts."""

    reactance_ohm: Floats
    reactance_sigma_ohm: Floats  # from what the law leaves unexplained
    resistance_ohm: Floats  # of the arc too
    arc_ohm: Floats  # the arc's share of that
    residual_v: Floats
    current_a: Floats
    diverted_a: Floats  # of the sensor's current, into loads and banks on the way
    stray_a: Floats  # that the event would have drawn from its healthy phases


def fit_fault(phases: list[int], samples: Samples, at: AtBuses) -> LawFit | None:
    """None if the event does not conduct for long enough."""
    added_v, amps = samples.in_time(at.voltages), samples.in_time(at.currents)
    volts = (added_v + samples.steady_in_time(at.voltages[-1]))[:, phases]
    own = amps[:, phases]
    slopes = samples.in_time(at.currents[..., phases], 1)
    level = abs(own) / np.maximum(abs(own).max(axis=(1, 2), keepdims=True, initial=0), 1e-9)
    is_on, signs = level > _CONDUCTING, np.sign(own)
    # An arc's conductance follows its current late. Left out, that lag would pass for a reactance.
    terms = [slopes, own, signs, slopes / np.maximum(level, _CONDUCTING)]

    loops = loops_of(len(phases))
    weights = _away_from_edges((abs(loops) @ ~is_on) == 0, samples.blur_steps) * 1.0
    if weights[0].sum() < _FEWEST_STEPS:
        return None
    shape = len(amps), -1
    design = np.stack([(loops @ term * weights).reshape(shape) for term in terms], axis=1)
    target = (loops @ volts * weights).reshape(shape)
    count = np.maximum(weights.sum(axis=(1, 2)), 1)

    gram = design @ design.swapaxes(1, 2)
    gram += np.eye(len(terms)) * (_RIDGE * gram.diagonal(axis1=1, axis2=2)[:, None] + _RIDGE)
    inverse = np.linalg.inv(gram)
    fitted = (inverse @ (design @ target[..., None]))[..., 0]
    residual_v = np.sqrt(((target - (fitted[:, None] @ design)[:, 0]) ** 2).sum(axis=1) / count)
    covariance = inverse * (count * (RESIDUAL_AS_REACTANCE * residual_v) ** 2)[:, None, None]
    arc_ohm = abs(fitted[:, 2]) / np.maximum(abs(own).max(axis=(1, 2)), 1e-9)
    fitted, covariance = _with_usual_lag(fitted, covariance, arc_ohm)
    parts_ohm = fitted * gram[:, 1] / gram[:, 1, 1, None]

    def rms(signals: Floats) -> Floats:
        mean: Floats = np.sqrt(((signals * weights) ** 2).sum(axis=(1, 2)) / count)
        return mean

    measured = samples.in_time(samples.values[:, 3:])[phases]
    measured *= np.sign((measured * own[0]).sum())  # the CT may point either way
    return LawFit(
        reactance_ohm=fitted[:, 0],
        reactance_sigma_ohm=np.sqrt(np.maximum(covariance[:, 0, 0], 0)),
        resistance_ohm=parts_ohm[:, 1] + parts_ohm[:, 2],
        arc_ohm=abs(parts_ohm[:, 2]),
        residual_v=residual_v,
        current_a=rms(loops @ own),
        diverted_a=rms(loops @ (measured - own)),
        stray_a=np.sqrt((np.delete(amps, phases, axis=1) ** 2).sum(axis=1).mean(axis=1)),
    )


def _with_usual_lag(fitted: Floats, covariance: Floats, arc_ohm: Floats) -> tuple[Floats, Floats]:
    """The lag is the last term. Where the samples hardly show it, it is drawn to the usual one."""
    with_lag = covariance[:, -1]
    gain = with_lag / (with_lag[:, -1] + (_LAG_SIGMA_RAD * arc_ohm) ** 2 + _RIDGE)[:, None]
    drawn = fitted + gain * (_LAG_RAD * arc_ohm - fitted[:, -1])[:, None]
    return drawn, covariance - gain[..., None] * with_lag[:, None]


def loops_of(phases: int) -> Floats:
    """From so many phases to their loops. Between phases the earth's own resistance drops out."""
    pairs = np.eye(phases) - np.roll(np.eye(phases), 1, axis=1)
    return np.eye(1) if phases == 1 else pairs[: 1 if phases == 2 else 3]


def _away_from_edges(is_on: Booleans, steps: int) -> Booleans:
    padded = np.pad(is_on, [(0, 0), (0, 0), (steps, steps)], mode="edge")
    return np.asarray(sliding_window_view(padded, 2 * steps + 1, axis=2).all(axis=3))
