"""Noticing a sensor that misleads, by trying the fit as it would be with that sensor put right."""

from collections.abc import Callable, Iterator

import numpy as np

from locator.location.clocks import miswired, phases_slipped
from locator.location.fit.measurement_model import MeasurementModel
from locator.location.fit.solution import Solution
from locator.location.observation import Channels, Observation, channels_of
from waveform.arrays import Complexes

ModelOf = Callable[[Channels], MeasurementModel]

_CONVINCING = 15.0  # in the cost: odds of about 2,000 to 1
_SECOND_SOURCE_COST = 40.0  # only the event can deliver superimposed power
_ANOMALY_COST = 6.0  # power can flow backwards and phases can be mislabelled, but seldom are
_THROUGH_FLOW_GAIN, _BALANCED = 30.0, 0.2  # a reversed current would seldom balance by chance
_BACKWARD_POWER_FACTOR = -0.3
_ABOVE_NOISE = 3.0
_USUAL_LAG_RAD = 0.35
_THREE_PHASE_SLOTS = ((0, 1, 2), (0, 1, 2, 3, 4, 5))


def solve(model_of: ModelOf, observations: list[Observation]) -> Solution | None:
    """The fit of the readings as they are; None if no line lies between their sensors."""
    if len(observations) < 2 or not (model := model_of(channels_of(observations))).can_locate:
        return None
    return Solution(model, observations)


def validated_solution(model_of: ModelOf, first: Solution | None) -> Solution | None:
    """The fit to trust. Its observations show which were corrected or left out."""
    if first is None:
        return None
    model, observations = first.model, first.given
    if relabelled := _relabelled(first, observations):
        return validated_solution(model_of, solve(model_of, relabelled))
    if wrong := [seen.sensor for seen in miswired(observations, first.flow)]:
        others = [seen for seen in observations if seen.sensor not in wrong]
        return validated_solution(model_of, solve(model_of, others))
    best, corrected = _with_currents_corrected(first, observations)
    # A correction that turns a sound-looking current backwards may only hide another's fault.
    suspects = [o for o in corrected if o.reversed_phases and _backward_phases(model, o)]
    if first.fits_badly and (best.fits_badly or suspects):
        fewer = _without_one(model_of, observations)
        if fewer and (
            best.fits_badly or all(o.sensor in fewer.model.zone.sensors for o in suspects)
        ):
            return fewer
    if best.fits_badly and best is not first:
        return _without_one(model_of, corrected) or first
    return best


def _with_currents_corrected(
    best: Solution, observations: list[Observation]
) -> tuple[Solution, list[Observation]]:
    for number in range(len(observations)):
        before, after = observations[:number], observations[number + 1 :]
        tried = [[*before, one, *after] for one in _corrections(best, observations[number])]
        if trials := [(Solution(best.model, corrected), corrected) for corrected in tried]:
            trial, corrected = min(trials, key=lambda pair: _cost(pair[0]))
            if _cost(trial) < _cost(best) - _CONVINCING:
                best, observations = trial, corrected
    return best, observations


def lone_backflows(solution: Solution) -> Iterator[str]:
    """A note on each sensor with a suspect phase that this event could not put to the test."""
    for seen in solution.observations:
        if (phases := _backward_phases(solution.model, seen)) not in ("", _current_phases(seen)):
            yield (
                f"At sensor {seen.sensor.id} power flows towards the source on {', '.join(phases)} "
                "alone: a reversed current sensor, or generation."
            )


def _relabelled(solution: Solution, observations: list[Observation]) -> list[Observation] | None:
    """The observations with each slip of a whole sensor's phases undone, if there is any."""
    steps = [
        0 if seen.came_from or seen.slots not in _THREE_PHASE_SLOTS else slip
        for seen, slip in zip(
            observations, phases_slipped(observations, solution.flow), strict=True
        )
    ]
    if not any(steps):
        return None
    return [
        seen.relabelled(slip, voltages=True) if slip else seen
        for seen, slip in zip(observations, steps, strict=True)
    ]


def _corrections(solution: Solution, seen: Observation) -> Iterator[Observation]:
    backward, measured = _backward_phases(solution.model, seen), _current_phases(seen)
    if backward:
        yield seen.with_currents_reversed(backward)
    suspect = solution.fits_badly or seen.sensor in solution.second_sources
    if suspect and measured not in (backward, ""):
        yield seen.with_currents_reversed(measured)
    # A last sensor's currents hardly move the answer, and a bank past it makes them lead.
    matters = backward or suspect or seen.sensor not in solution.model.zone.ends.values()
    if matters and len(seen.slots) == 6 and not seen.came_from:
        power = _steady_power(solution.model, seen).sum()
        # Currents on the wrong phases turn the load's usual lag by a third of a cycle.
        if power and (steps := round(3 * (np.angle(power) - _USUAL_LAG_RAD) / (2 * np.pi)) % 3):
            yield seen.relabelled(steps, voltages=False)


def _without_one(model_of: ModelOf, observations: list[Observation]) -> Solution | None:
    """The fit without the one sensor that is at odds with the rest, if there is such a one."""
    trials = []
    for left_out in observations if len(observations) > 2 else ():
        others = [seen for seen in observations if seen is not left_out]
        if (trial := solve(model_of, others)) and not trial.fits_badly:
            trials.append(trial)
    # Leaving out a sound sensor can hide the conflict too, but the event then leaves the zone.
    return min(trials, key=lambda t: (t.entrance is not None, t.unexplained_share), default=None)


def _cost(solution: Solution) -> float:
    backflows = sum(bool(_backward_phases(solution.model, seen)) for seen in solution.observations)
    anomalies = backflows + sum(bool(seen.came_from) for seen in solution.observations)
    sources = len(solution.second_sources)
    costs = _SECOND_SOURCE_COST * sources + _ANOMALY_COST * anomalies
    return solution.cost + costs - _THROUGH_FLOW_GAIN * _flows_through(solution)


def _flows_through(solution: Solution) -> bool:
    """Whether the steady power that came in at the head left at the ends, as on a tie line."""
    zone = solution.model.zone
    watts = {o.sensor: _steady_power(solution.model, o).real.sum() for o in solution.observations}
    entering = watts[zone.head] if zone.head else 0.0
    leaving = sum(watts[sensor] for sensor in zone.ends.values())
    return bool(abs(entering - leaving) < _BALANCED * abs(entering))


def _current_phases(seen: Observation) -> str:
    return "".join("abc"[slot - 3] for slot in seen.slots if slot >= 3)


def _backward_phases(model: MeasurementModel, seen: Observation) -> str:
    """The phases whose steady power seems to flow towards the source."""
    power = _steady_power(model, seen)
    backward = power.real < _BACKWARD_POWER_FACTOR * abs(power)
    return "".join("abc"[phase] for phase in np.flatnonzero(backward) if phase + 3 in seen.slots)


def _steady_power(model: MeasurementModel, seen: Observation) -> Complexes:
    """Of each phase, away from the source; zero where the current is lost in noise."""
    line = seen.sensor.line
    sign = 0 if line is None else 1 if model.zone.tree.fed_through(seen.sensor) == line[1] else -1
    clear = abs(seen.steady[3:]) > _ABOVE_NOISE * seen.noise_rms[3:]
    power: Complexes = sign * clear * seen.steady[:3] * seen.steady[3:].conj()
    return power
