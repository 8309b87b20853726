"""Faults in front of a bay: short circuits, arcs, earth faults and broken conductors."""

from dataclasses import dataclass

import numpy as np

from bench.feeders import log_uniform
from bench.training.bay.circuit import CYCLES_BEFORE, Bay
from bench.training.bay.switching import inrush_current
from waveform.arrays import Booleans, Complexes, Floats
from waveform.events import CYCLES_AFTER_ONSET, Category

_NOT_EARTHED_PU = 1e5
_LONG_AGO = -CYCLES_BEFORE + 0.1  # before any window begins


@dataclass(frozen=True)
class FaultLoop:
    """The line up to a fault and the fault's own resistance, per unit of the source's impedance."""

    line_z: complex
    fault_z: complex
    arc_pu: float

    @classmethod
    def on_feeder(cls, bay: Bay) -> "FaultLoop":
        rng = bay.rng
        # It draws at least about twice the load.
        reach = log_uniform(rng, 0.03, min(14.0, 0.3 / bay.load_pu))
        line_z = reach * np.exp(1j * rng.uniform(0.5, 1.3))
        return cls(
            line_z, log_uniform(rng, 0.02, 1) * (1 + reach) / 2, log_uniform(rng, 0.003, 0.15)
        )

    @classmethod
    def on_transmission_line(cls, bay: Bay) -> "FaultLoop":
        """The far end feeds the fault too, which turns and magnifies its resistance."""
        rng = bay.rng
        line_z = log_uniform(rng, 0.03, 8) * np.exp(1j * rng.uniform(1.2, 1.5))
        fault_z = log_uniform(rng, 0.005, 1.5) * np.exp(1j * rng.normal(0, 0.2))
        return cls(line_z, fault_z, log_uniform(rng, 0.001, 0.03))

    def phasors(self, bay: Bay, phases: Booleans, earthed: bool) -> Complexes:
        own = bay.source_z + self.line_z + self.fault_z
        mutual = ((bay.zero_sequence_ratio - 1) * bay.source_z + 2 * self.line_z) / 3
        mutual += 0 if earthed or phases.sum() == 1 else _NOT_EARTHED_PU
        phasors = np.zeros(3, complex)
        phasors[phases] = np.linalg.solve(own * np.eye(phases.sum()) + mutual, bay.emf[phases])
        return phasors

    def current(self, bay: Bay, phasors: Complexes, start: float) -> Floats:
        loop = bay.source_z + self.line_z + abs(self.fault_z)
        amps = bay.switched_on(bay.wave(phasors), loop.imag / loop.real, start)
        arc = self.arc_pu * np.sign(amps) * (1 + 0.2 * bay.wander(1.0))
        return amps - bay.filtered([abs(loop) * abs(phasors).max()], (loop.real, loop.imag), arc)


def feeder_short_circuit(bay: Bay) -> Category:
    rng, phases = bay.rng, bay.some_phases(0.45, 0.33)
    amps = _evolving(bay, FaultLoop.on_feeder(bay), phases)
    way = rng.random()
    if way < 0.3:
        _carry(bay, amps)
    elif way < 0.6:
        _trip(bay, amps, rng.uniform(1.5, 12), phases if bay.chance(0.15) else None)
    elif way < 0.8:  # a recloser or a breaker further out
        end = rng.uniform(4.5 if phases.sum() == 1 else 2.5, 11.5)
        _clear(bay, amps, end, np.full(3, rng.uniform(0, 0.8) * rng.integers(2)))
    else:
        _clear(bay, amps, log_uniform(rng, 0.4, 9), phases * log_uniform(rng, 0.06, 0.8))  # a fuse
    return "short_circuit"


