"""A fault and the trips that follow it, by a numerical Laplace transform.

The network is solved at each complex frequency of a damped Fourier series. The frequencies are
warped as the trapezoidal rule warps them, which keeps each response causal. A switching adds the
source that cancels, from its instant on, the voltage across the fault or the current in a pole.
"""

from dataclasses import dataclass

import numpy as np

from bench.lines.towers import Towers
from locator.feeder.model import phase_indices
from waveform.arrays import Complexes, Floats

STEPS_PER_CYCLE = 128
CYCLES = 16
_STEPS = STEPS_PER_CYCLE * CYCLES
_DAMPING = np.exp(-12 * np.arange(_STEPS) / _STEPS)  # what wraps round is then under 1e-5
_BREAKER_OHM = 0.01
_UNEARTHED_OHM = 1e5
_REACTOR_QUALITY = 200.0
_ARC_PASSES = 3  # the arc's voltage hardly moves the current's zeros, so they settle at once
_POSITIVE = np.exp(-2j * np.pi / 3 * np.arange(3))
_FAULT, _POLES = np.arange(3), 3 + np.arange(6).reshape(2, 3)  # the ports


@dataclass(frozen=True, kw_only=True)
class Terminal:
    """What stands at one end. Its recorder is on the bus side of the breaker and of all else."""

    source_ohm: complex
    zero_sequence_ratio: float = 1.0
    emf_pu: complex = 1.0  # 0 makes the source a load
    series_capacitor_ohm: float = 0.0
    reactor_siemens: float = 0.0
    trip_cycles: float | None = None  # from the flashover; each pole opens at its next current zero


@dataclass(frozen=True, kw_only=True)
class LineFault:
    fraction: float
    phases: str = "a"
    ohm: float = 0.5  # in each phase
    earth_ohm: float | None = 0.0  # None: clear of earth
    arc_v: float = 0.0
    at_cycles: float = 6.25
    faint_cycles: float = 0.0  # for so long before the flashover, a leak draws `faint_a`
    faint_a: float = 0.0


@dataclass(frozen=True, kw_only=True)
class TwoEndedLine:
    towers: Towers
    length_m: float
    voltage_kv: float
    frequency_hz: float
    terminals: tuple[Terminal, Terminal]


@dataclass(frozen=True)
class LineWaves:
    """VA to IC of both ends. The first column of `s` and `spectra` is for the steady wave."""

    frequency_hz: float
    s: Complexes
    spectra: Complexes  # by end, channel and frequency

    def through(self, end: int, gains: Complexes) -> Floats:
        """One end's samples, after a filter that has these gains at `s`."""
        return _in_time(self.spectra[end] * gains)


