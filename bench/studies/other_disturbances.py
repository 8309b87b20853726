"""What the gateway's classifier calls disturbances that are none of its five kinds.

Some are in the training set as `unknown`, on other feeders. The rest are held out, to show how
well the classifier generalises.
"""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from bench.emt.conditions import Conditions
from bench.emt.event import SimulatedEvent
from bench.emt.simulation import simulate
from bench.emt.switching import BreakerOpening, MotorStart, TransformerInrush, UpstreamSag
from bench.feeders import log_uniform
from bench.frontend import FrontEnd
from bench.records import record_sensor
from bench.studies.table import StudyTable
from bench.training.out_of_class import Disturbance, Waves, random_out_of_class, some_phases
from bench.training.simulated import STEPS_PER_CYCLE
from gateway.offline import first_window
from locator.feeder.model import Feeder
from models.classifier import EventClassifier
from waveform.arrays import Floats
from waveform.events import EVENT_KINDS
from waveform.signals import Record


def other_disturbances(
    feeder: Feeder, classifier: EventClassifier, count: int, rng: np.random.Generator
) -> StudyTable:
    def simulated(event: SimulatedEvent) -> Record:
        conditions = Conditions(load_model="series" if rng.random() < 0.5 else "parallel")
        simulation = simulate(feeder, event, conditions, steps_per_cycle=STEPS_PER_CYCLE)
        return record_sensor(simulation, feeder.sensors[0].id, FrontEnd(snr_db=60), rng)

    def named(records: Iterable[Record]) -> list[int]:
        windows = filter(None, map(first_window, records))
        kinds = Counter(classifier.classify(window).kind for window in windows)
        return [kinds.total(), *(kinds[kind] for kind in EVENT_KINDS)]

    rows: list[tuple[str | float | None, ...]] = [
        (name, "yes", *named(simulated(event(rng, feeder)) for _ in range(count)))
        for name, event in _IN_TRAINING.items()
    ]
    rows += [
        (name, in_training, *named(random_out_of_class(rng, [disturbance]) for _ in range(count)))
        for in_training, disturbances in (("its like", _LIKE_TRAINING), ("no", _HELD_OUT))
        for name, disturbance in disturbances.items()
    ]
    return StudyTable(
        f"Other disturbances at one sensor, {count} of each",
        ("disturbance", "taught", "detected", *EVENT_KINDS),
        rows,
        "Those that were taught as unknown are simulated on this feeder and seen from its head at "
        "60 dB. The others are formulas, at random sample rates and noise. Training has "
        "restless loads and waves of strange periods, which are like a welder and ferroresonance. "
        "A rectifier or a welder is a load, so load_switching is a fair name for it too.",
    )


def _any_bus(rng: np.random.Generator, feeder: Feeder) -> str:
    return feeder.lines[rng.integers(len(feeder.lines))].to_bus


def _sag(rng: np.random.Generator, feeder: Feeder) -> SimulatedEvent:
    return UpstreamSag(
        bus=feeder.lines[0].from_bus,
        phases=str(rng.choice(["a", "bc", "abc"])),
        angle_deg=rng.uniform(0, 360),
        retained_pu=rng.uniform(0.2, 0.9),
        cycles=rng.uniform(3, 20),
        zero_sequence=rng.random() < 0.5,
    )


def _motor_start(rng: np.random.Generator, feeder: Feeder) -> SimulatedEvent:
    return MotorStart(
        bus=_any_bus(rng, feeder),
        angle_deg=rng.uniform(0, 360),
        kw=rng.uniform(100, 600),
        power_factor=rng.uniform(0.15, 0.35),
    )


def _inrush(rng: np.random.Generator, feeder: Feeder) -> SimulatedEvent:
    return TransformerInrush(
        bus=_any_bus(rng, feeder), angle_deg=rng.uniform(0, 360), kva=rng.uniform(300, 3000)
    )


def _breaker_opening(rng: np.random.Generator, feeder: Feeder) -> SimulatedEvent:
    return BreakerOpening(bus=feeder.lines[0].to_bus, angle_deg=rng.uniform(0, 360))


def _draw(waves: Waves, amps: Floats, rng: np.random.Generator) -> None:
    """Add a load's current, and the drop that it causes in an inductive source."""
    slope = np.gradient(amps, 2 * np.pi * waves.cycles, axis=1)
    waves.amps += amps
    waves.volts -= rng.uniform(0.005, 0.03) * (slope + 0.3 * amps)


def _six_pulse_rectifier(waves: Waves, rng: np.random.Generator) -> None:
    wave = np.cos(waves.angles - rng.uniform(0.1, 0.7))
    blocks = np.sign(wave) * ((abs(wave) - 0.4) / 0.2).clip(0, 1)
    _draw(waves, log_uniform(rng, 0.1, 1) * blocks * waves.during(ramp_cycles=0.1), rng)


def _half_wave_rectifier(waves: Waves, rng: np.random.Generator) -> None:
    pulses = some_phases(rng) * np.cos(waves.angles).clip(0)
    _draw(waves, log_uniform(rng, 0.1, 1) * pulses * waves.during(ramp_cycles=0.1), rng)


def _open_conductor(waves: Waves, rng: np.random.Generator) -> None:
    """One phase parts beyond the sensor, and loads between phases lose their share of it."""
    opened = rng.integers(3)
    lost = rng.uniform(0.3, 1) * waves.amps[opened] * waves.during(ramp_cycles=0.1)
    _draw(waves, np.outer(np.where(np.arange(3) == opened, -1, 0.5), lost), rng)


def _welder(waves: Waves, rng: np.random.Generator) -> None:
    """Bursts of a few cycles between two phases."""
    period = rng.uniform(3, 8)
    bursts = waves.during() * (waves.cycles % period < period / 2)
    pair = rng.permutation([1, -1, 0])
    current = pair @ np.cos(waves.angles - rng.uniform(0.6, 1.1)) * bursts
    _draw(waves, log_uniform(rng, 0.1, 1) * np.outer(pair, current), rng)


def _ferroresonance(waves: Waves, rng: np.random.Generator) -> None:
    """The neutral swings at a third or a half of the line frequency, with flattened crests."""
    swing = np.tanh(2 * np.sin(2 * np.pi * waves.cycles / rng.integers(2, 4)))
    waves.volts += rng.uniform(0.3, 1) * swing * waves.during(ramp_cycles=rng.uniform(0.5, 3))


def _surge(waves: Waves, rng: np.random.Generator) -> None:
    """A lightning impulse with no flashover, as the anti-alias filter draws it out."""
    impulse = rng.choice([-1, 1]) * some_phases(rng) * waves.decay(log_uniform(rng, 0.01, 0.05))
    waves.volts += rng.uniform(0.3, 1.5) * impulse
    waves.amps += rng.uniform(0.3, 3) * impulse


_IN_TRAINING: dict[str, Callable[[np.random.Generator, Feeder], SimulatedEvent]] = {
    "upstream sag": _sag,
    "motor start": _motor_start,
    "transformer inrush": _inrush,
    "breaker opening": _breaker_opening,
}
_LIKE_TRAINING: dict[str, Disturbance] = {"welder": _welder, "ferroresonance": _ferroresonance}
_HELD_OUT: dict[str, Disturbance] = {
    "six-pulse rectifier": _six_pulse_rectifier,
    "half-wave rectifier": _half_wave_rectifier,
    "open conductor": _open_conductor,
    "lightning surge": _surge,
}