def line_short_circuit(bay: Bay) -> Category:
    """On a transmission line, or beyond either of its ends."""
    rng, phases = bay.rng, bay.some_phases(0.6, 0.22)
    amps = _evolving(bay, FaultLoop.on_transmission_line(bay), phases)
    end = rng.uniform(2.2, 6) if bay.chance(0.65) else rng.uniform(6, 16)
    if bay.chance(0.3):  # the far end opens first
        amps *= 1 + rng.uniform(-0.3, 0.4) * bay.during(rng.uniform(2, end), ramp=0.3)
    flowing = bay.until_zero(amps, end)
    bay.impose(-bay.drop(amps * flowing))
    # The two ends share each sequence differently, so sound phases carry some of it too.
    zero = amps.mean(axis=0)
    if bay.chance(0.1) and abs(zero).max() > 0.1 * abs(amps).max():  # an earthed transformer alone
        amps = zero + rng.uniform(0, 0.2) * (amps - zero)
    else:
        amps = amps + rng.uniform(-0.6, 0.5) * rng.integers(2) * zero * flowing.all(axis=0)
    share = 1.0 if bay.chance(0.55) else rng.choice([-1, 1]) * log_uniform(rng, 0.1, 1)
    bay.amps *= min(1.0, 0.5 * abs(share * amps).max() / abs(bay.amps).max())
    bay.amps += share * amps * np.where(phases[:, None], flowing, flowing[phases].any(axis=0))
    if share == 1 and bay.chance(0.8):
        single_pole = phases.sum() == 1 and bay.chance(0.5)
        sound = True if single_pole else bay.until_zero(bay.amps, end)
        bay.has_line_vts = bay.chance(0.75)
        bay.open_poles(np.where(phases[:, None], flowing, sound))
    else:  # the power finds another way round the line that has tripped
        bay.amps += bay.load_current(bay.load_pu * rng.random(), rng.uniform(0, 7)) * (
            bay.during(end, ramp=0.4) * min(1.0, 0.3 * abs(share * amps).max() / bay.load_pu)
        )
    return "short_circuit"


def close_onto_fault(bay: Bay) -> Category:
    loop = FaultLoop.on_feeder(bay) if bay.chance(0.5) else FaultLoop.on_transmission_line(bay)
    bay.amps *= bay.during()
    amps = loop.current(bay, loop.phasors(bay, bay.some_phases(0.45), bay.chance(0.5)), 0.0)
    _trip(bay, amps, bay.rng.uniform(2, 14), None)
    if bay.has_line_vts:
        bay.volts *= bay.during()
    return "short_circuit"


def standing_short_circuit(bay: Bay) -> Category:
    """The record begins amid a fault between phases or to earth, and shows only its end."""
    loop = FaultLoop(log_uniform(bay.rng, 0.05, 2) * np.exp(1.2j), 0.05, 0.0)
    amps = bay.wave(loop.phasors(bay, bay.some_phases(0.6, 0.4), bay.chance(0.5)))
    flowing = bay.until_zero(amps, 0.0)
    bay.draw(amps * flowing)
    if bay.chance(0.6):
        bay.open_poles(bay.until_zero(bay.amps, 0.0) | flowing)
    return "short_circuit"


def self_clearing_arc(bay: Bay) -> Category:
    rng, phases = bay.rng, bay.some_phases(0.88, 0.12)
    loop = FaultLoop.on_feeder(bay)
    loop = FaultLoop(loop.line_z, loop.fault_z + rng.uniform(0.1, 1), log_uniform(rng, 0.03, 0.25))
    phasors = loop.phasors(bay, phases, earthed=False)
    start = bay.near_crest(int(phases.argmax()))
    amps = np.zeros_like(bay.amps)
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        half_cycles = rng.choice([1, 1, 1, 2, 2, 3, 4, 5, 6][: 9 if phases.sum() == 1 else 6])
        burst = loop.current(bay, phasors, start)
        amps += burst * bay.until_zero(burst, start + half_cycles / 2 - 0.38)
        start += (half_cycles + rng.integers(2, 12)) / 2
    _carry(bay, amps)
    if bay.chance(0.2):  # the sag makes contactors and drives drop out
        bay.amps *= 1 - rng.uniform(0, 0.25) * bay.during(rng.uniform(0.5, 3), ramp=1.0)
    return "incipient_fault"


