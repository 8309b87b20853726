"""Routine work: breakers, loads and transfers, motors, capacitors and transformers."""

import numpy as np

from bench.feeders import log_uniform
from bench.training.bay.circuit import CYCLES_BEFORE, Bay
from waveform.arrays import Floats
from waveform.events import Category


def breaker_close(bay: Bay) -> Category:
    """Onto a feeder, an empty line, or a live network that then exchanges power with this one."""
    rng, way = bay.rng, bay.rng.random()
    if way < 0.1:
        _reclose_one_pole(bay)
        return "breaker_close"
    if way < 0.5:  # both sides are live
        bay.has_line_vts = False
        amps = _exchange(bay, log_uniform(rng, 0.001, 0.05))
    elif way < 0.65:
        amps = _charging_current(bay, log_uniform(rng, 3e-4, 0.004))
    else:
        amps = _pick_up(bay, bay.load_pu, rng.uniform(0, 0.9))
        amps *= 1 + rng.uniform(0, 2) * rng.integers(2) * bay.decay(log_uniform(rng, 1, 30))
        amps += inrush_current(bay, bay.load_pu * rng.uniform(0, 0.8) * rng.integers(2))
        amps += _charging_current(bay, bay.load_pu * log_uniform(rng, 0.003, 0.1))
    _energise(bay, amps)
    if bay.chance(0.08):
        bay.open_poles(bay.until_zero(bay.amps, rng.uniform(3, 12)))
    return "breaker_close"


def breaker_open(bay: Bay) -> Category:
    rng, before = bay.rng, bay.amps.copy()
    closed = bay.until_zero(before, 0.0)
    if bay.chance(0.5):  # with three wires, the last two poles carry one current and open together
        first = int(closed.sum(axis=1).argmin())
        bay.amps += (
            np.where(np.arange(3) == first, -1, 0.5)[:, None] * before[first] * ~closed[first]
        )
        closed = bay.until_zero(bay.amps, bay.cycles[closed[first].sum()] + 0.01)
    elif bay.chance(0.3):
        closed = bay.during(_pole_instants(bay), ramp=0.02) < 1
    bay.volts -= rng.uniform(0, 1) * bay.drop(bay.amps * closed - before)
    bay.open_poles(closed)
    # A CT's flux dies away after the current has gone.
    tail = rng.normal(0, 0.03, (3, 1)) * bay.decay(log_uniform(rng, 0.3, 5)) * ~closed
    bay.amps += bay.load_pu * (tail * rng.integers(2) + _stray(bay) * ~closed)
    return "breaker_open"


def load_step(bay: Bay) -> Category:
    rng, way = bay.rng, bay.rng.random()
    if way < 0.3:
        shares = np.full(3, log_uniform(rng, 0.04, 0.85)) * rng.uniform(0.93, 1.07, 3)
        if bay.chance(0.2):
            shares = bay.some_phases(1.0) * rng.uniform(0.03, 0.25)
        bay.draw(-shares[:, None] * bay.amps * ~bay.until_zero(bay.amps, 0.0))
        return "load_switching"
    amps = _pick_up(bay, min(0.06, bay.load_pu * log_uniform(rng, 0.04, 4)), rng.uniform(-0.1, 0.9))
    if way < 0.45:  # on one phase or between two
        size, lag = bay.load_pu * log_uniform(rng, 0.04, 0.5), rng.uniform(0, 0.8)
        ends = rng.permutation([1, -int(rng.integers(2)), 0])
        phasors = ends * (ends @ bay.emf) / abs(ends @ bay.emf) * size * np.exp(-1j * lag)
        amps = bay.switched_on(bay.wave(phasors), np.tan(lag) + 0.01)
    elif way < 0.6:  # a drive or a soft starter
        amps *= bay.during(ramp=log_uniform(rng, 0.3, 8))
    elif way < 0.7:
        amps += inrush_current(bay, abs(amps).max() * rng.uniform(0, 0.4))
    bay.draw(amps)
    return "load_switching"


def single_phase_device(bay: Bay) -> Category:
    """A welder, a rectifier or a burst-fired heater: distorted or restless, and yet no arc."""
    rng, way = bay.rng, bay.rng.integers(3)
    ends = rng.permutation([1, -int(rng.integers(2)), 0])
    supply = (ends @ bay.emf) / abs(ends @ bay.emf) * bay.carrier
    size = 1 + log_uniform(rng, 0.005, 0.15) * bay.wander(log_uniform(rng, 0.5, 8))
    if way == 0:  # behind a transformer's leakage, and perhaps fired late
        lagging = supply * np.exp(-1j * rng.uniform(0.9, 1.35))
        wave = (lagging + rng.uniform(0, 0.35) * lagging**3).real
    elif way == 1:  # a capacitor is charged at each crest
        wave = np.sign(supply.real) * (abs(supply.real) - rng.uniform(0.8, 0.97)).clip(0)
    else:
        wave = supply.real
    if way != 1 and bay.chance(0.6):
        period = rng.integers(2, 24)
        size *= bay.cycles % period < rng.integers(1, period)
    on = bay.during() if bay.chance(0.6) else 1 - bay.during()
    peak = min(0.04, bay.load_pu * log_uniform(rng, 0.02, 0.6))
    bay.draw(np.outer(ends, wave * size * on) * peak / abs(wave).max())
    return "load_switching"


