"""Fits an event's own law to its voltage and current at each bus, with a reactance to spare.

A fault obeys v = R i + U sign(i), and a capacitor v = R i + q / C. At a bus short of the event, the
line that is left shows as that spare reactance. At a bus past it, the reactance is negative.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from locator.location.answer import LocatedEvent
from locator.location.fault_law.ladder import AtBuses
from locator.location.fault_law.samples import Samples
from waveform.arrays import Booleans, Floats

_CONDUCTING = 0.15  # of the peak current; near its zeros a real arc leaves the law
_FEWEST_STEPS = 5  # two more than the unknowns
_RIDGE = 1e-9


class Law(NamedTuple):
    phases: list[int]
    of_capacitor: bool


def law_of(event: LocatedEvent) -> Law | None:
    """None for a load, which may hold any reactance, and for a gap in a conductor."""
    phases = ["abc".index(phase) for phase in event.phases]
    is_fault = event.kind.endswith("fault") and event.category != "open_conductor"
    is_capacitor = event.kind == "capacitor_switching"
    return Law(phases, is_capacitor) if phases and (is_fault or is_capacitor) else None


class LawFit(NamedTuple):
    """By bus. Currents and voltages are RMS over the time that the event conducts."""

    reactance_ohm: Floats
    reactance_sigma_ohm: Floats  # were all that the law leaves unexplained to act as a reactance
    resistance_ohm: Floats  # of the arc too
    arc_ohm: Floats  # the arc's share of that
    residual_v: Floats
    current_a: Floats
    diverted_a: Floats  # of the sensor's current, into loads and banks on the way
    stray_a: Floats  # that the event would have drawn from its healthy phases


def fit_law(law: Law, samples: Samples, at: AtBuses) -> LawFit | None:
    """None if the event does not conduct for long enough."""
    phases, capacitor = law
    added_v, amps = samples.in_time(at.voltages), samples.in_time(at.currents)
    volts = (added_v + samples.steady_in_time(at.voltages[-1]))[:, phases]
    own = amps[:, phases]
    slopes = samples.in_time(at.currents[..., phases], 1)
    level = abs(own) / np.maximum(abs(own).max(axis=(1, 2), keepdims=True, initial=0), 1e-9)
    if capacitor:
        is_on = np.logical_or.accumulate(level > _CONDUCTING, axis=2)
        terms = [slopes, own, samples.in_time(at.currents[..., phases], -1)]
    else:
        is_on = level > _CONDUCTING
        terms = [slopes, own, np.sign(own)]

    # Between phases the earth's own resistance drops out.
    loops = np.eye(1) if len(phases) == 1 else _pairs(len(phases))
    weights = _away_from_edges((abs(loops) @ ~is_on) == 0, samples.blur_steps) * 1.0
    if weights[0].sum() < _FEWEST_STEPS:
        return None
    if capacitor:  # each loop may have held a charge
        terms += [np.broadcast_to(phase[:, None], own.shape) for phase in np.eye(len(phases))]
    shape = len(amps), -1
    design = np.stack([(loops @ term * weights).reshape(shape) for term in terms], axis=1)
    target = (loops @ volts * weights).reshape(shape)
    count = np.maximum(weights.sum(axis=(1, 2)), 1)

    gram = design @ design.swapaxes(1, 2)
    gram += np.eye(len(terms)) * (_RIDGE * gram.diagonal(axis1=1, axis2=2)[:, None] + _RIDGE)
    inverse = np.linalg.inv(gram)
    fitted = (inverse @ (design @ target[..., None]))[..., 0]
    residual_v = np.sqrt(((target - (fitted[:, None] @ design)[:, 0]) ** 2).sum(axis=1) / count)
    parts_ohm = fitted * gram[:, 1] / gram[:, 1, 1, None]

    def rms(signals: Floats) -> Floats:
        mean: Floats = np.sqrt(((signals * weights) ** 2).sum(axis=(1, 2)) / count)
        return mean

    measured = samples.in_time(samples.values[:, 3:])[phases]
    measured *= np.sign((measured * own[0]).sum())  # the CT may point either way
    return LawFit(
        reactance_ohm=fitted[:, 0],
        reactance_sigma_ohm=residual_v * np.sqrt(inverse[:, 0, 0] * count),
        resistance_ohm=parts_ohm[:, 1] + parts_ohm[:, 2],
        arc_ohm=abs(parts_ohm[:, 2]),
        residual_v=residual_v,
        current_a=rms(loops @ own),
        diverted_a=rms(loops @ (measured - own)),
        stray_a=np.sqrt((np.delete(amps, phases, axis=1) ** 2).sum(axis=1).mean(axis=1)),
    )


def _pairs(count: int) -> Floats:
    loops = np.eye(count) - np.roll(np.eye(count), 1, axis=1)
    return loops[: 1 if count == 2 else count]


def _away_from_edges(is_on: Booleans, steps: int) -> Booleans:
    padded = np.pad(is_on, [(0, 0), (0, 0), (steps, steps)], mode="edge")
    return np.asarray(sliding_window_view(padded, 2 * steps + 1, axis=2).all(axis=3))
