"""A sensor's front end: probes, anti-alias filter, noise and ADC."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import signal

from bench.emt.simulation import Simulation
from waveform.arrays import Complexes, Floats
from waveform.signals import PHASES, THREE_PHASE, Channel, Layout

_EFIELD_CHANNELS = tuple(Channel(f"E{phase.upper()}", "efield", phase) for phase in PHASES)
_USUAL_CUTOFF_HARMONIC = 42.0  # about 2.5 kHz at 60 Hz: passes a capacitor's ringing
_HIGHEST_CUTOFF = 0.4  # of the sample rate
_SATURATED_SLOPE = 20.0  # the burden's resistance over the saturated core's reactance


@dataclass(frozen=True)
class EField:
    """Field probes under the conductors. Each also picks up `coupling` of its neighbours."""

    per_volt: tuple[float, float, float] = (0.009, 0.011, 0.012)  # V/m for each volt
    coupling: float = 0.0

    def matrix(self) -> Floats:
        near, far = self.coupling, self.coupling / 2
        crosstalk: Floats = np.array([[1, near, far], [near, 1, near], [far, near, 1]])
        return np.diag(self.per_volt).astype(np.float64) @ crosstalk


@dataclass(frozen=True)
class SaturatingCore:
    """The core of a CT with a resistive burden. A sine whose peak is `knee_a` just saturates it."""

    knee_a: float
    remanence: float = 0.0  # the flux that an earlier fault left, as a share of the knee's

    def magnetising_a(self, amps: Floats, radians_per_step: float) -> Floats:
        """The part of one phase's current that the secondary loses."""
        gain = radians_per_step / self.knee_a
        slope_a = _SATURATED_SLOPE * self.knee_a
        flux, lost = self.remanence, []
        for primary_a in amps.tolist():
            flux += gain * primary_a
            excess = flux - max(-1.0, min(1.0, flux))
            lost.append(slope_a * excess / (1 + gain * slope_a))  # backward Euler, which is stable
            flux -= gain * lost[-1]
        return np.array(lost)


@dataclass(frozen=True, kw_only=True)
class FrontEnd:
    """Noise is relative to the steady RMS of the largest channel of the same quantity."""

    samples_per_cycle: float = 256.0  # of the nominal frequency; need not be whole
    filter_order: int = 6  # Butterworth
    cutoff_harmonic: float | None = None  # None: 42, or 0.4 of the sample rate if that is lower
    snr_db: float = 80.0
    gains: tuple[float, ...] = (1.0,) * 6
    efield: EField | None = None
    full_scale: tuple[float, float] | None = None  # voltage or field, current; None: ideal
    bits: int = 16
    slots: tuple[int, ...] = (0, 1, 2, 3, 4, 5)  # which of VA to IC are wired
    leads_deg: tuple[float, ...] = (0.0,) * 6  # each probe's phase error at the line frequency
    core: SaturatingCore | None = None  # of each of the CTs

    def layout(self, nominal_hz: float) -> Layout:
        channels = (*_EFIELD_CHANNELS, *THREE_PHASE[3:]) if self.efield else THREE_PHASE
        wired = tuple(channels[slot] for slot in self.slots)
        return Layout(wired, self.samples_per_cycle * nominal_hz, nominal_hz)

    def probes(self) -> Floats:
        """The matrix from the true VA to IC to what the six probes give."""
        matrix = np.eye(6)
        if self.efield:
            matrix[:3, :3] = self.efield.matrix()
        return np.diag(self.gains) @ matrix

    @property
    def cutoff(self) -> float:
        """The filter's corner, as a multiple of the line frequency."""
        usual = min(_USUAL_CUTOFF_HARMONIC, _HIGHEST_CUTOFF * self.samples_per_cycle)
        return self.cutoff_harmonic or usual


