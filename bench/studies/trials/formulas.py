"""Three-phase signals from formulas, whose sags, oscillations and steady values are known."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from waveform.arrays import Complexes, Floats
from waveform.phasors.components import BALANCED
from waveform.protocol.findings import SagType
from waveform.signals import THREE_PHASE, Layout, Record
from waveform.timebase import from_iso

START_NS = from_iso("2026-01-01T12:00:00Z")
_HALF_ROOT_3 = np.sqrt(3) / 2
_SOURCE_PU = 0.03 + 0.08j  # the source impedance, which sets the current that goes with a sag


def bollen_phasors(sag_type: SagType, remaining: complex) -> Complexes:
    """Phases a, b and c in a sag with this characteristic voltage. Phase a is the odd one."""
    v = remaining
    a, along, across = {
        "A": (v, -v / 2, v),
        "B": (v, -1 / 2, 1),
        "C": (1, -1 / 2, v),
        "D": (v, -v / 2, 1),
        "E": (1, -v / 2, v),
        "F": (v, -v / 2, (2 + v) / 3),
        "G": ((2 + v) / 3, -(2 + v) / 6, v),
    }[sag_type]
    return np.array([a, along - 1j * _HALF_ROOT_3 * across, along + 1j * _HALF_ROOT_3 * across])


@dataclass(frozen=True, kw_only=True)
class Formula:
    """A balanced supply and its load. Signals are built in pu as envelopes of the fundamental."""

    seconds: float
    nominal_hz: float = 50.0
    offset_hz: float = 0.0
    drift_hz_per_s: float = 0.0
    samples_per_cycle: float = 64.0
    voltage_kv: float = 11.0
    current_a: float = 100.0
    lag_rad: float = 0.4
    start_rad: float = 0.0
    harmonics: Mapping[int, float] = field(default_factory=lambda: {3: 0.01, 5: 0.03})
    snr_db: float = 60.0
    seed: int = 0

    @property
    def layout(self) -> Layout:
        return Layout(THREE_PHASE, self.nominal_hz * self.samples_per_cycle, self.nominal_hz)

    @property
    def times_s(self) -> Floats:
        return np.arange(round(self.seconds * self.layout.rate_hz)) / self.layout.rate_hz

    @property
    def phase_volts(self) -> float:
        return float(1e3 * self.voltage_kv / np.sqrt(3))

    def between(self, start_s: float, end_s: float = np.inf) -> Floats:
        """1 within the span and 0 outside it."""
        return ((self.times_s >= start_s) & (self.times_s < end_s)).astype(float)

    def held(self, phasors: Complexes, start_s: float, end_s: float = np.inf) -> Complexes:
        """The envelope of three phases that take these phasors for a while."""
        return 1 + (phasors / BALANCED - 1)[:, None] * self.between(start_s, end_s)

    def fault_current(self, volts: Complexes) -> Complexes:
        """The envelope of the current that pulls the voltage down so, through the source."""
        return np.asarray(1 + (1 - volts) * np.exp(1j * self.lag_rad) / _SOURCE_PU)

    def tone(
        self, hz: float, amplitude_pu: float, start_s: float = 0.0, growth_per_s: float = 0.0
    ) -> Complexes:
        """What a positive-sequence tone adds to an envelope."""
        pole = growth_per_s + 2j * np.pi * hz
        turning = np.exp(pole * (self.times_s - start_s) - 1j * self._angles())
        return np.asarray(amplitude_pu * turning * self.between(start_s))

    def record(self, volts: np.ndarray | float = 1.0, amps: np.ndarray | None = None) -> Record:
        """Without an envelope of its own, the current follows the voltage."""
        rows = np.vstack(
            [
                self.phase_volts * self._wave(volts, 0.0),
                self.current_a * self._wave(volts if amps is None else amps, self.lag_rad),
            ]
        )
        noise_rms = np.repeat([self.phase_volts, self.current_a], 3) * 10 ** (-self.snr_db / 20)
        rows += noise_rms[:, None] * np.random.default_rng(self.seed).standard_normal(rows.shape)
        return Record(self.layout, START_NS, rows)

    def _angles(self) -> Floats:
        hz = self.nominal_hz + self.offset_hz + self.drift_hz_per_s * self.times_s / 2
        return self.start_rad + 2 * np.pi * hz * self.times_s

    def _wave(self, envelope: np.ndarray | float, lag_rad: float) -> Floats:
        carrier = BALANCED[:, None] * np.exp(1j * (self._angles() - lag_rad))
        wave = (envelope * carrier).real
        for order, share in self.harmonics.items():
            wave += share * (carrier**order).real
        return np.asarray(np.sqrt(2) * wave)