def high_impedance_fault(bay: Bay) -> Category:
    """An arc that conducts beyond a threshold, builds up, flickers and pauses."""
    rng, phases = bay.rng, bay.some_phases(1.0)
    volts = bay.wave(bay.emf[phases] * np.exp(-1j * rng.uniform(0, 0.3)))
    threshold = rng.uniform(0.15, 0.7) * (1 + rng.uniform(0, 0.15) * bay.wander(0.5))
    threshold = (threshold * (1 + rng.uniform(-0.3, 0.3) * np.sign(volts))).clip(0.05, 0.9)
    amps = np.sign(volts) * (abs(volts) - threshold).clip(0) ** rng.uniform(1, 1.5)
    size = np.exp(log_uniform(rng, 0.02, 0.4) * bay.wander(log_uniform(rng, 0.5, 4)))
    size *= 1 - rng.uniform(0, 0.9) * rng.integers(2) * bay.decay(log_uniform(rng, 2, 30))
    if bay.chance(0.3):
        size *= (bay.wander(rng.uniform(1, 4)) > -0.6) | (bay.cycles < 3)
    size *= np.maximum(bay.during(ramp=0.05), bay.chance(0.2) * rng.uniform(0.1, 0.6))
    peak = min(0.04, bay.load_pu * log_uniform(rng, 0.03, 1.5))
    bay.draw(phases[:, None] * amps * size * peak / abs(amps).max())
    return "high_impedance_fault"


def open_conductor(bay: Bay) -> Category:
    rng, phases = bay.rng, bay.some_phases(1.0)
    parted = ~bay.until_zero(bay.amps, 0.0)[phases] if bay.chance(0.6) else bay.during(ramp=0.1)
    # With three wires, what one phase loses is missing from the other two as well.
    three_wire = rng.choice([0.0, 1.0, 1.0, rng.random()])
    shares = np.where(phases, -1, three_wire / 2)[:, None]
    beyond_sensor = bay.chance(0.8)
    lost = rng.uniform(0.4, 1) if beyond_sensor and bay.chance(0.6) else rng.uniform(0.92, 1)
    change = lost * shares * bay.amps[phases] * parted
    # Motors that are left on two phases draw more from them.
    more = rng.uniform(0, 0.8) * rng.integers(2) * (1 - bay.decay(log_uniform(rng, 0.1, 5)))
    bay.draw(change + more * parted * ~phases[:, None] * (bay.amps + change))
    if not beyond_sensor:
        bay.volts[phases] *= 1 - rng.uniform(0.5, 1.5) * parted
    elif three_wire == 1 and bay.chance(0.4):  # the capacitances to earth are now unequal
        bay.volts += log_uniform(rng, 0.01, 0.3) * bay.volts[phases] * parted
    return "open_conductor"


def earth_fault(bay: Bay) -> Category:
    """Where the neutral is isolated or has a coil: lasting, restriking, brief or ending."""
    rng, phase = bay.rng, int(bay.rng.integers(3))
    start, way, end = bay.near_crest(phase), rng.random(), CYCLES_AFTER_ONSET + 2.0
    if way < 0.3:
        _displace_neutral(bay, phase, [(start, np.inf if bay.chance(0.8) else rng.uniform(5, 12))])
    elif way < 0.45:
        _displace_neutral(bay, phase, [(_LONG_AGO, rng.uniform(0, 0.3))])
    elif way < 0.7:
        first = start - bay.chance(0.4) * (CYCLES_BEFORE - 1)
        _displace_neutral(bay, phase, _strikes(bay, first, end, log_uniform(rng, 1, 9)))
    else:
        strikes = _strikes(bay, start, rng.uniform(0, 3.5), rng.uniform(1, 3))
        if bay.chance(0.3):
            strikes = [(start, start + rng.uniform(0.3, 3.3))]
        _displace_neutral(bay, phase, strikes, bolted=True)
        return "incipient_fault"
    return "earth_fault"


def _evolving(bay: Bay, loop: FaultLoop, phases: Booleans) -> Floats:
    """A fault's current. One in five spreads to more phases, which are then marked in `phases`."""
    phasors = loop.phasors(bay, phases, bay.chance(0.5))
    amps = loop.current(bay, phasors, 0.0)
    if bay.chance(0.2) and not phases.all():
        phases |= bay.some_phases()
        later = loop.phasors(bay, phases, earthed=True) - phasors
        amps += loop.current(bay, later, log_uniform(bay.rng, 0.2, 2.2 + 5 * bay.chance(0.5)))
    if bay.chance(0.1):  # through a tree or a pole, which chars
        amps *= 1 - bay.rng.uniform(0.4, 0.95) * bay.decay(bay.rng.uniform(0.3, 3))
    return amps


