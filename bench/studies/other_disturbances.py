"""What the gateway's classifier calls disturbances that are no faults.

Some are in the training set, on other feeders. The rest are held out, to show how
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
from bench.training.bay.circuit import Bay
from bench.training.bay.recorder import BayEvent, record_in_bay
from bench.training.rebuild import SURE
from bench.training.simulated import STEPS_PER_CYCLE
from gateway.offline import first_window
from locator.feeder.model import Feeder
from models.classifier import EventClassifier
from waveform.arrays import Floats
from waveform.events import Category, is_fault
from waveform.signals import Record


def other_disturbances(
    feeder: Feeder, classifier: EventClassifier, count: int, rng: np.random.Generator
) -> StudyTable:
    def simulated(event: SimulatedEvent) -> Record:
        conditions = Conditions(load_model="series" if rng.random() < 0.5 else "parallel")
        simulation = simulate(feeder, event, conditions, steps_per_cycle=STEPS_PER_CYCLE)
        return record_sensor(simulation, feeder.sensors[0].id, FrontEnd(snr_db=60), rng)

    def named(records: Iterable[Record]) -> tuple[int, int, int, int, str]:
        answers = [classifier.diagnose(w) for w in map(first_window, records) if w is not None]
        counts = Counter(category for category, _ in answers)
        faults = [confidence for category, confidence in answers if is_fault(category)]
        commonest = ", ".join(f"{name} {times}" for name, times in counts.most_common(2))
        sure = sum(confidence >= SURE for confidence in faults)
        return len(answers), counts["other"], len(faults), sure, commonest

    rows: list[tuple[str | float | None, ...]] = [
        (name, "yes", *named(simulated(event(rng, feeder)) for _ in range(count)))
        for name, event in _IN_TRAINING.items()
    ]
    rows += [
        (name, in_training, *named(record_in_bay(disturbance, rng)[0] for _ in range(count)))
        for in_training, disturbances in (("its like", _LIKE_TRAINING), ("no", _HELD_OUT))
        for name, disturbance in disturbances.items()
    ]
    return StudyTable(
        f"Other disturbances at one sensor, {count} of each",
        ("disturbance", "taught", "detected", "other", "a fault", "surely a fault", "most often"),
        rows,
        "Those that were taught are simulated on this feeder and seen from its head at "
        "60 dB. The others are formulas, at random sample rates and noise. Training has "
        "restless loads and waves of strange periods, which are like a welder and ferroresonance. "
        f"A sure answer has a confidence from {SURE}.",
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


def _six_pulse_rectifier(bay: Bay) -> Category:
    wave = bay.wave(bay.emf * np.exp(-1j * bay.rng.uniform(0.1, 0.7)))
    _switch_on(bay, np.sign(wave) * ((abs(wave) - 0.4) / 0.2).clip(0, 1))
    return "load_switching"


def _half_wave_rectifier(bay: Bay) -> Category:
    _switch_on(bay, bay.some_phases()[:, None] * bay.wave(bay.emf).clip(0))
    return "load_switching"


def _welder(bay: Bay) -> Category:
    """Bursts of a few cycles between two phases."""
    period, pair = bay.rng.uniform(3, 8), bay.rng.permutation([1, -1, 0])
    current = pair @ bay.wave(bay.emf * np.exp(-1j * bay.rng.uniform(0.6, 1.1)))
    _switch_on(bay, np.outer(pair, current * (bay.cycles % period < period / 2)))
    return "other"


def _switch_on(bay: Bay, wave: Floats) -> None:
    size = min(0.03, bay.load_pu * log_uniform(bay.rng, 0.1, 1))
    bay.draw(size * wave * bay.during(ramp=0.1))


def _ferroresonance(bay: Bay) -> Category:
    """The neutral swings at a third or a half of the line frequency, with flattened crests."""
    swing = np.tanh(2 * np.sin(2 * np.pi * bay.cycles / bay.rng.integers(2, 4)))
    bay.volts += bay.rng.uniform(0.3, 1) * swing * bay.during(ramp=bay.rng.uniform(0.5, 3))
    return "other"


def _surge(bay: Bay) -> Category:
    """A lightning impulse with no flashover."""
    rng = bay.rng
    impulse = rng.choice([-1, 1]) * np.outer(
        bay.some_phases(), bay.decay(log_uniform(rng, 0.01, 0.05))
    )
    bay.volts += rng.uniform(0.3, 1.5) * impulse
    bay.amps += rng.uniform(0.3, 3) * bay.load_pu * impulse
    return "other"


_IN_TRAINING: dict[str, Callable[[np.random.Generator, Feeder], SimulatedEvent]] = {
    "upstream sag": _sag,
    "motor start": _motor_start,
    "transformer inrush": _inrush,
    "breaker opening": _breaker_opening,
}
_LIKE_TRAINING: dict[str, BayEvent] = {"welder": _welder, "ferroresonance": _ferroresonance}
_HELD_OUT: dict[str, BayEvent] = {
    "six-pulse rectifier": _six_pulse_rectifier,
    "half-wave rectifier": _half_wave_rectifier,
    "lightning surge": _surge,
}