class SensorSignal:
    """What one sensor delivers, at any time: the steady wave with events laid over it.

    `events` pairs a number of whole cycles with a simulation that is put off by so many. All must
    share one steady state. Past its simulated end, an event repeats its last cycle.
    """

    def __init__(
        self, sensor: str, front_end: FrontEnd, events: Sequence[tuple[int, Simulation]]
    ) -> None:
        first = events[0][1]
        self.layout = front_end.layout(first.nominal_hz)
        self._front_end = front_end
        self._step_s, self._steps_per_cycle = first.step_s, first.steps_per_cycle
        self._omegas = 2 * np.pi * first.frequency_hz * np.array(first.orders)
        sections = _anti_alias(front_end.filter_order, front_end.cutoff / first.steps_per_cycle)
        chains = [
            np.vstack([sections, *_phase_error(lead_deg, first.steps_per_cycle)])
            for lead_deg in front_end.leads_deg
        ]
        probes, wired = front_end.probes(), list(front_end.slots)
        responses = np.array([_response(chain, self._omegas * first.step_s) for chain in chains])
        steady = probes @ first.steady[sensor] * responses
        self._steady = steady[wired]
        crests = abs(steady[:, 0]).reshape(2, 3).max(axis=1)
        self._noise_rms = crests.repeat(3)[wired] / np.sqrt(2) * 10 ** (-front_end.snr_db / 20)
        self._events = []
        for cycles, simulation in events:
            added = probes @ _through_cts(simulation, sensor, front_end.core)
            filtered = np.array([signal.sosfilt(chains[slot], added[slot]) for slot in wired])
            self._events.append((cycles / first.frequency_hz + simulation.onset_s, filtered))

    @property
    def onsets_s(self) -> list[float]:
        return [onset_s for onset_s, _ in self._events]

    def analog(self, times_s: Floats) -> Floats:
        """The filtered signals at these instants, a row for each wired channel, without noise."""
        angles = np.outer(self._omegas, times_s)
        values: Floats = self._steady.real @ np.cos(angles) - self._steady.imag @ np.sin(angles)
        for onset_s, added in self._events:
            begun = times_s >= onset_s
            steps = (times_s[begun] - onset_s) / self._step_s - 0.5
            values[:, begun] += _interpolate(added, steps, self._steps_per_cycle)
        return values

    def sample(self, times_s: Floats, rng: np.random.Generator) -> Floats:
        """As `analog`, with noise, quantisation and clipping."""
        values = self.analog(times_s)
        values += self._noise_rms[:, None] * rng.standard_normal(values.shape)
        if self._front_end.full_scale is None:
            return values
        limits = np.repeat(self._front_end.full_scale, 3)[list(self._front_end.slots)]
        return quantise(values, limits, self._front_end.bits)


def quantise(values: Floats, full_scales: Floats, bits: int) -> Floats:
    """Round each row to the codes of an ADC that clips at its full scale."""
    top = 2 ** (bits - 1)
    count = full_scales[:, None] / top
    rounded: Floats = np.clip(np.rint(values / count), -top, top - 1) * count
    return rounded


def _through_cts(simulation: Simulation, sensor: str, core: SaturatingCore | None) -> Floats:
    """What the event adds, less what saturation takes from the whole current."""
    added = simulation.superimposed[sensor]
    if core is None:
        return added
    times_s = simulation.onset_s + (np.arange(added.shape[1]) + 0.5) * simulation.step_s
    angles = 2 * np.pi * simulation.frequency_hz * np.outer(simulation.orders, times_s)
    amps = added[3:] + (simulation.steady[sensor][3:] @ np.exp(1j * angles)).real
    lost_a = [core.magnetising_a(row, 2 * np.pi / simulation.steps_per_cycle) for row in amps]
    return np.vstack([added[:3], added[3:] - lost_a])


def _phase_error(lead_deg: float, steps_per_cycle: int) -> list[Floats]:
    """A first-order section, if any. A magnetising branch leads, and a loaded winding lags."""
    if not lead_deg:
        return []
    tangent = np.tan(np.radians(abs(lead_deg)))
    corner = min(tangent if lead_deg > 0 else 1 / tangent, _HIGHEST_CUTOFF * steps_per_cycle)
    kind: Literal["highpass", "lowpass"] = "highpass" if lead_deg > 0 else "lowpass"
    return [signal.butter(1, corner, kind, fs=steps_per_cycle, output="sos")]


@lru_cache(maxsize=512)
def _anti_alias(order: int, cutoff_per_step: float) -> Floats:
    return signal.butter(order, cutoff_per_step, fs=1.0, output="sos")


def _response(sections: Floats, radians_per_step: Floats) -> Complexes:
    """The gain of the filter and of the simulator's mean over a step."""
    delays = np.exp(-1j * np.outer(np.arange(3), radians_per_step))
    gain: Complexes = np.prod(sections[:, :3] @ delays / (sections[:, 3:] @ delays), axis=0)
    gain *= np.sinc(radians_per_step / (2 * np.pi))
    return gain


def _interpolate(rows: Floats, positions: Floats, period: int) -> Floats:
    """Cubic interpolation of rows that are zero before their start and periodic after their end."""
    last = rows.shape[1] - 3
    positions = np.where(positions > last, last - (last - positions) % period, positions)
    left = np.floor(positions).astype(int)
    t = positions - left
    weights = (
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    )
    values = np.zeros((len(rows), len(positions)))
    for offset, weight in enumerate(weights, start=-1):
        values += rows.take(left + offset, axis=1, mode="clip") * (weight * (left + offset >= 0))
    return values