def _carry(bay: Bay, amps: Floats) -> None:
    bay.impose(-bay.drop(amps))
    bay.amps += amps


def _trip(bay: Bay, amps: Floats, instant: float, poles: Booleans | None) -> None:
    closed = bay.until_zero(bay.amps + amps, instant)
    if poles is not None:
        closed[~poles] = True
    _carry(bay, amps * closed * bay.until_zero(amps, instant + 0.5))
    bay.open_poles(closed)


def _clear(bay: Bay, amps: Floats, instant: float, load_lost: Floats) -> None:
    amps = amps * bay.until_zero(amps, instant)
    bay.lose_load(load_lost, instant)
    _carry(bay, amps)
    if bay.chance(0.2):  # the voltage's return saturates transformers
        bay.draw(inrush_current(bay, bay.load_pu * bay.rng.uniform(0.2, 2), instant + 0.5))


def _strikes(bay: Bay, first: float, until: float, half_waves: float) -> list[tuple[float, float]]:
    """Strikes near the crests, about so many half-waves apart, and when each goes out."""
    gaps = np.maximum(1, np.rint(half_waves * bay.rng.uniform(0.6, 1.4, 48))) / 2
    later = first + gaps.cumsum() + bay.rng.normal(0, 0.03, len(gaps))
    burns = log_uniform(bay.rng, 0.03, 0.45) if bay.chance(0.6) else gaps.min() * 0.7
    return [(start, start + burns) for start in (first, *later[later < until].tolist())]


def _displace_neutral(
    bay: Bay, phase: int, strikes: list[tuple[float, float]], *, bolted: bool = False
) -> None:
    rng = bay.rng
    # A resistance in the fault makes the displacement smaller, later and slower.
    turn = rng.normal(0, 0.15) if bolted or bay.chance(0.6) else rng.uniform(-1.0, 1.35)
    forced = -bay.emf[phase] * np.cos(turn) * np.exp(-1j * turn) * rng.uniform(0.8, 1) * bay.carrier
    forced *= 1 - abs(turn) * rng.uniform(0, 0.3) * abs(bay.wander(rng.uniform(0.5, 4)))
    settling = 0.01 + turn**2 * rng.uniform(0.1, 1.5) * (not bolted)
    # Left alone, the neutral swings near the line frequency with a coil, and slowly without.
    free_order = (
        rng.uniform(0.85, 1.15) if bay.chance(0.6) else rng.choice([0, rng.uniform(0, 0.5)])
    )
    free = 2j * np.pi * free_order - 1 / log_uniform(rng, 0.4, 6)
    ring = 2j * np.pi * log_uniform(rng, 5, 40) - 1 / log_uniform(rng, 0.02, 0.25)
    neutral, ringing = np.zeros_like(forced), np.zeros_like(bay.cycles)
    for start, end in strikes:
        on, off = bay.index(start), bay.index(end)
        since = bay.cycles[on:] - bay.cycles[on]
        step = neutral[on] - forced[on]
        neutral[on:] = forced[on:] + step * np.exp(since * (2j * np.pi - 1 / settling))
        neutral[off:] = neutral[off] * np.exp(free * since[: len(bay.cycles) - off])
        ringing[on:] += step.real * np.exp(ring * since).real * 0.02 / (0.01 + settling)
    mode = np.where(np.arange(3) == phase, 1, -0.5)[:, None]
    bay.volts += neutral.real + rng.uniform(0, 0.6) * mode * ringing
    slope = np.gradient(neutral.real, 2 * np.pi * bay.cycles)
    bay.amps += bay.load_pu * (log_uniform(rng, 0.002, 0.08) * slope)
    bay.amps += bay.load_pu * log_uniform(rng, 0.1, 4) * mode * ringing
    if bay.chance(0.6):  # on the faulted feeder, the others' charging current comes back
        returning = rng.uniform(-0.2, 1) * slope + rng.uniform(0, 0.5) * neutral.real
        bay.amps[phase] -= bay.load_pu * log_uniform(rng, 0.02, 0.5) * returning
