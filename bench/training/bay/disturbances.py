"""What comes from upstream, and what has no category: oscillations, odd loads, failing inputs."""

import numpy as np

from bench.feeders import log_uniform
from bench.training.bay.circuit import CYCLES_BEFORE, ROTATION, Bay
from bench.training.bay.switching import inrush_current
from waveform.arrays import Complexes, Floats
from waveform.events import Category


def upstream_sag(bay: Bay) -> Category:
    rng = bay.rng
    end = log_uniform(rng, 2.8, 30)
    volts = bay.wave(_sag_phasors(bay))
    volts *= bay.during(ramp=log_uniform(rng, 0.005, 0.3))
    if bay.chance(0.15):  # the fault spreads, or one end of its line opens
        volts += (bay.wave(_sag_phasors(bay)) - volts) * bay.during(rng.uniform(1, end), ramp=0.1)
    volts *= (
        bay.until_zero(np.gradient(volts, axis=1), end) if bay.chance(0.5) else bay.during(0, end)
    )
    if bay.chance(0.3):  # motors hold the voltage up at first, and down afterwards
        volts *= 1 - rng.uniform(0, 0.3) * bay.decay(rng.uniform(1, 4))
        volts -= rng.uniform(0, 0.1) * bay.volts * bay.decay(rng.uniform(2, 12), end)
    _supply_changes(bay, volts)
    if bay.chance(0.2):
        bay.draw(inrush_current(bay, bay.load_pu * rng.uniform(0.2, 3), end))
    if bay.chance(0.2):
        bay.lose_load(np.full(3, rng.uniform(0, 0.6)), rng.uniform(1, end))
    if bay.chance(0.12):
        _lose_supply(bay, end)
    return "external_disturbance"


def sag_ends(bay: Bay) -> Category:
    """The window's steady wave is the sag, and motors recover as the voltage returns."""
    ramp = log_uniform(bay.rng, 0.01, 0.5)
    volts = 0.8 * bay.wave(_sag_phasors(bay))
    _supply_changes(bay, volts * bay.during(-CYCLES_BEFORE, ramp, ramp))
    recovery = bay.switched_on(bay.wave(bay.emf * np.exp(-1j * bay.rng.uniform(0.5, 1.3))), 3)
    size = bay.load_pu * bay.rng.uniform(0, 3) * abs(volts).max()
    bay.amps += size * recovery * bay.decay(log_uniform(bay.rng, 2, 20))
    return "external_disturbance"


def supply_lost(bay: Bay) -> Category:
    _lose_supply(bay, 0.0)
    return "external_disturbance"


def system_step(bay: Bay) -> Category:
    """The whole system steps in angle, in frequency, or by a tap."""
    rng = bay.rng
    change = [
        np.exp(1j * rng.normal(0, 0.15) * bay.during()),
        np.exp(1j * rng.normal(0, 0.05) * bay.cycles.clip(0)),
        1 + rng.choice([-1, 1]) * rng.uniform(0.006, 0.06) * bay.during(),
    ][rng.integers(3)]
    _supply_changes(bay, np.outer(bay.emf, bay.carrier * (change - 1)).real)
    return "external_disturbance"


def oscillation(bay: Bay) -> Category:
    """A tone sets in: below the fundamental, between harmonics, or on one."""
    rng = bay.rng
    order = rng.uniform(0.1, 1.85) if bay.chance(0.6) else float(rng.choice([2, 3, 5, 7]))
    tone = np.outer(ROTATION ** rng.choice([-1, 1]), np.exp(2j * np.pi * order * bay.cycles))
    wave = (tone * bay.any_direction()).real * bay.during(ramp=log_uniform(rng, 0.01, 8))
    bay.amps += bay.load_pu * log_uniform(rng, 0.02, 0.5) * wave
    bay.volts += log_uniform(rng, 0.001, 0.08) * wave
    return "other"


def failing_input(bay: Bay) -> Category:
    """A VT's fuse blows, or one input takes an offset, a spike or interference."""
    rng, way = bay.rng, bay.rng.integers(4)
    rows = bay.volts if way == 0 or bay.chance(0.5) else bay.amps
    row = rows[rng.integers(3)]
    size = log_uniform(rng, 0.05, 2) * abs(row).max()
    if way == 0:
        row *= 1 - bay.during()
    elif way == 1:
        row += size * bay.during()
    elif way == 2:
        row[bay.index(0)] += 3 * size
    else:
        row += rng.normal(0, size / 3, row.shape) * bay.during(0, log_uniform(rng, 1, 20))
    return "other"


