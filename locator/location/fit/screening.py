"""Noticing a sensor that misleads, by trying the fit as it would be with that sensor put right."""

from collections.abc import Callable, Iterator

import numpy as np

from locator.location.clocks import miswired
from locator.location.fit.solution import Solution
from locator.location.fit.view import View
from locator.location.observation import Channels, Observation, channels_of

ViewOf = Callable[[Channels], View]

_CONVINCING = 15.0  # in the cost: odds of about 2,000 to 1
_SECOND_SOURCE_COST = 40.0  # only the event can deliver superimposed power
_BACKFLOW_COST = 6.0  # generation can turn the steady power round, but seldom does
_BACKWARD_POWER_FACTOR = -0.3
_ABOVE_NOISE = 3.0


def screened_solution(view_of: ViewOf, observations: list[Observation]) -> Solution | None:
    """The fit to trust. Its observations show which were corrected or left out."""
    if not observations or not (view := view_of(channels_of(observations))).can_locate:
        return None
    best = Solution(view, observations)
    if wrong := [seen.sensor for seen in miswired(observations, best.flow)]:
        return screened_solution(view_of, [o for o in observations if o.sensor not in wrong])
    for number in range(len(observations)):
        for corrected in _corrections(best, observations[number]):
            others = [*observations[:number], corrected, *observations[number + 1 :]]
            trial = Solution(view, others)
            if _cost(trial) < _cost(best) - _CONVINCING:
                best, observations = trial, others
                break
    if best.fits_badly:
        return _without_one(view_of, observations) or best
    return best


def _corrections(solution: Solution, seen: Observation) -> Iterator[Observation]:
    backward = _backward_phases(solution.view, seen)
    if backward:
        yield seen.with_currents_reversed(backward)
    measured = "".join("abc"[slot - 3] for slot in seen.slots if slot >= 3)
    suspect = solution.fits_badly or seen.sensor in solution.second_sources
    if suspect and measured not in (backward, ""):
        yield seen.with_currents_reversed(measured)


def _without_one(view_of: ViewOf, observations: list[Observation]) -> Solution | None:
    """The fit without the one sensor that is at odds with the rest, if there is such a one."""
    trials = []
    for left_out in observations if len(observations) > 2 else ():
        others = [seen for seen in observations if seen is not left_out]
        view = view_of(channels_of(others))
        if view.can_locate and not (trial := Solution(view, others)).fits_badly:
            trials.append(trial)
    # Leaving out a sound sensor can hide the quarrel too, but then the event slips out of sight.
    return min(trials, key=lambda t: (t.entrance is not None, t.discord), default=None)


def _cost(solution: Solution) -> float:
    backflows = sum(bool(_backward_phases(solution.view, seen)) for seen in solution.observations)
    sources = len(solution.second_sources)
    return solution.cost + _SECOND_SOURCE_COST * sources + _BACKFLOW_COST * backflows


def _backward_phases(view: View, seen: Observation) -> str:
    """The phases whose steady power seems to flow towards the source."""
    if seen.sensor.line is None:
        return ""
    downstream = view.zone.tree.fed_through(seen.sensor) == seen.sensor.line[1]
    power = seen.steady[:3] * seen.steady[3:].conj() * (1 if downstream else -1)
    clear = abs(seen.steady[3:]) > _ABOVE_NOISE * seen.noise_rms[3:]
    backward = clear & (power.real < _BACKWARD_POWER_FACTOR * abs(power))
    return "".join("abc"[phase] for phase in np.flatnonzero(backward) if phase + 3 in seen.slots)