def load_transfer(bay: Bay) -> Category:
    """A loop is closed or opened elsewhere. The current may step in any direction."""
    rng = bay.rng
    amps = _exchange(bay, min(0.05, bay.load_pu * log_uniform(rng, 0.1, 6)))
    if bay.chance(0.35):  # a loop's current ends
        bay.amps += bay.load_current(1, rng.uniform(0, 7)) * min(
            0.05, bay.load_pu * rng.uniform(0.3, 4)
        )
        after = bay.load_current(bay.load_pu, rng.uniform(-0.2, 0.8))
        amps = (after - bay.amps) * ~bay.until_zero(after - bay.amps, 0.0)
    elif bay.chance(0.25):  # and its other switch opens within the window
        amps *= 1 - rng.uniform(0.3, 1) * ~bay.until_zero(amps, rng.uniform(1.5, 11))
    bay.amps += amps
    bay.volts -= rng.uniform(0, 1) * bay.drop(amps)
    return "load_switching"


def motor_start(bay: Bay) -> Category:
    rng = bay.rng
    size, lag = log_uniform(rng, 0.012, 0.16), np.radians(rng.uniform(60, 84))
    bay.amps *= size / bay.load_pu / log_uniform(rng, 0.4, 10)
    steady = bay.wave(size * np.exp(-1j * lag) * bay.emf * rng.uniform(0.98, 1.02, 3))
    amps = _three_wire(bay.switched_on(steady, np.tan(lag) * rng.uniform(0.7, 2.5)))
    run_up = log_uniform(rng, 10, 300)
    if bay.chance(0.5):
        amps *= 0.2 + 0.8 * bay.decay(run_up)
    else:  # the current holds until the rotor is nearly up to speed
        amps *= 0.2 + 0.8 / (1 + (bay.cycles.clip(0) / run_up) ** 6)
    if bay.chance(0.1):
        bay.amps[:] = bay.load_pu * _stray(bay)
    bay.amps += amps
    bay.volts -= rng.uniform(0.5, 1) * bay.drop(amps)
    return "motor_start"


def capacitor(bay: Bay) -> Category:
    size = log_uniform(bay.rng, 0.003, 0.05)
    bay.amps *= size / bay.load_pu / log_uniform(bay.rng, 0.08, 1.5) * bay.chance(0.93)
    bay.draw(_charging_current(bay, size))
    return "capacitor_switching"


def transformer_inrush(bay: Bay) -> Category:
    rng, peak = bay.rng, log_uniform(bay.rng, 0.004, 0.3)
    amps = inrush_current(bay, peak)
    if bay.chance(0.3):  # many transformers, each with a flux of its own
        amps += inrush_current(bay, peak * rng.random())
    if bay.chance(0.4):
        amps += _pick_up(bay, peak * rng.uniform(0, 0.3), rng.uniform(0, 0.8))
    if bay.chance(0.25):  # a relay takes it for a fault
        amps *= bay.until_zero(amps - 0.02 * amps.mean(axis=1, keepdims=True), rng.uniform(2.5, 10))
    if bay.chance(0.4):
        _energise(bay, amps)
    else:
        bay.amps *= peak / bay.load_pu / log_uniform(rng, 0.4, 20)
        bay.amps += amps
        bay.volts -= rng.uniform(0.1, 1) * bay.drop(amps)
    return "inrush"


def inrush_current(bay: Bay, peak: float, start: float = 0.0) -> Floats:
    """Each leg draws current while its flux is past the knee, and its offset then dies away."""
    rng = bay.rng
    flux = bay.wave(-1j * bay.emf * np.exp(1j * np.pi / 6 * rng.integers(2)))
    offsets = rng.uniform(-0.7, 0.7, (3, 1)) - flux[:, [bay.index(start)]]
    offsets *= max(1.0, 0.6 / abs(offsets).max())
    cycles = log_uniform(rng, 2, 80)
    flux = flux + offsets * (0.3 * bay.decay(8 * cycles, start) + 0.7 * bay.decay(cycles, start))
    legs = np.sign(flux) * (abs(flux) - rng.uniform(1.05, 1.3)).clip(0) ** rng.uniform(1, 1.6)
    legs *= bay.during(start, ramp=0.15)
    way = rng.integers(4)
    if way == 0:  # an earthed star
        amps = legs - rng.uniform(0, 0.7) * legs.mean(axis=0)
    elif way == 1:
        amps = _three_wire(legs)
    else:  # a delta
        amps = legs - np.roll(legs, 1, axis=0)
    scaled: Floats = amps * peak / max(abs(amps).max(), 1e-3)
    return scaled


