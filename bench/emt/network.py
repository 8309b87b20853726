"""A feeder under given conditions, as a circuit."""

import math

import numpy as np

from bench.emt.branches import add_branch
from bench.emt.circuit import EARTH, EmtCircuit, Tap, steady_state
from bench.emt.conditions import Conditions, Generator
from bench.emt.splitting import SPLIT_BUS
from locator.feeder.model import Connection, Feeder, Load, Sensor, phase_indices
from locator.feeder.tree import Tree
from waveform.arrays import Complexes, Floats
from waveform.errors import WavegateError
from waveform.limits import MAX_SIMULATED_BUSES

POSITIVE_SEQUENCE: Complexes = np.exp(-2j * np.pi / 3 * np.arange(3))
# to earth: the return path of an earth fault, unless the neutral is solid
_OTHER_FEEDERS_NF = 2_000.0
_SWITCH_SHARE = 2e-4  # the resistance in series with a bank, over its reactance
_POWER_FLOW_PASSES = 4  # voltages stay near nominal, so a few passes settle the generators' power
_TIE_X_OVER_R = 2.5  # mostly that of the other feeder's line
_INVERTER_FAULT_PU = 1.2  # an inverter limits its fault current to little above its rating


class FeederNetwork:
    """Builds the circuit. An event then adds its own parts through the same methods."""

    def __init__(self, feeder: Feeder, conditions: Conditions) -> None:
        if not feeder.lines:
            raise WavegateError(
                f"feeder {feeder.name!r} has no impedance model, so it cannot be simulated"
            )
        self.feeder, self.conditions, self.tree = feeder, conditions, Tree(feeder)
        if len(self.tree.buses) > MAX_SIMULATED_BUSES:
            cause = f"has {len(self.tree.buses)} buses; the simulator takes {MAX_SIMULATED_BUSES}"
            raise WavegateError(f"feeder {feeder.name!r} {cause}")
        self.omega = 2 * np.pi * feeder.frequency_hz  # at which the reactances are given
        orders = (1, *(harmonic.order for harmonic in conditions.harmonics))
        self.circuit = EmtCircuit(conditions.frequency_hz or feeder.frequency_hz, orders)
        self._nodes = {bus: self.circuit.add_nodes(3) for bus in self.tree.buses}
        self._branches: dict[frozenset[str], tuple[list[int], Floats]] = {}
        self._add_branches()
        for load in feeder.loads:
            self._add_load(load)
        for bank in feeder.capacitors:
            if bank.bus not in conditions.state.banks_off:
                earthed = bank.connection == "wye" and self.is_earthed
                self.add_bank(bank.bus, bank.phases, bank.kvar, earthed=earthed)
        self.source = self._add_source()
        for bus in conditions.state.ties_closed:
            self._add_tie(bus)
        self._add_generation()

    @property
    def is_earthed(self) -> bool:
        """Only a solid neutral takes loads and banks to earth."""
        return self.conditions.neutral == "solid"

    def phase_v(self, bus: str) -> float:
        """The nominal RMS voltage to earth."""
        return 1e3 * self.tree.voltage_kv[bus] / math.sqrt(3)

    def nodes(self, bus: str, phases: str = "abc") -> list[int]:
        return [self._nodes[bus][index] for index in phase_indices(phases)]

    def feeding_branches(self, bus: str, phases: str = "abc") -> list[int]:
        """The conductors of the line that usually feeds a bus, at the end where it is fed."""
        if bus not in self.tree.feeding:
            raise WavegateError(f"no line of feeder {self.feeder.name!r} feeds bus {bus!r}")
        branch = self.tree.feeding[SPLIT_BUS if self.tree.parent[bus] == SPLIT_BUS else bus]
        conductors = zip(branch.phases, self._branches[frozenset(branch.ends)][0], strict=True)
        return [conductor for phase, conductor in conductors if phase in phases]

    def tap(self, sensor: Sensor) -> Tap:
        if sensor.bus is None or sensor.line is None:
            raise WavegateError(f"sensor {sensor.id!r} needs a bus and a line to be simulated")
        branches, half_c_f = self._branches[frozenset(sensor.line)]
        nodes, inwards = self.nodes(sensor.bus), 1.0 if sensor.bus == sensor.line[0] else -1.0
        turns = [[self.circuit.turns[each].get(node, 0.0) for each in branches] for node in nodes]
        return Tap(nodes, branches, inwards * np.array(turns), inwards * half_c_f)

    def terminals(
        self, bus: str, phases: str, connection: Connection = "wye"
    ) -> tuple[list[int], list[int], float]:
        """The ends of a load's branches, and their RMS voltage.

        Where it cannot go to earth, a one-phase load reaches to the next phase.
        """
        others = self.tree.phases[bus].replace(phases, "")
        if (connection == "wye" and self.is_earthed) or len(phases + others) == 1:
            return self.nodes(bus, phases), [EARTH] * len(phases), self.phase_v(bus)
        pairs = ["ab", "bc", "ca"] if len(phases) == 3 else [(phases + others)[:2]]
        starts, stops = zip(*(self.nodes(bus, pair) for pair in pairs), strict=True)
        return list(starts), list(stops), math.sqrt(3) * self.phase_v(bus)

    def add_impedance(
        self, starts: list[int], stops: list[int] | int, ohm: complex, *, closed: bool = True
    ) -> list[int]:
        l_h = ohm.imag / self.omega
        return self.circuit.add_branches(starts, stops, ohm.real, l_h, closed=closed)

    def add_bank(
        self, bus: str, phases: str, kvar: float, *, earthed: bool, closed: bool = True
    ) -> list[int]:
        """Add a star of capacitors behind a switch, and return the switch's poles."""
        count = len(phases)
        floating = not earthed and count > 1
        volts = self.phase_v(bus) * (math.sqrt(3) / 2 if floating and count == 2 else 1.0)
        c_f = 1e3 * kvar / count / volts**2 / self.omega
        plates = self.circuit.add_nodes(count)
        self.circuit.add_capacitance(plates, c_f * (np.eye(count) - floating / count))
        switch_ohm = _SWITCH_SHARE / (self.omega * c_f)
        return self.add_impedance(self.nodes(bus, phases), plates, switch_ohm, closed=closed)

    def _add_branches(self) -> None:
        state = self.conditions.state
        opened, closed = (set(map(frozenset, lines)) for lines in (state.opened, state.closed))
        spare = self.feeder.open_lines
        for branch in (*self.tree.feeding.values(), *spare):
            ends = frozenset(branch.ends)
            self._branches[ends] = add_branch(self.circuit, branch, self._nodes, self.omega)
            if ends in opened or (branch in spare and ends not in closed):
                for conductor in self._branches[ends][0]:
                    self.circuit.closed[conductor] = False
        if unknown := (opened | closed) - self._branches.keys():
            ends_text = " and ".join(map(repr, sorted(unknown.pop())))
            raise WavegateError(f"feeder {self.feeder.name!r} has no line between {ends_text}")

    def _add_load(self, load: Load) -> None:
        """Add a constant impedance. Negative power is left to `_add_generation`."""
        starts, stops, volts = self.terminals(load.bus, load.phases, load.connection)
        siemens = 1e3 * complex(load.kw, -load.kvar) / len(starts) / volts**2
        if self.conditions.load_model == "series" and load.kw > 0 and load.kvar > 0:
            self.add_impedance(starts, stops, 1 / siemens)
            return
        if load.kw > 0:
            self.add_impedance(starts, stops, 1 / siemens.real)
        if load.kvar > 0:
            self.add_impedance(starts, stops, -1j / siemens.imag)
        if load.kvar < 0:
            self.add_bank(load.bus, load.phases, -load.kvar, earthed=EARTH in stops)

    def _add_source(self) -> list[int]:
        conditions, head = self.conditions, self.nodes(self.tree.source)
        usual_nf = 0.0 if conditions.neutral == "solid" else _OTHER_FEEDERS_NF
        busbar_nf = usual_nf if conditions.busbar_c_nf is None else conditions.busbar_c_nf
        self.circuit.add_capacitance(head, 1e-9 * busbar_nf)
        ohm = self._source_ohm(self.tree.source, conditions.short_circuit_mva, conditions.x_over_r)
        shape = np.eye(3) + (conditions.zero_sequence_ratio - 1) / 3
        windings = self.circuit.add_branches(
            [self._add_neutral()] * 3, head, ohm.real * shape, ohm.imag / self.omega * shape
        )
        columns = [POSITIVE_SEQUENCE + conditions.unbalance_pu * POSITIVE_SEQUENCE.conj()] + [
            h.amplitude_pu * np.exp(1j * np.radians(h.angle_deg)) * POSITIVE_SEQUENCE**h.order
            for h in conditions.harmonics
        ]
        emfs = (
            conditions.voltage_pu
            * math.sqrt(2)
            * self.phase_v(self.tree.source)
            * np.column_stack(columns)
        )
        self.circuit.emfs.update(zip(windings, emfs, strict=True))
        return windings

    def _add_tie(self, bus: str) -> None:
        """The neighbouring feeder, as the same EMFs a little later, behind its impedance."""
        conditions, phases = self.conditions, self.tree.phases[bus]
        ratio = self.phase_v(bus) / self.phase_v(self.tree.source)
        turn = np.exp(-1j * np.radians(conditions.tie_lag_deg) * np.array(self.circuit.orders))
        star = EARTH if self.is_earthed else self.circuit.add_nodes(1)[0]
        ohm = self._source_ohm(bus, conditions.tie_mva, _TIE_X_OVER_R)
        windings = self.add_impedance([star] * len(phases), self.nodes(bus, phases), ohm)
        for winding, phase in zip(windings, phase_indices(phases), strict=True):
            self.circuit.emfs[winding] = ratio * turn * self.circuit.emfs[self.source[phase]]

    def _add_neutral(self) -> int:
        conditions = self.conditions
        if conditions.neutral == "solid":
            return EARTH
        star = self.circuit.add_nodes(1)
        if conditions.neutral == "resistive":
            self.add_impedance(star, EARTH, conditions.neutral_ohm)
        if conditions.neutral == "compensated":
            siemens = self.omega * self.circuit.capacitance_to_earth_f() * (1 + conditions.detuning)
            if siemens <= 0:
                raise WavegateError("a compensated neutral needs capacitance to compensate")
            self.add_impedance(star, EARTH, 1j / siemens)
            self.add_impedance(star, EARTH, 1 / (siemens * conditions.coil_loss))
        return star[0]

    def _add_generation(self) -> None:
        """Find the currents that deliver each unit's power, then the EMFs that drive them."""
        units = [(unit, "abc") for unit in self.conditions.generators] + [
            (_inverter(load, earthed=self.is_earthed), load.phases)
            for load in self.feeder.loads
            if load.kw < 0
        ]
        if not units:
            return
        grid = self.circuit.matrices()
        voltages = steady_state(grid)[0][:, 0]
        for _ in range(_POWER_FLOW_PASSES):
            delivered_a = [self._delivered_a(unit, phases, voltages) for unit, phases in units]
            injected_a = np.zeros_like(voltages)
            for (unit, phases), current_a in zip(units, delivered_a, strict=True):
                injected_a[self.nodes(unit.bus, phases)] += current_a
            voltages = steady_state(grid, injected_a)[0][:, 0]
        for (unit, phases), current_a in zip(units, delivered_a, strict=True):
            nodes = self.nodes(unit.bus, phases)
            ohm = self._source_ohm(unit.bus, unit.short_circuit_mva, unit.x_over_r)
            star = EARTH if unit.earthed else self.circuit.add_nodes(1)[0]
            emfs = np.zeros((len(nodes), len(self.circuit.orders)), complex)
            emfs[:, 0] = voltages[nodes] + ohm * current_a
            windings = self.add_impedance([star] * len(nodes), nodes, ohm)
            self.circuit.emfs.update(zip(windings, emfs, strict=True))

    def _delivered_a(self, unit: Generator, phases: str, voltages: Complexes) -> Complexes:
        rotation = POSITIVE_SEQUENCE[phase_indices(phases)]
        total_v = complex(voltages[self.nodes(unit.bus, phases)] @ rotation.conj())
        return (2e3 * complex(unit.kw, unit.kvar) / total_v).conjugate() * rotation

    def _source_ohm(self, bus: str, short_circuit_mva: float, x_over_r: float) -> complex:
        direction = complex(1.0, x_over_r)
        return self.tree.voltage_kv[bus] ** 2 / short_circuit_mva * direction / abs(direction)


def _inverter(load: Load, *, earthed: bool) -> Generator:
    """A negative load, as a generator that gives little more than its rating into a fault."""
    mva = -_INVERTER_FAULT_PU * load.kw / 1e3 * 3 / len(load.phases)
    return Generator(load.bus, mva, -load.kw, earthed=earthed or len(load.phases) < 3)
