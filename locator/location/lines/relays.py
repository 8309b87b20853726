"""The distances that a relay's textbook formulas give, for an engineer to check an answer against.

They take the line as a series impedance alone. A result below 0 or above 1 lies outside the line.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from locator.location.answer import RelayDistance
from locator.location.lines.ends import LineEnd
from locator.location.lines.loops import Loop
from locator.location.lines.route import Route, positive_sequence
from waveform.arrays import Complexes, Floats

_FURTHEST = 10.0  # line lengths; further off, a formula has only divided by nothing
_TWO_ENDED_NODES = np.linspace(-0.5, 1.5, 201)


def relay_distances(route: Route, ends: Sequence[LineEnd], loop: Loop) -> tuple[RelayDistance, ...]:
    found: list[tuple[str, tuple[str, ...], float]] = [
        (method, (end.sensor.id,), position)
        for end in ends
        for method, position in _one_ended(route, end, loop)
    ]
    if len(ends) == 2 and len(loop.phases) < 3:  # a balanced fault has no negative sequence
        sensors = tuple(end.sensor.id for end in ends)
        found.append(("negative_sequence", sensors, _negative_sequence(route, ends, loop)))
    return tuple(
        RelayDistance(method, sensors, route.distance_m(position), round(position, 4))
        for method, sensors, position in found
        if abs(position) < _FURTHEST
    )


def _one_ended(route: Route, end: LineEnd, loop: Loop) -> Iterator[tuple[str, float]]:
    """Where the loop's voltage is in phase with its current, or with the current's change."""
    during = end.phasors.during.values
    series_ohm = route.series_ohm[-1] - route.series_ohm if end.side else route.series_ohm
    volts = (during[:3] - series_ohm @ during[3:]) @ loop.weights
    # With the earth return's share, as a distance relay's k0 adds it.
    compensated = route.series_ohm[-1] @ during[3:] @ loop.weights / (route.ohm or 1)
    changed = loop.pure_fault(end.phasors)[3:] @ loop.weights
    for method, amps in (("reactance", compensated), ("takagi", changed)):
        yield method, _zero(route.positions, (volts * amps.conjugate()).imag)


def _negative_sequence(route: Route, ends: Sequence[LineEnd], loop: Loop) -> float:
    """Where both ends give the same size of negative-sequence voltage, which needs no clock."""
    reached = positive_sequence(route.series_ohm)
    inside = _TWO_ENDED_NODES.clip(0, 1)
    ohms = np.interp(inside, route.positions, reached) + (_TWO_ENDED_NODES - inside) * route.ohm

    def size_v(end: LineEnd, way_ohm: Complexes) -> Floats:
        volts, amps = loop.negative_sequence(end.phasors.during.values)[::3]
        return np.asarray(abs(volts - way_ohm * amps))

    return _zero(_TWO_ENDED_NODES, size_v(ends[0], ohms) - size_v(ends[1], route.ohm - ohms))


def _zero(positions: Floats, values: Floats) -> float:
    """The crossing nearest to the line's middle; with none, that of the line through the ends."""
    crossed = np.flatnonzero(np.diff(np.sign(values)))
    first = crossed[abs(positions[crossed] - 0.5).argmin()] if crossed.size else 0
    last = first + 1 if crossed.size else -1
    if values[first] == values[last]:
        return np.inf
    share = values[first] / (values[first] - values[last])
    return float(positions[first] + share * (positions[last] - positions[first]))
