"""The load flow before an event, as far as the sensors' steady phasors show it."""

from dataclasses import dataclass

import numpy as np

from locator.feeder.model import Feeder
from locator.location.circuit import Circuit, times
from locator.location.metering import Metering
from locator.location.observation import Channels, Observation
from locator.location.zone import Zone
from waveform.arrays import Complexes, Floats

_POSITIVE_SEQUENCE = np.exp(-2j * np.pi / 3 * np.arange(3))
_ROUNDS = 3  # of fitting angles and loads in turn; the angles are small, so few are needed
# The anchor sets the voltage. The others count so little that they remain independent checks.
_ANCHOR_SIGMA_PU, _OTHER_SIGMA_PU = 0.001, 0.3
_CURRENT_SIGMA_A = 0.5  # small beside a feeder's load, so that measured currents set the loads
_LOAD_SIGMA = 0.5  # of the listed loads: loose, as demand varies through the day
_UNLISTED_DROP_PU = 0.1  # the scale of the loads, where the feeder lists none


@dataclass(frozen=True)
class SteadyFlow:
    """Peak phasors, all at one instant of the anchor's wave."""

    voltages: Complexes  # by bus and phase
    angles_rad: Floats  # how far each sensor's phasors are turned from these; NaN with no voltage
    gains: Floats  # by sensor and slot: the expected voltage over the measured one; 1 for a current


class LoadFlow:
    """Finds the voltages from one sensor's voltage, the anchor's, and all measured currents.

    The other voltages stay out of it, so that their angles check their clocks and their
    magnitudes set the scale of an e-field sensor.
    """

    def __init__(self, feeder: Feeder, zone: Zone, channels: Channels) -> None:
        fundamental = np.array([2j * np.pi * feeder.frequency_hz])
        circuit = Circuit(feeder, zone.tree, zone.buses, fundamental, zone.link)
        metering = Metering(circuit, zone, channels)
        self._sensor_of, self._slot_of = metering.sensor_of, metering.slot_of
        self._is_voltage = ~metering.is_current
        at_root = np.zeros((1, *circuit.present.shape), complex)
        at_root[0, 0] = _POSITIVE_SEQUENCE * circuit.present[0]
        usual = circuit.solve(at_root)
        self._usual_readings = np.einsum("npm,np->m", metering.per_injection[0], at_root[0])

        # The unknowns: the currents from outside, and on each phase a scale for the loads.
        opened = len(metering.open_nodes[0])
        causes = np.zeros((1, *circuit.present.shape, opened + 3), complex)
        causes[0, *metering.open_nodes, range(opened)] = 1
        crest_v = np.sqrt(2) * circuit.phase_volts
        usual *= crest_v[0] / abs(usual[0, 0]).max()
        unlisted_s = _UNLISTED_DROP_PU / (abs(circuit.impedance).sum() / 3 + 1) / len(crest_v)
        drawn = times(circuit.loads, usual) if circuit.loads.any() else usual * unlisted_s
        causes[..., opened:] = drawn[..., None] * np.eye(3)
        self._readings = np.einsum("npm,npk->mk", metering.per_injection[0], causes[0])
        self._voltages = circuit.solve(causes)[0]

        with_voltage = self._sensor_of[self._is_voltage]
        is_anchor = self._sensor_of == (with_voltage[0] if with_voltage.size else -1)
        volts = crest_v[[circuit.index[str(sensor.bus)] for sensor, _ in channels]][self._sensor_of]
        voltage_sigmas = volts * np.where(is_anchor, _ANCHOR_SIGMA_PU, _OTHER_SIGMA_PU)
        has_angle = np.isin(self._sensor_of, with_voltage)
        weights = has_angle / np.where(self._is_voltage, voltage_sigmas, _CURRENT_SIGMA_A)
        prior = np.eye(opened + 3)[opened:] / _LOAD_SIGMA
        weighted = np.vstack([self._readings * weights[:, None], prior])
        sizes = np.linalg.norm(weighted, axis=0) + 1e-30
        solver = np.linalg.pinv(weighted / sizes, rcond=1e-9) / sizes[:, None]
        self._solver = solver[:, : len(weights)] * weights

    def solve(self, observations: list[Observation]) -> SteadyFlow:
        count = len(observations)
        measured = np.array([seen.steady for seen in observations])[self._sensor_of, self._slot_of]
        expected = self._usual_readings
        for _ in range(_ROUNDS):
            agreement = np.zeros(count, complex)
            np.add.at(agreement, self._sensor_of, measured * expected.conj() * self._is_voltage)
            angles = np.angle(agreement)
            causes = self._solver @ (measured * np.exp(-1j * angles[self._sensor_of]))
            expected = self._readings @ causes
        gains = np.ones((count, 6))
        live = self._is_voltage & (abs(measured) > 0)
        gains[self._sensor_of[live], self._slot_of[live]] = abs(expected[live] / measured[live])
        return SteadyFlow(self._voltages @ causes, np.where(agreement != 0, angles, np.nan), gains)
