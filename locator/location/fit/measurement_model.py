"""The measurement model of one set of channels. Nothing here depends on an event."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from locator.feeder.model import Line
from locator.location.circuit import Circuit, times, with_loads_in_delta
from locator.location.load_flow import LoadFlow
from locator.location.metering import Metering
from locator.location.observation import Channels
from locator.location.states import Network
from locator.location.zone import Zone
from waveform.arrays import Complexes, Floats
from waveform.transients.laplace import laplace_grid

_RANK_TOLERANCE = 1e-9
_NEAREST_TO_ROOT = 0.2


class Position(NamedTuple):
    segment: int  # among the observable branches
    fraction: float  # from its upstream end


class State(NamedTuple):
    """The superimposed voltage of each bus and the mean current of each branch."""

    voltages: Complexes
    currents: Complexes


class MeasurementModel:
    """Turns readings into mismatches: what no current from outside the zone could have caused.

    A current f into an observable branch, a fraction x along it, leaves the mismatch
    f (starts + x slopes). Arrays run over frequency, bus or branch, phase and mismatch.
    """

    def __init__(self, network: Network, channels: Channels, unearthed: bool) -> None:
        self.feeder = feeder = with_loads_in_delta(network.feeder) if unearthed else network.feeder
        self.network, self.unearthed = network, unearthed
        self.zone = zone = Zone(network.tree, [sensor for sensor, _ in channels], network.link)
        grid = laplace_grid(feeder.frequency_hz)
        self.circuit = Circuit(feeder, zone.tree, zone.buses, grid, zone.link)
        self.metering = Metering(self.circuit, self.zone, channels)
        self.load_flow = LoadFlow(feeder, self.zone, channels)
        self.mismatch_of, self._outside_of = _eliminate(self.metering.per_open_node)
        self.per_injection = self._as_mismatch(self.metering.per_injection)
        self.per_drop = self._as_mismatch(self.metering.per_drop)

        circuit = self.circuit
        self.branches = np.array([circuit.index[bus] - 1 for bus in self.zone.observable], int)
        self._segments = {bus: segment for segment, bus in enumerate(self.zone.observable)}
        self.is_line = np.array([isinstance(branch, Line) for branch in circuit.branches], bool)
        self.earth_return_known = np.array(
            [not isinstance(b, Line) or b.earth_return_known for b in circuit.branches], bool
        )
        measured = np.isin(range(3), self.metering.slot_of % 3)
        self.fed_phases = circuit.present[self.branches + 1] * measured
        slots_of = dict(channels)
        self.sees_inflow = (
            any(slot >= 3 for slot in slots_of[head]) if (head := self.zone.head) else False
        )
        self.starts, self.slopes = self._signatures()

    @property
    def can_locate(self) -> bool:
        return bool(self.branches.size and self.mismatch_of.shape[1])

    def signature(self, place: Position) -> Complexes:
        """At each grid point, the matrix from the event's current to its mismatch."""
        rows = self.starts[:, place.segment] + place.fraction * self.slopes[:, place.segment]
        return rows.swapaxes(1, 2)

    def slope(self, segment: int) -> Complexes:
        """How the signature changes from one end of a branch to the other."""
        return self.slopes[:, segment].swapaxes(1, 2)

    def nearest_observable(self, place: Position) -> Position:
        """With no current measured at the root, an event just there leaves no mismatch to fit."""
        if self.sees_inflow or self.bus_at(place.segment, 0) != self.zone.root:
            return place
        return Position(place.segment, max(place.fraction, _NEAREST_TO_ROOT))

    def bus_at(self, segment: int, end: int) -> str:
        """The bus at the upstream (0) or downstream (1) end of an observable branch."""
        fed = self.zone.observable[segment]
        return fed if end else self.zone.tree.parent[fed]

    def places_at(self, bus: str) -> list[Position]:
        """The ends of observable branches that meet at a bus."""
        ends = [(bus, 1.0), *((child, 0.0) for child in self.zone.tree.children[bus])]
        return [Position(self._segments[fed], end) for fed, end in ends if fed in self._segments]

    def state(
        self,
        readings: Complexes,
        place: Position,
        current: Complexes,
        errors: tuple[Complexes, Complexes] | None = None,
    ) -> State:
        """The circuit's state, given an event's place and current and the model's errors.

        Those errors are currents into the buses and drops in the branches.
        """
        circuit = self.circuit
        injected = np.zeros((circuit.s.size, *circuit.present.shape), complex)
        drops = np.zeros_like(injected[:, 1:])
        drawn_before = np.zeros_like(drops)  # by the part of the event's line before the event
        branch = self.branches[place.segment]
        injected[:, circuit.parents[branch] if self.is_line[branch] else branch + 1] = current
        if self.is_line[branch]:
            drawn_before[:, branch] = -place.fraction * current
            drops[:, branch] = times(circuit.impedance[:, branch], drawn_before[:, branch])
            readings = readings - current @ self.metering.inside_meter[branch]
        if errors:
            injected, drops = injected + errors[0], drops + errors[1]
        left = readings - self.metering.read(injected, drops)
        injected[:, *self.metering.open_nodes] += times(self._outside_of, left)
        voltages = circuit.solve(injected + circuit.injections_like(drops))
        return State(voltages, circuit.series_currents(voltages, drops) + drawn_before)

    def _signatures(self) -> tuple[Complexes, Complexes]:
        """Only a line has places along it; any other branch stands for the bus that it feeds."""
        branches, lines = self.branches, self.is_line[self.branches, None, None]
        own_meter = self._as_mismatch(self.metering.inside_meter[branches])
        upstream_end = self.per_injection[:, self.circuit.parents[branches]] + own_meter
        starts = np.where(lines, upstream_end, self.per_injection[:, branches + 1])
        impedance = self.circuit.impedance[:, branches].swapaxes(2, 3)
        slopes = -(impedance @ self.per_drop[:, branches]) * lines
        return starts * self.fed_phases[..., None], slopes * self.fed_phases[..., None]

    def _as_mismatch(self, readings: Complexes | Floats) -> Complexes:
        return readings @ self.mismatch_of.swapaxes(1, 2)[:, None]


def _eliminate(outside: Complexes) -> tuple[Complexes, Complexes]:
    """The matrices that take readings to mismatches, and to the currents from outside.

    A few well-chosen channels fix those currents. What the others then fail to show is mismatch.
    """
    frequencies, channels, _ = outside.shape
    sizes = np.linalg.norm(outside, axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    scaled = outside / sizes
    triangle, pivots = qr(scaled[1].T, mode="r", pivoting=True)
    diagonal = abs(np.diag(triangle))
    rank = int((diagonal > _RANK_TOLERANCE * diagonal.max(initial=0)).sum())
    fixing, others = pivots[:rank], np.sort(pivots[rank:])
    outside_of = np.zeros((frequencies, outside.shape[2], channels), complex)
    outside_of[:, :, fixing] = np.linalg.pinv(scaled[:, fixing]) / sizes.swapaxes(1, 2)
    return (np.eye(channels) - outside @ outside_of)[:, others], outside_of
