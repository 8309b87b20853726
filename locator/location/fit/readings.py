"""All sensors' Laplace phasors on one time origin, and how far each can be trusted."""

from functools import cache

import numpy as np

from locator.location.clocks import SURE_TRIGGER_SNR
from locator.location.fit.measurement_model import MeasurementModel
from locator.location.observation import Observation
from waveform.arrays import Complexes, Floats
from waveform.timebase import to_seconds
from waveform.transients.laplace import LEAD_CYCLES, laplace_grid

_HISTORY_CYCLES = 3.9  # from which a gateway continues the steady wave
_CONTINUATION_NOISE = 1.4  # the continued wave carries its own noise: this much variance in all
_USABLE_SHARE_OF_NYQUIST = 0.7
_FILTER_CORNER = 0.4  # of the sample rate, as a rule
_ALIASED = 0.1  # of a channel's peak, over its samples a cycle: higher ringing is weaker
_LATEST_S = 0.2  # keeps the shift of a hopelessly late report finite


class Readings:
    """Arrays run over grid point and channel. Time counts from the earliest onset."""

    def __init__(self, model: MeasurementModel, observations: list[Observation]) -> None:
        self.observations = observations
        self.origin_ns = min(seen.onset_ns for seen in observations)
        self.sensor_of, self.slot_of = model.metering.sensor_of, model.metering.slot_of
        self._s = model.circuit.s[:, None]
        self._nominal_hz = model.feeder.frequency_hz
        self._delay_s = self.by_sensor(
            [min(to_seconds(seen.onset_ns - self.origin_ns), _LATEST_S) for seen in observations]
        )
        self._shift = np.exp(-self._s * self._delay_s)
        self._rate_hz = self.by_sensor([seen.report.rate_hz for seen in observations])
        self._noise_rms = self._by_slot([seen.noise_rms for seen in observations])
        self.peaks = self._by_slot([seen.peaks for seen in observations])
        self.steady = self._by_slot([seen.steady for seen in observations])
        self.values = self._by_slot([seen.laplace for seen in observations]).T * self._shift
        self.is_current = self.slot_of >= 3
        rebuilt = [np.isin(range(6), s.distorted_slots if s.source else []) for s in observations]
        self.is_rebuilt = np.array(rebuilt)[self.sensor_of, self.slot_of]
        # Errors leak between the phases of a sensor, so each is judged by the size of all three.
        group = 2 * self.sensor_of + self.is_current
        same_group = group[:, None] == group
        self.power = abs(self.values) ** 2 @ (same_group / same_group.sum(axis=0))
        density = self._noise_rms * np.sqrt(_CONTINUATION_NOISE / self._rate_hz)
        self.noise_density: Complexes = self._shift * density
        spread = white_noise(self._nominal_hz)[0].diagonal().real[:, None]
        self.noise_variance: Floats = spread * abs(self.noise_density) ** 2
        self.s_over_corner: Complexes = self._s / (2 * np.pi * _FILTER_CORNER * self._rate_hz)
        # Ringing that a weak filter lets through may fold down onto any grid point.
        folded = _ALIASED * self.peaks * self._nominal_hz / self._rate_hz
        self.aliased_variance: Floats = (folded / self._s.real) ** 2
        self.known_variance = self._known_variance()

    def by_sensor(self, values: list[float]) -> Floats:
        """One value a sensor, repeated for each of its channels."""
        repeated: Floats = np.array(values, float)[self.sensor_of]
        return repeated

    def frequency_slip(self) -> Complexes:
        """What one deviation of error in a gateway's measured frequency adds to its channels."""
        history_s, omega = _HISTORY_CYCLES / self._nominal_hz, 2 * np.pi * self._nominal_hz
        clarity = abs(self.steady) ** 2 / np.maximum(self._noise_rms**2, 1e-12)
        best = np.bincount(self.sensor_of, clarity * ~self.is_current)
        best = np.where(best > 0, best, np.bincount(self.sensor_of, clarity))[self.sensor_of]
        slip = np.sqrt(24 / (np.maximum(best, 1) * self._rate_hz * history_s**3))  # Cramer-Rao
        lead_s = LEAD_CYCLES / self._nominal_hz

        def ramp(pole: Complexes) -> Complexes:
            shape: Complexes = np.exp(pole * lead_s) * (
                (history_s / 2 - lead_s) / pole + 1 / pole**2
            )
            return shape

        forward = self.steady * ramp(self._s - 1j * omega)
        backward = self.steady.conj() * ramp(self._s + 1j * omega)
        added: Complexes = 0.5j * slip * (forward - backward) * self._shift
        return added

    def _known_variance(self) -> Floats:
        """What is lost to a window cut short, a late onset and a low sample rate."""
        cycles = self.by_sensor([seen.report.laplace.cycles for seen in self.observations])
        end_s = self._delay_s + cycles / self._nominal_hz
        off_fundamental = abs(self._s - 2j * np.pi * self._nominal_hz)
        cut_off = 0.3 * self.peaks * np.exp(-self._s.real * end_s) / off_fundamental

        missed_s = np.maximum(self._delay_s - LEAD_CYCLES / self._nominal_hz, 0)
        unnoticed = np.minimum(self.peaks, SURE_TRIGGER_SNR * self._noise_rms)
        missed = unnoticed * np.minimum(missed_s, 1 / off_fundamental) / 3

        share = self._s.imag / (np.pi * self._rate_hz)
        filtered = np.minimum(share / _USABLE_SHARE_OF_NYQUIST, 1) ** 8 * self.power
        aliased = (share > _USABLE_SHARE_OF_NYQUIST) * 1e2 * self.power.max(axis=0)
        rounded = 1e-13 * self.power.max() + 1e-30  # also keeps a dead channel's weight finite
        variance: Floats = cut_off**2 + missed**2 + filtered + aliased + rounded
        return variance

    def _by_slot(self, arrays: list[Floats] | list[Complexes]) -> np.ndarray:
        chosen: np.ndarray = np.array(arrays)[self.sensor_of, self.slot_of]
        return chosen


@cache
def white_noise(nominal_hz: float) -> tuple[Complexes, Complexes]:
    """For noise of unit density: the means of D(s) conj(D(t)) and of D(s) D(t) over the grid."""
    s, lead_s = laplace_grid(nominal_hz), LEAD_CYCLES / nominal_hz
    plain, mirrored = (np.exp(p * lead_s) / p for p in (s[:, None] + s.conj(), s[:, None] + s))
    return plain, mirrored
