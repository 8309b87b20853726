"""An event's phases and size, from the current that it drew and the voltage that drove it."""

from dataclasses import dataclass

import numpy as np

from locator.location.answer import EventSize
from waveform.arrays import Complexes
from waveform.events import EventKind

_POINTS = slice(0, 4)  # up to the third harmonic, where the model is at its best
_FUNDAMENTAL = 1
_INVOLVED = 0.2  # of the largest phase's current; lower would count coupling into healthy phases
_EARTHED = 0.1  # residual over phase current; lower would count CT mismatch as earth current


@dataclass(frozen=True)
class Draw:
    """The event at its place. Laplace phasors run over grid point and phase."""

    s: Complexes
    current: Complexes  # out of the feeder
    voltage_change: Complexes
    steady_voltage: Complexes  # peak phasors at the time origin; zero where unknown
    frequency_hz: float
    phase_volts: float  # nominal
    peak_current_a: float | None


def phases_of(current: Complexes) -> str:
    sizes = np.linalg.norm(current[_POINTS], axis=0)
    return "".join(p for p, size in zip("abc", sizes, strict=True) if size > _INVOLVED * max(sizes))


def size_of(draw: Draw, kind: EventKind) -> EventSize:
    involved = ["abc".index(phase) for phase in phases_of(draw.current)]
    peak_a = None if draw.peak_current_a is None else _rounded(draw.peak_current_a)
    if not involved or not draw.steady_voltage[involved].all():
        return EventSize(peak_current_a=peak_a)
    current = draw.current[_POINTS, involved]
    earthed = bool(np.linalg.norm(current.sum(axis=1)) > _EARTHED * np.linalg.norm(current))
    if kind.endswith("fault"):
        whole = kind == "permanent_fault"
        ohms = _impedance(draw, involved, earthed).real if whole else _arc_ohms(draw, involved)
        return EventSize(
            peak_current_a=peak_a,
            resistance_ohm=None if ohms is None else _rounded(max(ohms, 0.0)),
            earthed=None if len(involved) == 3 and not earthed else earthed,
        )
    if not kind.endswith("switching"):
        return EventSize(peak_current_a=peak_a)
    # Between two phases each half of the element has 0.866 of the phase voltage.
    volts_squared = draw.phase_volts**2 * (0.75 if len(involved) == 2 and not earthed else 1.0)
    capacitor = kind == "capacitor_switching"
    impedance = _impedance(draw, involved, earthed, capacitive=capacitor)
    kva = len(involved) * volts_squared / (impedance.conjugate() or np.inf) / 1e3
    if capacitor:
        return EventSize(peak_current_a=peak_a, kvar=_rounded(-kva.imag))
    return EventSize(peak_current_a=peak_a, kw=_rounded(kva.real), kvar=_rounded(kva.imag))


def _impedance(draw: Draw, involved: list[int], earthed: bool, capacitive: bool = False) -> complex:
    """Of each phase's leg at the fundamental, by fitting V = (R + sL) I or V = (R + 1/sC) I."""
    omega = 2 * np.pi * draw.frequency_hz
    s, steady = draw.s[_POINTS, None], draw.steady_voltage[involved]
    voltage = (steady / (s - 1j * omega) + steady.conj() / (s + 1j * omega)) / 2
    voltage = voltage + draw.voltage_change[_POINTS, involved]
    current = draw.current[_POINTS, involved]
    # The onset is only known to a sample or two, which adds a constant to the steady part.
    early = np.broadcast_to(steady.real, voltage.shape)
    columns = np.stack([current, current * (omega / s if capacitive else s / omega), early], -1)
    if not earthed:
        voltage = voltage - voltage.mean(axis=1, keepdims=True)
        columns = columns - columns.mean(axis=1, keepdims=True)
    weights = 1 / (1 + abs(s / omega - 1j)) ** 2
    design, target = (columns * weights[..., None]).reshape(-1, 3), (voltage * weights).ravel()
    resistance, reactance, _ = np.linalg.lstsq(
        np.vstack([design.real, design.imag]), np.hstack([target.real, target.imag])
    )[0]
    return complex(resistance, -reactance if capacitive else reactance)


def _arc_ohms(draw: Draw, involved: list[int]) -> float | None:
    """The power that an arc took over its squared current, with each pulse taken as a half sine."""
    if not draw.peak_current_a:
        return None
    phase = max(involved, key=lambda phase: abs(draw.current[_FUNDAMENTAL, phase]))
    current = draw.current[_FUNDAMENTAL, phase]
    if not current:
        return None
    driving_volts = (draw.steady_voltage[phase] * current.conjugate()).real / abs(current)
    feeder_ohms = -draw.voltage_change[_FUNDAMENTAL, phase] / current
    s = draw.s[_FUNDAMENTAL]
    feeder_resistance = feeder_ohms.real - feeder_ohms.imag * s.real / s.imag
    return float(driving_volts / draw.peak_current_a - feeder_resistance)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