def simulate_line(line: TwoEndedLine, fault: LineFault) -> LineWaves:
    delays = np.exp(-(12 + 2j * np.pi * np.arange(_STEPS // 2 + 1)) / _STEPS)
    delays = np.append(np.exp(-2j * np.pi / STEPS_PER_CYCLE), delays)
    s = 2 * line.frequency_hz * STEPS_PER_CYCLE * (1 - delays) / (1 + delays)
    ports, measured = _responses(line, fault, s)
    inputs = np.zeros((len(s), 10), complex)  # at the nine ports, and the sources
    inputs[0, -1] = 1
    faulted, steps = phase_indices(fault.phases), np.arange(_STEPS)
    flashover = fault.at_cycles * STEPS_PER_CYCLE

    def seen(responses: Complexes) -> Floats:
        return _in_time(np.einsum("fop,fp->of", responses, inputs))

    def cancel(rows: list[int], waves: Floats) -> None:
        within = ports[1:, rows][:, :, rows]
        inputs[1:, rows] -= np.linalg.solve(within, _spectra(waves).T[..., None])[..., 0]

    driving = seen(ports[:, faulted])
    leaking = steps >= flashover - fault.faint_cycles * STEPS_PER_CYCLE
    leak = fault.faint_a * driving / abs(driving).max() * (leaking & (steps < flashover))
    inputs[1:, faulted] = _spectra(leak).T
    cancel(faulted, seen(ports[:, faulted]) * (steps >= flashover))

    trips = [(t.trip_cycles or CYCLES) * STEPS_PER_CYCLE + flashover for t in line.terminals]
    arc = np.zeros_like(driving)
    for _ in range(_ARC_PASSES if fault.arc_v else 0):
        currents = _in_time(inputs[:, faulted].T)
        burning = (steps >= flashover) & (steps < max(trips))
        earlier, arc = arc, fault.arc_v * np.tanh(20 * currents / abs(currents).max()) * burning
        cancel(faulted, earlier - arc)

    switched = list(faulted)
    closed = {int(pole): trips[end] for end in (0, 1) for pole in _POLES[end]}
    while closed:
        currents = seen(ports[:, list(closed)])
        crossed = np.diff(np.sign(currents), append=0) != 0
        zeros = (crossed & (steps >= np.array(list(closed.values()))[:, None])).argmax(axis=1)
        zeros[zeros == 0] = _STEPS
        if (zero := zeros.min()) >= _STEPS - 1:
            break
        switched.append(pole := list(closed)[zeros.argmin()])
        waves = np.zeros((len(switched), _STEPS))
        waves[-1] = currents[zeros.argmin()] * (steps > zero)
        cancel(switched, waves)
        closed = {other: max(trip, zero) for other, trip in closed.items() if other != pole}
    spectra = np.einsum("fop,fp->of", measured, inputs)
    return LineWaves(line.frequency_hz, s, spectra.reshape(2, 6, -1))


def _spectra(waves: Floats) -> Complexes:
    return np.fft.rfft(waves * _DAMPING)


def _in_time(spectra: Complexes) -> Floats:
    turns = np.exp(2j * np.pi * np.arange(_STEPS) / STEPS_PER_CYCLE)
    waves: Floats = (spectra[:, :1] * turns).real + np.fft.irfft(spectra[:, 1:]) / _DAMPING
    return waves


def _responses(line: TwoEndedLine, fault: LineFault, s: Complexes) -> tuple[Complexes, Complexes]:
    """How the ports, and the twelve measured channels, answer each port and the sources.

    A port of the fault draws a current, and shows the voltage left over the fault's resistance.
    A pole's port is a voltage in series with it, and shows its current.
    """
    size = 3 * line.towers.circuits
    buses, ends = np.arange(6).reshape(2, 3), 6 + np.arange(6).reshape(2, 3)
    middle = 12 + np.arange(size)
    admittance = np.zeros((len(s), 12 + size, 12 + size), complex)
    injected = np.zeros((len(s), 12 + size, 10), complex)
    injected[:, middle[:3], _FAULT] = -1
    per_unit = (s / (2j * np.pi * line.frequency_hz) * 1j)[:, None, None]
    modes = _Modes(line.towers, s)
    poles: list[Complexes] = []
    for end, (terminal, share) in enumerate(
        zip(line.terminals, (fault.fraction, 1 - fault.fraction), strict=True)
    ):
        bus, inner = buses[end], ends[end]
        outer = np.append(inner, bus)[:size]  # a second circuit joins the buses themselves
        _join(admittance, outer, middle, *modes.two_port(share * line.length_m))
        source = 1 / (terminal.source_ohm.real + terminal.source_ohm.imag * per_unit)
        admittance[:, bus[:, None], bus] += source * (
            np.eye(3) + (1 / terminal.zero_sequence_ratio - 1) / 3
        )
        emf = terminal.emf_pu * line.voltage_kv * 1e3 * np.sqrt(2 / 3) * _POSITIVE
        injected[:, bus, -1] = source[:, 0] * emf
        reactor = terminal.reactor_siemens / (per_unit + 1 / _REACTOR_QUALITY)
        admittance[:, inner, inner] += reactor[:, 0]
        pole = 1 / (_BREAKER_OHM + terminal.series_capacitor_ohm / per_unit)
        poles.append(np.asarray(pole * np.eye(3)))
        _join(admittance, bus, inner, poles[-1], -poles[-1])
        injected[:, bus, _POLES[end]], injected[:, inner, _POLES[end]] = -pole[:, 0], pole[:, 0]

    volts, own = np.linalg.solve(admittance, injected), np.eye(10)
    amps = [poles[e] @ (volts[:, buses[e]] - volts[:, ends[e]] + own[_POLES[e]]) for e in (0, 1)]
    earth_ohm = _UNEARTHED_OHM if fault.earth_ohm is None else fault.earth_ohm
    across = volts[:, middle[:3]] - (fault.ohm * np.eye(3) + earth_ohm) @ own[_FAULT]
    measured = [volts[:, buses[0]], amps[0], volts[:, buses[1]], amps[1]]
    return np.concatenate([across, *amps], axis=1), np.concatenate(measured, axis=1)


class _Modes:
    """The line's travelling waves, at each frequency."""

    def __init__(self, towers: Towers, s: Complexes) -> None:
        series = towers.series_ohm_per_m(s)
        squares, vectors = np.linalg.eig(series @ towers.shunt_siemens_per_m(s))
        self._per_m = np.sqrt(squares)[:, None, :]
        self._to_currents = np.linalg.solve(series, vectors) * self._per_m
        self._from_voltages = np.linalg.inv(vectors)

    def two_port(self, length_m: float) -> tuple[Complexes, Complexes]:
        """The own and the mutual admittance of so long a stretch."""
        passed = np.exp(-self._per_m * length_m)
        coth, csch = (1 + passed**2) / (1 - passed**2), 2 * passed / (1 - passed**2)
        own, mutual = ((self._to_currents * part) @ self._from_voltages for part in (coth, -csch))
        return own, mutual


def _join(
    admittance: Complexes, one: np.ndarray, other: np.ndarray, own: Complexes, mutual: Complexes
) -> None:
    for first, second in ((one, other), (other, one)):
        admittance[:, first[:, None], first] += own
        admittance[:, first[:, None], second] += mutual
