"""Faults on a circuit as OpenDSS computes them, turned into the records of a feeder's sensors.

OpenDSS solves one frequency at a time. The waveform is the sum over the frequencies of a fault
that is switched on for half of a long period.
"""

import numpy as np
from scipy import signal
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from bench.records import ONSET_NS
from locator.feeder.opendss import solved_circuit
from locator.feeder.opendss_branches import terminals
from locator.feeder.tree import Tree
from locator.location.circuit import Circuit
from waveform.signals import THREE_PHASE, Layout, Record
from waveform.timebase import to_ns

CYCLES, SAMPLES_PER_CYCLE, HIGHEST_HARMONIC = 12, 128, 30
SWITCH_OHM = 0.01  # below this an impedance is only a closed switch's


class OpenDssNetwork:
    """OpenDSS's own impedances, from each node to every channel of the sensors."""

    def __init__(self, path, feeder, orders=None):
        self.feeder = feeder
        self.orders = np.arange(HIGHEST_HARMONIC * CYCLES) / CYCLES if orders is None else orders
        with solved_circuit(path) as dss:
            self.nodes = {name.lower(): k for k, name in enumerate(dss.Circuit.YNodeOrder())}
            self.volts = np.array(dss.Circuit.YNodeVArray()).view(complex) * np.sqrt(2)
            self.steady = self._probes(dss) @ self.volts
            dss.Text.Command("set mode=harmonic")
            self.factors, self.probes = [], []
            for order in self.orders:
                dss.Solution.Frequency(max(order, 1e-3) * feeder.frequency_hz)
                dss.YMatrix.BuildYMatrixD(2, 0)
                self.factors.append(splu(csc_matrix(dss.YMatrix.getYsparse(True))))
                self.probes.append(csc_matrix(self._probes(dss)))

    def node_numbers(self, bus, phases):
        return [self.nodes[f"{bus}.{'abc'.index(phase) + 1}"] for phase in phases]

    def voltages_per_amp(self, bus, phases):
        """By frequency, node and injected phase."""
        injected = np.eye(len(self.nodes), dtype=complex)[:, self.node_numbers(bus, phases)]
        return np.array([factors.solve(injected) for factors in self.factors])

    def fault_records(self, bus, phases, ohm, rng):
        nodes, count = self.node_numbers(bus, phases), CYCLES * SAMPLES_PER_CYCLE
        index = np.arange(count)
        turn = np.exp(2j * np.pi * index / SAMPLES_PER_CYCLE)
        onset = int(4.3 * SAMPLES_PER_CYCLE)
        switched_on = (index >= onset) & (index < onset + 5.7 * SAMPLES_PER_CYCLE)
        driving = np.fft.rfft((self.volts[nodes, None] * turn).real * switched_on)
        per_amp = self.voltages_per_amp(bus, phases)
        loop = per_amp[:, nodes] + ohm * np.eye(len(nodes))
        drawn = np.linalg.solve(loop, driving.T[: len(self.orders), :, None])
        changes = np.array([p @ v for p, v in zip(self.probes, -per_amp @ drawn, strict=True)])
        _, anti_alias = signal.freqs(*signal.butter(8, 16, analog=True), self.orders)
        samples = np.fft.irfft(changes[..., 0].T * anti_alias, count)
        samples += (self.steady[:, None] * turn * anti_alias[CYCLES]).real
        samples += rng.normal(size=samples.shape) * (abs(self.steady[:, None]) * 3e-4 + 1e-3)
        layout = Layout(THREE_PHASE, SAMPLES_PER_CYCLE * 60.0, 60.0)
        start_ns = ONSET_NS - to_ns(onset / layout.rate_hz)
        return {
            sensor.id: Record(layout, start_ns, samples[6 * k : 6 * k + 6])
            for k, sensor in enumerate(self.feeder.sensors)
        }

    def _probes(self, dss):
        probes = np.zeros((6 * len(self.feeder.sensors), len(self.nodes)), complex)
        for k, sensor in enumerate(self.feeder.sensors):
            dss.Circuit.SetActiveBus(sensor.bus)
            for name in dss.Bus.LineList():
                dss.Circuit.SetActiveElement(name)
                if {end.bus for end in terminals(dss)} == set(sensor.line):
                    break
            ends = [(end.bus, node) for end in terminals(dss) for node in end.nodes]
            columns = [self.nodes[f"{bus}.{node}"] for bus, node in ends]
            primitive = np.array(dss.CktElement.YPrim()).view(complex).reshape(len(ends), -1)
            for row, (bus, node) in enumerate(ends):
                if bus == sensor.bus:
                    probes[6 * k + node - 1, columns[row]] = 1
                    sign = 1 if bus == sensor.line[0] else -1
                    probes[6 * k + node + 2, columns] = sign * primitive[row]
        return probes


def impedance_errors(path, feeder):
    """How far each bus's impedance matrix is from OpenDSS's, with the head's voltage held."""
    tree, head = Tree(feeder), feeder.sensors[0].bus
    buses = tree.below(head)
    circuit = Circuit(feeder, tree, buses, np.array([2j * np.pi * feeder.frequency_hz]))
    network = OpenDssNetwork(path, feeder, orders=[1.0])
    units = np.eye(3 * len(buses), dtype=complex)
    ours = circuit.solve(units.reshape(1, len(buses), 3, -1)).reshape(units.shape)
    present = np.flatnonzero(circuit.present)
    nodes = [node for bus in buses for node in network.node_numbers(bus, tree.phases[bus])]
    theirs = network.factors[0].solve(np.eye(len(network.nodes), dtype=complex))
    ours, theirs = (
        z - z[:, :3] @ np.linalg.solve(z[:3, :3], z[:3])
        for z in (ours[np.ix_(present, present)], theirs[np.ix_(nodes, nodes)])
    )
    errors = []
    for number, bus in enumerate(buses[1:], start=1):
        own = np.ix_(*[present // 3 == number] * 2)
        # An unearthed winding has no zero-sequence impedance to compare.
        floats = (
            getattr(tree.feeding[bus], "vector_group", "").lower().endswith(("d0", "d1", "d11"))
        )
        keep = np.eye(len(tree.phases[bus])) - floats / 3
        mine, reference = keep @ ours[own] @ keep, keep @ theirs[own] @ keep
        errors.append(np.linalg.norm(mine - reference) / max(np.linalg.norm(reference), SWITCH_OHM))
    return np.array(errors)