def arbitrary_wave(bay: Bay) -> Category:
    """A lasting wave of any shape and any period but the line's, on any of the channels."""
    rng = bay.rng
    order = log_uniform(rng, 0.12, 0.75) if bay.chance(0.6) else log_uniform(rng, 1.3, 8)
    shifts = 2 * np.pi / 3 * np.arange(3)[:, None] * rng.choice([0, 0, 1, -1])
    angles = 2 * np.pi * order * bay.cycles + shifts + rng.uniform(0, 7)
    wave = sum(rng.normal(0, 0.3) * np.cos(n * angles + rng.uniform(0, 7)) for n in (2, 3, 5))
    wave = (np.cos(angles) + rng.random() * wave) * bay.during(ramp=log_uniform(rng, 0.02, 4))
    wave *= np.maximum(bay.some_phases(), rng.integers(2))[:, None]
    in_volts, in_amps = [(1, 0), (1, 1), (0, 1)][rng.integers(3)]
    bay.volts += in_volts * log_uniform(rng, 0.03, 1) * wave
    bay.amps += in_amps * log_uniform(rng, 0.03, 1) * bay.load_pu * wave
    return "other"


def restless_load(bay: Bay) -> Category:
    """A current that comes and goes, between phases and little larger than the load."""
    rng = bay.rng
    swing = log_uniform(rng, 0.5, 20) * bay.wander(log_uniform(rng, 0.7, 3))
    envelope = np.maximum(swing.clip(0, 1), bay.during(0, 1.2, 0.1)) * bay.during()
    ends = rng.permutation([1, -1, 0])
    phasors = bay.emf if bay.chance(0.4) else ends * (ends @ bay.emf) / np.sqrt(3)
    wave = bay.distorted(phasors * np.exp(-1j * rng.uniform(0, 1.3)), rng.uniform(0, 0.3))
    bay.draw(min(0.04, bay.load_pu * log_uniform(rng, 0.05, 1.5)) * wave * envelope)
    return "other"


def _sag_phasors(bay: Bay) -> Complexes:
    """The change that a fault upstream makes: Bollen's types A to G, or now and then a swell."""
    rng, phases = bay.rng, bay.some_phases(0.4, 0.35)
    retained = 1 - log_uniform(rng, 0.04, 1) if bay.chance(0.5) else rng.uniform(0.05, 0.9)
    retained = retained if bay.chance(0.92) else rng.uniform(1.05, 1.4)
    jump = rng.normal(0, 0.3) * rng.integers(2) * min(1.0, 2 * abs(1 - retained))
    change = (retained * np.exp(1j * jump) - 1) * bay.emf * phases
    if phases.sum() == 2 and bay.chance(0.6):
        change[phases] -= change[phases].mean()
    elif bay.chance(0.55):  # a transformer stops the zero sequence
        change = (change - change.mean()) * (rng.choice([1, 1.5]) if phases.sum() == 1 else 1)
    return np.asarray(change)


def _supply_changes(bay: Bay, volts: Floats) -> None:
    if bay.chance(0.4):
        order = log_uniform(bay.rng, 5, 30)
        volts = bay.filtered(
            [1], (1, 2 * log_uniform(bay.rng, 0.05, 0.7) / order, order**-2), volts
        )
    if bay.chance(0.75):
        bay.impose(volts)
        return
    # As a test set plays it: the current follows the voltage's size at once, or not at all.
    quadrature = np.gradient(volts, 2 * np.pi * bay.cycles, axis=1)
    admittances = 2 * (bay.amps / bay.carrier).mean(axis=1, keepdims=True) / bay.emf[:, None]
    follows = bay.rng.choice([0.0, 1.0, 1.0, bay.rng.uniform(-1, 1)])
    bay.amps += follows * (admittances.real * volts + admittances.imag * quadrature)
    bay.volts += volts


def _lose_supply(bay: Bay, instant: float) -> None:
    """A breaker upstream opens. The feeder's current dies with the voltage, and not before it."""
    live = np.tile(bay.cycles < instant, (3, 1))
    bay.volts = np.where(live, bay.volts, bay.dead_line(live))
    exchange = bay.load_pu * bay.rng.choice([-1, 1]) * bay.rng.uniform(0.3, 1)
    bay.amps = np.where(live, bay.amps, exchange * bay.volts)
