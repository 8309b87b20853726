"""What crosses the edges of the zone, which says from which side an event came."""

import numpy as np

from locator.location.circuit import times
from locator.location.fit.view import State, View
from waveform.arrays import Complexes

LOW_POINTS = slice(0, 4)  # where every sensor can be trusted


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


def inflows(view: View, state: State, readings: Complexes) -> dict[str, Inflow]:
    """By bus: the root, and the bus past each last sensor, where what was measured comes first."""
    circuit, zone = view.circuit, view.zone
    at_ends = times(circuit.turns.swapaxes(1, 2), state.currents)
    watched = {*zone.sighted, *zone.ends}
    leaving = [circuit.index[bus] - 1 for bus in zone.tree.children[zone.root] if bus in watched]
    edges = {zone.root: Inflow(state.voltages[:, 0], at_ends[:, leaving, :3].sum(axis=1))}
    for bus, sensor in zone.ends.items():
        branch, own = circuit.index[bus] - 1, circuit.index[str(sensor.bus)]
        coming_in = at_ends[:, branch, 3:] if sensor.bus == bus else -at_ends[:, branch, :3]
        sign = -1 if sensor.line and sensor.line[1] == bus else 1
        six = np.hstack([state.voltages[:, own], sign * coming_in])
        rows = view.metering.sensor_of == zone.sensors.index(sensor)
        six[:, view.metering.slot_of[rows]] = readings[:, rows]
        edges[bus] = Inflow(six[:, :3], sign * six[:, 3:])
    return edges
