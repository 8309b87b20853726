"""One fit of one set of readings: where the event is, or on which side of the zone."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from locator.feeder.model import Sensor
from locator.location import clocks
from locator.location.circuit import times
from locator.location.fit.coarse_search import CoarseSearch
from locator.location.fit.error_model import REST
from locator.location.fit.measurement_model import MeasurementModel, Position, State
from locator.location.fit.readings import Readings
from locator.location.fit.weights import MisfitCurve, WeightedSearch
from locator.location.observation import LOW_POINTS, Observation
from waveform.arrays import Complexes
from waveform.timebase import NS_PER_S, to_ns

_PASSES = 4
_IMPLAUSIBLE = 80.0  # misfit above the best, past which the search does not go on
_MOVED = 0.15  # share of the impedance up to the event
_CLOCK_SETTLED_S = 8e-6
_SIGNIFICANT = 3.0  # misfit that an event must remove for each number that it adds
_DOMINANT = 0.7  # share of the largest current at an edge
_ACTIVE_POWER_FACTOR = 0.15
_ABOVE_NOISE = 10.0
_OVER_LOAD = 3.0
_OUTFLOW = 0.12  # of the event's current; inverters past a sensor do less
_MOST_UNEXPLAINED = 0.1
_LINES_OVER_SENSORS = 15.0  # how much further off than a sensor the line data may credibly be


class Inflow:
    """A superimposed current into the zone, and the voltage where it comes in."""

    def __init__(self, voltage: Complexes, current: Complexes) -> None:
        self.voltage, self.current = voltage, current
        voltage, current = voltage[LOW_POINTS], current[LOW_POINTS]
        # Only the event's own side can deliver power: all else is passive at every grid point.
        self.power = _product(voltage, current)
        self.volts, self.amps = _product(voltage, voltage) ** 0.5, _product(current, current) ** 0.5


def _product(first: Complexes, second: Complexes) -> float:
    return float(np.vdot(second, first).real)


def inflows(model: MeasurementModel, state: State, readings: Complexes) -> dict[str, Inflow]:
    """By bus: the root, and the bus past each last sensor, where what was measured comes first."""
    circuit, zone = model.circuit, model.zone
    at_ends = times(circuit.turns.swapaxes(1, 2), state.currents)
    watched = {*zone.observable, *zone.ends}
    leaving = [circuit.index[bus] - 1 for bus in zone.tree.children[zone.root] if bus in watched]
    edges = {zone.root: Inflow(state.voltages[:, 0], at_ends[:, leaving, :3].sum(axis=1))}
    for bus, sensor in zone.ends.items():
        branch, own = circuit.index[bus] - 1, circuit.index[str(sensor.bus)]
        coming_in = at_ends[:, branch, 3:] if sensor.bus == bus else -at_ends[:, branch, :3]
        sign = -1 if sensor.line and sensor.line[1] == bus else 1
        six = np.hstack([state.voltages[:, own], sign * coming_in])
        rows = model.metering.sensor_of == zone.sensors.index(sensor)
        six[:, model.metering.slot_of[rows]] = readings[:, rows]
        edges[bus] = Inflow(six[:, :3], sign * six[:, 3:])
    return edges


class Solution:
    """Each pass searches the zone, works out weights for the best place, and fits near it."""

    readings: Readings
    coarse: CoarseSearch
    state: State
    weighted_search: WeightedSearch
    curves: dict[int, MisfitCurve]  # by segment, as far as they were explored
    voltage: Complexes  # superimposed, at the event
    edges: dict[str, Inflow]
    entrance: str | None

    def __init__(self, model: MeasurementModel, observations: list[Observation]) -> None:
        self.model, self.given = model, observations
        self.flow = model.load_flow.solve(observations)
        self.observations = [
            seen.scaled(gains) if seen.report.voltage_from_efield else seen
            for seen, gains in zip(
                clocks.align(observations, self.flow), self.flow.gains, strict=True
            )
        ]
        near = None
        for _ in range(_PASSES):
            self.readings = Readings(model, self.observations)
            self.coarse = CoarseSearch(model, self.readings)
            near = model.nearest_observable(near or self.coarse.scan.best)
            self.state = self.coarse.state_at(near)
            self.weighted_search = WeightedSearch(self.coarse, self.state, near)
            self.curves = {near.segment: self._curve_from(near)}
            self._choose_place()
            self.voltage = self._voltage_at(near)
            self.edges = inflows(model, self.state, self.readings.values)
            self.entrance = self._entrance()
            if self.entrance is None:
                self._explore()
                self._choose_place()
            if not self._correct_clocks() and (self.entrance or not self._has_moved(near)):
                break
            near = self.place

    @property
    def cost(self) -> float:
        """Minus twice the log-likelihood, to compare readings of the same channels."""
        weighted_search = self.weighted_search
        with_event = self.misfit + _SIGNIFICANT * weighted_search.unknowns
        misfit = min(with_event, weighted_search.misfit_of_no_event)
        return weighted_search.log_determinant + weighted_search.scale_penalty + misfit

    @cached_property
    def cost_over_ignorance(self) -> float:
        """Likewise, to compare two circuits."""
        place = self.model.nearest_observable(self.place) if self.entrance is None else None
        return self.weighted_search.cost_over_ignorance(place)

    @property
    def unexplained_share(self) -> float:
        """The share of the readings that only faulty sensors, or no known error, accounts for."""
        gain = self.model.feeder.accuracy.sensor_percent / 100
        line = self.model.feeder.accuracy.line_percent / 100 / _LINES_OVER_SENSORS
        scale_of = self.weighted_search.scale_of
        return max(
            REST * scale_of("rest"), gain * scale_of("sensors"), line * scale_of("conductor")
        )

    @property
    def fits_badly(self) -> bool:
        return self.unexplained_share > _MOST_UNEXPLAINED

    def _choose_place(self) -> None:
        segment, curve = min(self.curves.items(), key=lambda item: item[1].best_misfit)
        self.place = Position(segment, curve.best_fraction)
        self.current, self.misfit = curve.current, curve.best_misfit

    def _voltage_at(self, place: Position) -> Complexes:
        circuit, branch = self.model.circuit, self.model.branches[place.segment]
        if not self.model.is_line[branch]:
            return self.state.voltages[:, branch + 1]
        x, ends = place.fraction, self.state.voltages[:, [circuit.parents[branch], branch + 1]]
        own_drop = x * (1 - x) * times(circuit.impedance[:, branch], self.current)
        voltage: Complexes = (1 - x) * ends[:, 0] + x * ends[:, 1] + own_drop
        return voltage

    def _entrance(self) -> str | None:
        """The bus through which the event came from outside; None if it is within the zone."""
        edges = self.edges
        if not self.model.sees_inflow:  # no current to weigh the edges' against
            ends = self.model.zone.ends
            return next((bus for bus in ends if self._drives(ends[bus], edges[bus])), None)
        own = Inflow(self.voltage, self.current)
        bus = max(edges, key=lambda bus: edges[bus].power)
        removed = self.weighted_search.misfit_of_no_event - self.misfit
        if removed < _SIGNIFICANT * self.weighted_search.unknowns:
            return bus if edges[bus].power > 0 else None
        # Beside a stiff source an event moves no voltage, so its current has to speak for it.
        dominant = own.amps > _DOMINANT * max(edge.amps for edge in edges.values())
        return None if dominant or own.power > edges[bus].power else bus

    @cached_property
    def second_sources(self) -> list[Sensor]:
        """The sensors at edges that clearly deliver power though the event is elsewhere."""
        zone = self.model.zone
        sensors = {zone.root: zone.head} | zone.ends
        return [
            sensor
            for bus, edge in self.edges.items()
            if (sensor := sensors[bus]) and bus != self.entrance and self._delivers(sensor, edge)
        ]

    @cached_property
    def outflows(self) -> list[Sensor]:
        """The last sensors through which much of the event's current left, as it does on a ring."""
        least_a = _OUTFLOW * Inflow(self.voltage, self.current).amps
        return [
            sensor
            for bus, sensor in self.model.zone.ends.items()
            if self.entrance is None and (edge := self.edges[bus]).amps > least_a
            if self._drives(sensor, edge)
        ]

    def _delivers(self, sensor: Sensor, edge: Inflow) -> bool:
        if not edge.power > _ACTIVE_POWER_FACTOR * edge.volts * edge.amps:
            return False
        readings = self.readings
        own = readings.by_sensor([seen.sensor == sensor for seen in self.observations]) > 0
        noise = np.sqrt(readings.noise_variance[0])
        volts, amps = (
            noise[own & (readings.is_current == current)].max(initial=0) or np.inf
            for current in (False, True)
        )
        return bool(edge.volts > _ABOVE_NOISE * volts and edge.amps > _ABOVE_NOISE * amps)

    def _drives(self, sensor: Sensor, edge: Inflow) -> bool:
        """Whether an edge delivers power with far more current than its load would answer with."""
        steady = abs(next(seen.steady for seen in self.observations if seen.sensor == sensor))
        large = edge.amps * steady[:3].max() > _OVER_LOAD * edge.volts * steady[3:].max()
        return bool(large and self._delivers(sensor, edge))

    def _explore(self) -> None:
        """Spread from the coarse search's best branches while the misfit stays plausible."""
        model, scan = self.model, self.coarse.scan
        least = self.misfit
        waiting = [self.place, *scan.alternatives()]
        visited = set()
        for place in waiting:
            if place.segment in visited:
                continue
            visited.add(place.segment)
            curve = self.curves.get(place.segment) or self._curve_from(place)
            self.curves[place.segment] = curve
            least = min(least, curve.best_misfit)
            for end in (0, 1):
                if curve.at(end) < least + _IMPLAUSIBLE:
                    waiting += model.places_at(model.bus_at(place.segment, end))

    def _curve_from(self, place: Position) -> MisfitCurve:
        place = self.model.nearest_observable(place)
        curve = self.weighted_search.along(place)
        if curve.at(place.fraction) - curve.best_misfit > _IMPLAUSIBLE / 8:
            curve = self.weighted_search.along(
                self.model.nearest_observable(Position(place.segment, curve.best_fraction))
            )
        return curve._replace(least=curve.least + float(self.coarse.sink_misfits(curve.current)))

    def _has_moved(self, near: Position) -> bool:
        """Whether the weights were worked out for a place too far from the one found."""
        before, after = (self.model.signature(at)[1] @ self.current[1] for at in (near, self.place))
        return bool(np.linalg.norm(after - before) > _MOVED * np.linalg.norm(after))

    def _correct_clocks(self) -> bool:
        """A clock error is fitted as a small one; a larger one is taken out, for another pass."""
        errors_s = self.weighted_search.clock_errors_s(self.place, self.current)
        # Only differences count, so hold still the good clock that most agree with.
        sigmas_s = np.array([seen.clock_sigma_s for seen in self.observations])
        so_far_s = errors_s + [seen.clock_error_ns / NS_PER_S for seen in self.observations]
        good_s = so_far_s[sigmas_s < sigmas_s.min() + _CLOCK_SETTLED_S]
        errors_s -= good_s[abs(good_s[:, None] - good_s).sum(axis=1).argmin()]
        if np.ptp(errors_s) < 2 * _CLOCK_SETTLED_S:
            return False
        self.observations = [
            replace(seen, clock_error_ns=seen.clock_error_ns + to_ns(error_s))
            for seen, error_s in zip(self.observations, errors_s.tolist(), strict=True)
        ]
        return True