def _three_wire(amps: Floats) -> Floats:
    balanced: Floats = amps - amps.mean(axis=0)
    return balanced


def _pole_instants(bay: Bay) -> Floats:
    return bay.rng.random((3, 1)) * log_uniform(bay.rng, 0.01, 0.4)


def _through_poles(bay: Bay, volts: Floats) -> Floats:
    """The voltage that reaches a star with no earth, as the poles close one after another."""
    closed = bay.during(_pole_instants(bay))
    star = (volts * closed).sum(axis=0) / np.maximum(closed.sum(axis=0), 1)
    across: Floats = closed * (volts - star * bay.chance(0.7))
    return across


def _inductive(bay: Bay, steady: Floats, x_over_r: float) -> Floats:
    """The current that settles to `steady`, once the poles have closed on its circuit."""
    driving = steady + x_over_r * np.gradient(steady, 2 * np.pi * bay.cycles, axis=1)
    return bay.filtered([1], (1, x_over_r), _through_poles(bay, driving))


def _pick_up(bay: Bay, size: float, lag: float) -> Floats:
    return _inductive(bay, bay.load_current(size, lag), log_uniform(bay.rng, 0.1, 8))


def _exchange(bay: Bay, size: float) -> Floats:
    """The current between two live networks, which may swing as their machines settle."""
    rng = bay.rng
    lag = rng.uniform(-np.pi, np.pi) if bay.chance(0.6) else rng.uniform(-0.3, 0.9)
    amps = _inductive(bay, bay.load_current(size, lag), log_uniform(rng, 0.7, 15))
    swing = np.cos(2 * np.pi * bay.cycles / log_uniform(rng, 5, 60)) * bay.decay(rng.uniform(2, 20))
    return np.asarray(amps * (1 + rng.uniform(-0.3, 0.8) * rng.integers(2) * swing))


def _charging_current(bay: Bay, size: float) -> Floats:
    """Into a capacitance, which rings with the source's and the line's inductance."""
    order = min(50.0, (size * log_uniform(bay.rng, 1, 4)) ** -0.5)
    below = 1, 2 * log_uniform(bay.rng, 0.03, 0.35) / order, order**-2
    return bay.filtered((0, size), below, _through_poles(bay, bay.volts))


def _stray(bay: Bay) -> Floats:
    """What an input with no current picks up, per unit of its load."""
    sizes = log_uniform(bay.rng, 1e-4, 0.02) * bay.rng.integers(2) * bay.rng.random(3)
    return bay.wave(sizes * np.exp(1j * bay.rng.uniform(0, 7, 3)))


def _energise(bay: Bay, amps: Floats) -> None:
    """The bay carries nothing until its breaker closes, and then this current."""
    bay.amps = amps + abs(amps[:, bay.index(3) :]).max() * _stray(bay)
    bay.volts -= bay.rng.uniform(0.1, 1) * bay.drop(amps)
    if bay.has_line_vts:
        before = _stray(bay) * bay.rng.uniform(0, 6)
        if bay.chance(0.2):  # it has not been dead for long
            earlier = np.tile(bay.cycles < 0.5 - CYCLES_BEFORE, (3, 1))
            before += bay.rng.uniform(0.1, 0.6) * bay.dead_line(earlier)
        order = log_uniform(bay.rng, 4, 40)
        below = 1, 2 * log_uniform(bay.rng, 0.03, 0.7) / order, order**-2
        step = (bay.volts - before) * bay.during(_pole_instants(bay))
        bay.volts = before + bay.filtered([1], below, step)


def _reclose_one_pole(bay: Bay) -> None:
    phases = bay.some_phases(1.0)
    sound = bay.amps[phases] * (1 - bay.during()) * bay.rng.uniform(0, 0.4)
    bay.amps[~phases] += sound
    bay.amps[phases] = bay.switched_on(bay.amps[phases], log_uniform(bay.rng, 1, 15))
    if bay.has_line_vts:
        induced = bay.wave(bay.emf[phases] * bay.rng.uniform(0, 0.3) * bay.any_direction())
        bay.volts[phases] = np.where(bay.cycles > 0, bay.volts[phases], induced)
