"""Random events, and what a sensor should call them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bench.emt.event import SimulatedEvent
from bench.emt.faults import HighImpedanceFault, IncipientFault, PermanentFault
from bench.emt.switching import (
    BreakerOpening,
    CapacitorSwitching,
    LoadSwitching,
    MotorStart,
    TransformerInrush,
    UpstreamSag,
)
from bench.feeders import log_uniform
from bench.training.sites import TrainingSite
from locator.feeder.tree import Tree
from waveform.events import CYCLES_AFTER_ONSET, Category

UNDER_WAY_CYCLES = 6  # how much of a lasting earth fault a record may have missed
_MOST_HALF_CYCLES_FROM_ASIDE = 4  # a longer sag may as well be a fault that a breaker cleared


@dataclass(frozen=True)
class Scenario:
    """An event, and its category as told by a sensor that feeds it and by one that does not."""

    event: SimulatedEvent
    category: Category
    from_aside: Category = "external_disturbance"
    restriking: bool = False  # it goes on and on, so a record may begin in the middle of it


def random_scenario(rng: np.random.Generator, site: TrainingSite) -> Scenario:
    shares = np.array([weights[site.floating] for weights in _SCENARIOS.values()])
    make = list(_SCENARIOS)[rng.choice(len(shares), p=shares / shares.sum())]
    return make(rng, site)


def _phases(rng: np.random.Generator, one: float, two: float = 0.0) -> str:
    count = rng.choice([1, 2, 3], p=[one, two, max(0.0, 1 - one - two)])
    return "".join(sorted(rng.choice(list("abc"), count, replace=False)))


def _near_crest_deg(rng: np.random.Generator) -> float:
    return rng.normal(0, 22) + 180 * int(rng.integers(2))


def _fault_ohm(rng: np.random.Generator, site: TrainingSite) -> float:
    return min(log_uniform(rng, 0.03, 2.2) * site.feeder.voltage_kv, site.load_ohm)


def _pole_delay_deg(rng: np.random.Generator) -> float:
    return rng.uniform(5, 70) if rng.random() < 0.25 else 0.0


def _capacitor(rng: np.random.Generator, site: TrainingSite) -> Scenario:
    event = CapacitorSwitching(
        bus=site.bus,
        phases=_phases(rng, 0.0 if site.floating else 0.12),
        angle_deg=rng.uniform(0, 360),
        kvar=site.load_kw * log_uniform(rng, 0.03, 0.8),
        earthed=not site.floating and rng.random() < 0.7,
        off=rng.random() < 0.1,
        pole_delay_deg=_pole_delay_deg(rng),
    )
    if event.off:
        return Scenario(event, "capacitor_switching")
    return Scenario(event, "capacitor_switching", "capacitor_switching")


def _load(rng: np.random.Generator, site: TrainingSite) -> Scenario:
    phases = _phases(rng, 0.12, 0.12)
    event = LoadSwitching(
        bus=site.bus,
        phases=phases,
        angle_deg=rng.uniform(0, 360),
        kw=site.load_kw * log_uniform(rng, 0.02, 0.6) * (1 if len(phases) == 3 else 1 / 3),
        power_factor=min(1.0, rng.uniform(0.65, 1.03)),
        connection="delta" if len(phases) == 2 else "wye",
        off=rng.random() < 0.2,
        pole_delay_deg=_pole_delay_deg(rng),
    )
    return Scenario(event, "load_switching")


def _arc(rng: np.random.Generator, site: TrainingSite) -> IncipientFault:
    return IncipientFault(
        bus=site.bus,
        phases=_phases(rng, 1.0),
        angle_deg=_near_crest_deg(rng),
        ohm=_fault_ohm(rng, site) * (rng.uniform(1, 6) if site.floating else rng.uniform(0.3, 1)),
        arc_v=site.feeder.voltage_kv * log_uniform(rng, 15, 200),
        time_constant_s=log_uniform(rng, 5e-5, 6e-4),
        half_cycles=0 if site.floating and rng.random() < 0.6 else int(rng.integers(1, 3)),
    )


def _strikes(rng: np.random.Generator, until_cycles: float, half_waves: float) -> tuple[float, ...]:
    """Instants near the crests, about so many half-waves apart."""
    gaps = np.maximum(1, np.rint(half_waves * rng.uniform(0.6, 1.4, 64))) / 2
    instants = gaps.cumsum() + rng.normal(0, 0.04, len(gaps))
    return tuple(instants[instants < until_cycles].tolist())


def _incipient(rng: np.random.Generator, site: TrainingSite) -> Scenario:
    arc, way = _arc(rng, site), rng.random()
    if way < 0.25:
        burst = _strikes(rng, rng.uniform(1, 4), rng.uniform(1, 3))
        if site.recovery_cycles < 3 and rng.random() < 0.5:
            # It comes back, but only after the network has recovered.
            again = max(burst, default=0.0) + int(rng.integers(10, 16)) / 2
            burst += (again, *(again + later for later in _strikes(rng, rng.uniform(1, 4), 1.5)))
        arc = replace(arc, restrikes=burst)
    elif way < (0.4 if site.floating else 0.7):
        arc = replace(arc, half_cycles=int(rng.choice([2, 3, 3, 4, 4, 5, 6, 7, 8])))
    if not site.floating and arc.half_cycles > _MOST_HALF_CYCLES_FROM_ASIDE:
        return Scenario(arc, "incipient_fault")
    return Scenario(arc, "incipient_fault", "incipient_fault")


def _flashover(rng: np.random.Generator, site: TrainingSite) -> Scenario:
    """Between phases, and out again before any breaker could act."""
    event = PermanentFault(
        bus=site.bus,
        phases=_phases(rng, 0.0, 0.8),
        angle_deg=rng.uniform(0, 360),
        ohm=_fault_ohm(rng, site),
        earthed=rng.random() < 0.3,
        cleared_after_cycles=log_uniform(rng, 0.1, 2.2),
    )
    return Scenario(event, "incipient_fault", "incipient_fault")


def _high_impedance(rng: np.random.Generator, site: TrainingSite) -> Scenario:
    threshold_pu = rng.uniform(0.15, 0.62)
    ohm = site.load_ohm * log_uniform(rng, 1.0, 25)
    event = HighImpedanceFault(
        bus=site.bus,
        phases=_phases(rng, 1.0),
        angle_deg=_near_crest_deg(rng) if rng.random() < 0.6 else rng.uniform(0, 360),
        ohm=max(ohm, log_uniform(rng, 200, 3000)) if site.floating else ohm,
        positive_pu=threshold_pu * rng.uniform(0.75, 1.25),
        negative_pu=threshold_pu * rng.uniform(0.75, 1.25),
        jitter=rng.choice([0.0, 0.03, 0.1]),
        seed=int(rng.integers(2**31)),
    )
    return Scenario(event, "high_impedance_fault")


def _permanent(rng: np.random.Generator, site: TrainingSite) -> Scenario:
    phases, way = _phases(rng, 0.55, 0.3), rng.random()
    displaces = site.floating and len(phases) == 1
    event = PermanentFault(
        bus=site.bus,
        phases=phases,
        angle_deg=_near_crest_deg(rng) if displaces else rng.uniform(0, 360),
        ohm=_fault_ohm(rng, site) * (log_uniform(rng, 1, 15) if displaces else 1),
        earthed=rng.random() < 0.5,
    )
    if way < 0.25 and site.bus != "1" and not displaces:
        breaker = rng.choice(list(Tree(site.feeder).towards_source(site.bus))[:-1])
        event = replace(event, cleared_after_cycles=rng.uniform(1.5, 10), breaker_bus=str(breaker))
    elif way < 0.35 and not displaces:
        event = replace(event, cleared_after_cycles=rng.uniform(4.5, 11))
    elif way > 0.65 and len(phases) > 1:  # so feeble that it might be taken for a load
        event = replace(event, ohm=site.load_ohm * log_uniform(rng, 0.15, 0.55))
    return (
        Scenario(event, "earth_fault", "earth_fault")
        if displaces
        else Scenario(event, "short_circuit")
    )


def _arcing_permanent(rng: np.random.Generator, site: TrainingSite) -> Scenario:
    arc, end = _arc(rng, site), CYCLES_AFTER_ONSET + UNDER_WAY_CYCLES + 2
    if not site.floating or rng.random() < 0.15:
        arc = replace(arc, half_cycles=2 * end)
        if site.floating:
            return Scenario(arc, "earth_fault", "earth_fault")
        return Scenario(arc, "short_circuit")
    most_half_waves = float(np.clip(2 * site.recovery_cycles, 3, 10))  # too soon for recovery
    arc = replace(arc, restrikes=_strikes(rng, end, log_uniform(rng, 1, most_half_waves)))
    return Scenario(arc, "earth_fault", "earth_fault", restriking=True)


def _motor(rng: np.random.Generator, site: TrainingSite) -> Scenario:
    power_factor = rng.uniform(0.12, 0.38)
    kw = site.load_kw * log_uniform(rng, 0.1, 2.0) * power_factor
    angle_deg = rng.uniform(0, 360)
    event = MotorStart(bus=site.bus, angle_deg=angle_deg, kw=kw, power_factor=power_factor)
    return Scenario(event, "motor_start")


def _inrush(rng: np.random.Generator, site: TrainingSite) -> Scenario:
    first, second = rng.uniform(-0.7, 0.7, 2)
    event = TransformerInrush(
        bus=site.bus,
        phases=_phases(rng, 0.2),
        angle_deg=90 + _near_crest_deg(rng),
        kva=site.load_kw * log_uniform(rng, 0.05, 1.5),
        knee_pu=rng.uniform(1.1, 1.3),
        saturated_pu=rng.uniform(0.1, 0.4),
        residual_pu=(first, second, -(first + second) / 2),
    )
    return Scenario(event, "inrush")


def _breaker(rng: np.random.Generator, site: TrainingSite) -> Scenario:
    """To a sensor that keeps most of its current, this is load going off."""
    bus = "2" if site.bus == "1" or rng.random() < 0.5 else site.bus
    return Scenario(BreakerOpening(bus=bus, angle_deg=rng.uniform(0, 360)), "load_switching")


def _sag(rng: np.random.Generator, site: TrainingSite) -> Scenario:
    event = UpstreamSag(
        bus=site.bus,
        phases=_phases(rng, 0.35, 0.35),
        angle_deg=rng.uniform(0, 360),
        retained_pu=rng.uniform(0.1, 0.95) if rng.random() < 0.9 else rng.uniform(1.05, 1.4),
        jump_deg=rng.normal(0, 10) * rng.integers(2),
        cycles=log_uniform(rng, 3, 25),
        zero_sequence=not site.floating and rng.random() < 0.5,
    )
    return Scenario(event, "external_disturbance")


# How often each scenario is drawn, on a solidly earthed network and on another.
_SCENARIOS: dict[Callable[[np.random.Generator, TrainingSite], Scenario], tuple[float, float]] = {
    _capacitor: (16, 10),
    _load: (17, 10),
    _incipient: (15, 24),
    _flashover: (2.5, 7),
    _high_impedance: (18, 9),
    _permanent: (19, 20),
    _arcing_permanent: (2, 14),
    _motor: (3.5, 3),
    _inrush: (2.5, 2),
    _breaker: (2.5, 2),
    _sag: (3, 4),
}
