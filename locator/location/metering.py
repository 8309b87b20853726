"""How the sensors' channels read a circuit."""

import numpy as np

from locator.location.circuit import Circuit
from locator.location.observation import Channels
from locator.location.zone import Zone
from waveform.arrays import Complexes


class Metering:
    """The readings that a unit current into each bus gives, and a unit drop in each branch.

    The circuit is reciprocal, so one solution for each channel gives its answer to every bus.
    Arrays run over frequency, bus or branch, phase and channel.
    """

    def __init__(self, circuit: Circuit, zone: Zone, channels: Channels) -> None:
        self.circuit, self.zone, self.channels = circuit, zone, channels
        rows = [(number, slot) for number, (_, slots) in enumerate(channels) for slot in slots]
        self.sensor_of, self.slot_of = np.array(rows).T
        self.is_current = self.slot_of >= 3
        frequencies, buses = circuit.s.size, len(circuit.index)
        probes = np.zeros((frequencies, buses, 3, len(rows)), complex)
        self._windings = np.zeros((buses - 1, 3, len(rows)))
        # What a current into a branch, just past its upstream end, adds to that end's own meter.
        self.inside_meter = np.zeros_like(self._windings)
        self.metered_ends: set[tuple[int, int]] = set()  # branch, and 0 upstream or 1 downstream
        for row, (number, slot) in enumerate(rows):
            self._connect(probes[..., row], row, number, slot)

        responses = circuit.solve(probes)
        across = circuit.turns @ circuit.at_terminals(responses) - self._windings
        self.per_injection = np.ascontiguousarray(responses)
        self.per_drop = circuit.series.swapaxes(2, 3) @ across
        self.open_nodes = self._open_nodes()
        self.per_open_node = self.per_injection[:, *self.open_nodes].swapaxes(1, 2)

    def read(self, injected: Complexes, drops: Complexes) -> Complexes:
        return _summed(injected, self.per_injection) + _summed(drops, self.per_drop)

    def _connect(self, probe: Complexes, row: int, number: int, slot: int) -> None:
        """Fill in the weights that take bus voltages to one channel's reading."""
        circuit, sensor, phase = self.circuit, self.channels[number][0], slot % 3
        assert sensor.bus is not None
        bus = circuit.index[sensor.bus]
        if slot < 3:
            probe[:, bus, phase] = 1
            return
        assert sensor.line is not None
        branch = circuit.index[self.zone.tree.fed_through(sensor)] - 1
        end = int(bus == branch + 1)
        sign = 1 if sensor.bus == sensor.line[0] else -1  # positive into the branch
        winding = sign * circuit.turns[branch, :, 3 * end + phase]
        weights = winding @ circuit.series[:, branch] @ circuit.turns[branch]
        probe[:, circuit.parents[branch]] = weights[:, :3]
        probe[:, branch + 1] = weights[:, 3:]
        probe[:, bus] += sign * circuit.end_charging[:, branch, phase]
        self._windings[branch, :, row] = winding
        self.inside_meter[branch, phase, row] = 0 if end else -sign
        self.metered_ends.add((branch, end))

    def _open_nodes(self) -> tuple[list[int], list[int]]:
        """The buses and phases where a current of unknown size comes in from outside the zone.

        They are the root, and each last sensor that measures both voltage and current. So nothing
        need be known of the source, nor of the load or second source past a last sensor.
        """
        measured = set((self.slot_of % 3).tolist())
        nodes = [(0, phase) for phase in sorted(measured) if self.circuit.present[0, phase]]
        slots_of = dict(self.channels)
        for bus, sensor in self.zone.ends.items():
            both = [phase for phase in range(3) if {phase, phase + 3} <= set(slots_of[sensor])]
            nodes += [(self.circuit.index[bus], phase) for phase in both]
        return [bus for bus, _ in nodes], [phase for _, phase in nodes]


def _summed(causes: Complexes, per_unit: Complexes) -> Complexes:
    points, _, _, channels = per_unit.shape
    return (causes.reshape(points, 1, -1) @ per_unit.reshape(points, -1, channels))[:, 0]
