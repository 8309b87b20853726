"""From the misfit along the branches to the probability of each bus."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.special import beta, stdtr

from locator.feeder.model import Transformer
from locator.location.fit.measurement_model import MeasurementModel, Place
from locator.location.fit.weights import MisfitCurve
from waveform.events import EventKind

# The sizes of the errors are themselves estimates, which gives the likelihood Student's tails.
_DEGREES = 10.0
_WIDENING = 4.0
_SWITCHED_AT_A_BUS, _FAULT_AT_A_BUS = 0.95, 0.6


class Posterior(NamedTuple):
    probabilities: dict[str, float]  # that each bus is the nearest to the event
    bus: str
    place: Place
    blind: list[str]  # buses on laterals that look the same as `bus`


def posterior(
    model: MeasurementModel, curves: dict[int, MisfitCurve], kind: EventKind, phases: str
) -> Posterior:
    """Beforehand, an event is as likely at one bus as at another, or anywhere along the lines."""
    at_a_bus = _SWITCHED_AT_A_BUS if kind.endswith("switching") else _FAULT_AT_A_BUS
    ohms = abs(np.trace(model.circuit.impedance[1], axis1=1, axis2=2)) * model.is_line
    ohms /= model.circuit.present[1:].sum(axis=1)
    line_priors = (1 - at_a_bus) * ohms / (ohms.mean() or 1.0)
    if not model.sees_inflow:
        curves = {segment: _widened(curve) for segment, curve in curves.items()}
    least = min(curve.best_misfit for curve in curves.values())

    masses: dict[str, float] = defaultdict(float)
    at_buses: dict[str, float] = {}
    for segment, curve in curves.items():
        branch = model.branches[segment]
        for end in (0, 1) if model.is_line[branch] else (1,):
            bus = model.bus_at(segment, end)
            masses[bus] += line_priors[branch] * _integral(curve, least, end / 2, end / 2 + 0.5)
            # A current transformer at this end would have told the bus from the line.
            if (branch, end) not in model.metering.metered_ends:
                at_buses[bus] = max(at_buses.get(bus, 0.0), _likelihood(curve.at(end) - least))

    laterals = model.zone.blind_laterals()
    if not model.sees_inflow:
        laterals[model.zone.root] = model.zone.upstream()[1:]
    blind = {bus: _able_to_host(model, laterals.get(bus, []), phases) for bus in at_buses}
    hidden = {bus: len(blind[bus]) * likelihood for bus, likelihood in at_buses.items()}
    for bus, likelihood in at_buses.items():
        masses[bus] += at_a_bus * likelihood
    best = max(masses, key=lambda bus: masses[bus] + hidden.get(bus, 0.0))
    for bus, likelihood in at_buses.items():
        # Nothing tells these apart; the bus where they join is where a patrol starts.
        share = (hidden[bus] + at_a_bus * likelihood) / (len(blind[bus]) + 1)
        masses[bus] += share - at_a_bus * likelihood
        masses.update(dict.fromkeys(blind[bus], share))
    total = sum(masses.values())
    probabilities = {bus: float(mass / total) for bus, mass in masses.items()}
    return Posterior(probabilities, best, _best_near(model, curves, best), blind.get(best, []))


def _widened(curve: MisfitCurve) -> MisfitCurve:
    """With the event's current unmeasured, weights found at one place hold less well elsewhere."""
    return curve._replace(least=curve.least / _WIDENING, stiffness=curve.stiffness / _WIDENING)


def _likelihood(excess: float) -> float:
    return float((1 + max(excess, 0) / _DEGREES) ** (-(_DEGREES + 1) / 2))


def _integral(curve: MisfitCurve, least: float, start: float, end: float) -> float:
    """Of the likelihood over a stretch of a branch."""
    if curve.stiffness < 1 or not -3 < curve.centre < 4:
        nodes = np.linspace(start, end, 9)[1::2].tolist()
        return (end - start) * sum(_likelihood(curve.at(x) - least) for x in nodes) / len(nodes)
    # A curve may dip below the best misfit past the end of its branch, but not on it.
    excess = max(curve.least - least, 0.0)
    centre = curve.centre
    stiffness = curve.stiffness
    if curve.least < least:
        centre, excess = curve.best_fraction, curve.best_misfit - least
        stiffness += curve.stiffness**2 * (curve.centre - centre) ** 2
    width = np.sqrt((1 + excess / _DEGREES) / stiffness)
    mass = stdtr(_DEGREES, (end - centre) / width) - stdtr(_DEGREES, (start - centre) / width)
    return float(_likelihood(excess) * width * np.sqrt(_DEGREES) * beta(0.5, _DEGREES / 2) * mass)


def _able_to_host(model: MeasurementModel, buses: list[str], phases: str) -> list[str]:
    """Those that have the event's phases, or are past a transformer that mixes the phases."""
    tree = model.zone.tree
    mixed: set[str] = set()
    for bus in buses:
        branch = tree.feeding.get(bus)
        mixes = isinstance(branch, Transformer) and branch.vector_group != "YNyn0"
        if mixes or tree.parent.get(bus) in mixed:
            mixed.add(bus)
    return [bus for bus in buses if bus in mixed or set(phases) <= set(tree.phases[bus])]


def _best_near(model: MeasurementModel, curves: dict[int, MisfitCurve], bus: str) -> Place:
    """The best place among those to which this bus is the nearest."""
    places = [
        Place(segment, min(max(curves[segment].centre, end / 2), end / 2 + 0.5))
        for segment, end in model.places_at(bus)
        if segment in curves and (end or model.is_line[model.branches[segment]])
    ]
    return min(places, key=lambda place: curves[place.segment].at(place.fraction))
