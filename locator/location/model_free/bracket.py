"""Between which two sensors an event lies. This needs no impedances.

The event's current comes in where the superimposed currents of two neighbours differ, and its
superimposed power flows away from there.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from locator.location.model_free.sites import SitePhasors
from waveform.arrays import Complexes, Floats

_DIRECTION_POINTS = slice(0, 2)  # higher up a line is too nearly a pure reactance
_CLEAR_CURRENT = 10.0  # over noise, so that the sign of the steady power is certain
_BALANCED = 0.7  # how closely a reversed phase must mirror the others; allows for load unbalance
_COST_OF_REVERSING = 0.05  # small, but not zero, so that a tie favours the wiring as it is


class Bracket(NamedTuple):
    passed: int  # how many sensors stand between the source and the event
    sites: list[SitePhasors]  # with reversed currents turned round
    reversed_phases: list[str]


def bracket(sites: list[SitePhasors]) -> Bracket:
    signs = np.array([_phase_signs(site) for site in sites])
    agreed = [_signed(site, sign) for site, sign in zip(sites, signs, strict=True)]
    hypotheses = [_hypothesis(agreed, passed) for passed in range(len(sites) + 1)]
    passed = int(np.argmin([unexplained for unexplained, _ in hypotheses]))
    signs *= hypotheses[passed][1][:, None]
    pairs = list(zip(sites, signs, strict=True))
    turned = ["".join(np.array(list("abc"))[(sign < 0) & site.phases]) for site, sign in pairs]
    return Bracket(passed, [_signed(site, sign) for site, sign in pairs], turned)


def drawn_between(near: SitePhasors, far: SitePhasors) -> Complexes:
    """The superimposed current that left the line between two sensors, less what loads took."""
    load_s = (near.current[-1] - far.current[-1]) * near.voltage[-1].conj() / near.level**2
    drawn: Complexes = near.current - far.current - load_s * (near.voltage + far.voltage) / 2
    return drawn[:-1]


def size(current: Complexes | Floats) -> float:
    return float(np.linalg.norm(current))


def _hypothesis(sites: list[SitePhasors], passed: int) -> tuple[float, Floats]:
    """The current that an event here leaves unexplained, and the sensors' signs that it takes."""
    unexplained, signs = 0.0, np.ones(len(sites))
    for number, site in enumerate(sites):
        if _points_downstream(site) != (number < passed):
            # Only a sensor that shows power flowing to the source can be the wrong way round.
            signs[number] = -1 if _exports(site) else 1
            share = _COST_OF_REVERSING if _exports(site) else 1.0
            unexplained += share * size(site.current[:-1]) ** 2
    signed = [_signed(site, sign) for site, sign in zip(sites, signs, strict=True)]
    for number, (near, far) in enumerate(pairwise(signed), start=1):
        if number != passed:
            unexplained += size(drawn_between(near, far)) ** 2
    return unexplained, signs


def _points_downstream(site: SitePhasors) -> bool:
    power = np.vdot(site.current[_DIRECTION_POINTS], site.voltage[_DIRECTION_POINTS])
    return bool(power.real < 0)


def _exports(site: SitePhasors) -> bool:
    clear = size(site.current[-1]) > _CLEAR_CURRENT * size(site.noise[3:])
    return clear and bool(np.vdot(site.current[-1], site.voltage[-1]).real < 0)


def _phase_signs(site: SitePhasors) -> Floats:
    """-1 for the one phase whose steady power is the mirror of the other two's."""
    if not (abs(site.current[-1]) > _CLEAR_CURRENT * site.noise[3:]).all():
        return np.ones(3)
    power = site.voltage[-1] * site.current[-1].conj()
    others = (power.sum() - power) / 2
    mirrored = abs(power + others) < _BALANCED * abs(others)
    return np.where(mirrored, -1.0, 1.0) if mirrored.sum() == 1 else np.ones(3)


def _signed(site: SitePhasors, signs: Floats | float) -> SitePhasors:
    return replace(site, current=site.current * signs)
