"""Which sensors an event's current passed, and which of very many are enough to place it."""

import numpy as np

from locator.feeder.model import Sensor
from locator.feeder.tree import Tree
from locator.location.observation import LOW_POINTS, Observation

_CARRIES = 0.3  # of the largest added current; less is the answer of loads
_IDLE = 0.07  # likewise; a ring that carries less moves the place by little
_MOST_FITTED = 10  # a fit's time grows with the cube of its sensors
_NEAREST_PASSED = 3  # so that one of them can be left out


def passed_by_event(observations: list[Observation], tree: Tree) -> list[Observation]:
    """Those with the event downstream of them, head first."""
    amps = [np.linalg.norm(seen.laplace[3:, LOW_POINTS]) for seen in observations]
    return [
        seen
        for seen, own in zip(observations, amps, strict=True)
        if own > _CARRIES * max(amps) and seen.power_downstream(tree) < 0
    ]


def without_event_current(observations: list[Observation]) -> list[Sensor]:
    amps = [np.linalg.norm(seen.laplace[3:, LOW_POINTS]) for seen in observations]
    pairs = zip(observations, amps, strict=True)
    return [seen.sensor for seen, own in pairs if own < _IDLE * max(amps)]


def nearest_to_event(
    observations: list[Observation], tree: Tree
) -> tuple[list[Observation], list[Observation]]:
    """Those to fit, and the spare ones, which only show that the event is not near them."""
    if len(observations) <= _MOST_FITTED:
        return observations, []
    passed = passed_by_event(observations, tree)
    first = {seen.sensor.id for seen in (observations[0], *passed[-_NEAREST_PASSED:])}
    top = tree.fed_through(passed[-1].sensor) if passed else tree.source
    watched = {seen.sensor.bus for seen in observations}

    def rank(seen: Observation) -> tuple[bool, bool, int]:
        """After those, the first sensor on each branch below the last that was passed."""
        way = list(tree.towards_source(str(seen.sensor.bus)))
        return seen.sensor.id not in first, top not in way, len(watched.intersection(way))

    chosen = {seen.sensor.id for seen in sorted(observations, key=rank)[:_MOST_FITTED]}
    fitted = [seen for seen in observations if seen.sensor.id in chosen]
    return fitted, [seen for seen in observations if seen.sensor.id not in chosen]
