"""The classification experiment of Izadi's dissertation (2022), sections 2.9.2 and 2.9.4."""

from collections import defaultdict
from dataclasses import dataclass

import msgspec
import numpy as np

from bench.emt.conditions import Conditions
from bench.emt.event import SimulatedEvent
from bench.emt.faults import HighImpedanceFault, IncipientFault
from bench.emt.simulation import Simulation, simulate
from bench.emt.switching import CapacitorSwitching
from bench.feeders import ieee33
from bench.frontend import FrontEnd
from bench.records import ONSET_NS, record_sensor
from bench.studies.other_disturbances import other_disturbances
from bench.studies.table import StudyTable
from bench.training.imperfections import with_missing_samples
from bench.training.rebuild import confusion_table
from bench.training.sets import report_on
from bench.training.simulated import STEPS_PER_CYCLE, window_at
from gateway.offline import first_window
from models.classifier import EventClassifier
from models.examples import Scores
from models.verdict import final_verdict
from waveform.errors import WavegateError
from waveform.events import EVENT_KINDS, EventKind, EventWindow, Verdict

_EVENTS, _QUICK_EVENTS = 1_002, 12
_OTHERS, _QUICK_OTHERS = 100, 2  # of each disturbance that is no fault
_SENSORS = ("wmu1", "wmu18")


@dataclass(frozen=True)
class _Setting:
    name: str
    thesis_percent: float
    samples_per_cycle: float = 256.0
    snr_db: float = 80.0
    missing: float = 0.0


_SETTINGS = (
    _Setting("256 samples a cycle, 80 dB", 97.2),
    _Setting("32 samples a cycle", 95.8, samples_per_cycle=32.0),
    _Setting("40 dB", 97.2, snr_db=40.0),
    _Setting("15 % of samples missing", 94.4, missing=0.15),
)


def run(*, seed: int, quick: bool) -> list[StudyTable]:
    classifier = EventClassifier.load()
    if classifier.problem:
        raise WavegateError(classifier.problem)
    feeder = ieee33()
    sensors = tuple(sensor for sensor in feeder.sensors if sensor.id in _SENSORS)
    feeder = msgspec.structs.replace(feeder, sensors=sensors)
    rng = np.random.default_rng(seed)
    truths: list[list[EventKind]] = []
    outcomes = defaultdict(list)
    for number in range(_QUICK_EVENTS if quick else _EVENTS):
        event = _random_event(rng, number)
        conditions = Conditions(load_model="series" if number % 2 else "parallel")
        simulation = simulate(feeder, event, conditions, steps_per_cycle=STEPS_PER_CYCLE)
        truths.append([event.kind])
        for setting in _SETTINGS:
            outcomes[setting].append(_trial(simulation, setting, classifier, rng))

    rows: list[tuple[str | float | None, ...]] = []
    finals = []
    for setting in _SETTINGS:
        own, final, detected = zip(*outcomes[setting], strict=True)
        finals.append(Scores(EVENT_KINDS, truths, final))
        shares = (finals[-1].accuracy, Scores(EVENT_KINDS, truths, own).accuracy, np.mean(detected))
        rows.append((setting.name, setting.thesis_percent, *(100 * float(x) for x in shares)))
    return [
        StudyTable(
            f"Classification of {len(truths)} events on the IEEE 33-bus feeder",
            ("setting", "thesis %", "two sensors %", "one sensor %", "detected %"),
            rows,
            "High-impedance faults, capacitor switching and incipient faults in equal numbers, at "
            "any bus, seen from buses 1 and 18. The shipped models were not trained on this "
            "feeder, and choose among more answers. The thesis trained and tested on this feeder, "
            "with 120 events in all. An event that the detector misses is classified from its "
            "true onset. Missing samples are one run in every cycle, taken out after detection; in "
            "service, a gap ends the window.",
        ),
        confusion_table(f"Confusion with two sensors, {_SETTINGS[0].name}", finals[0]),
        other_disturbances(feeder, classifier, _QUICK_OTHERS if quick else _OTHERS, rng),
    ]


def _random_event(rng: np.random.Generator, number: int) -> SimulatedEvent:
    bus, phase = str(rng.integers(2, 34)), "abc"[rng.integers(3)]
    near_crest_deg = rng.uniform(-30, 30) + 180 * int(rng.integers(2))
    if number % 3 == 0:
        return CapacitorSwitching(
            bus=bus, angle_deg=rng.uniform(0, 360), kvar=rng.uniform(200, 1200)
        )
    if number % 3 == 1:
        return HighImpedanceFault(
            bus=bus,
            phases=phase,
            angle_deg=near_crest_deg,
            ohm=rng.uniform(100, 350),
            positive_pu=rng.uniform(0.2, 0.55),
            negative_pu=rng.uniform(0.2, 0.55),
            jitter=0.03,
            seed=number,
        )
    return IncipientFault(
        bus=bus,
        phases=phase,
        angle_deg=near_crest_deg,
        ohm=rng.uniform(0.5, 10),
        arc_v=rng.uniform(300, 1500),
        half_cycles=int(rng.integers(1, 5)),
    )


def _trial(
    simulation: Simulation, setting: _Setting, classifier: EventClassifier, rng: np.random.Generator
) -> tuple[Verdict, Verdict, bool]:
    """The head gateway's verdict, the locator's, and whether either sensor triggered."""
    front_end = FrontEnd(samples_per_cycle=setting.samples_per_cycle, snr_db=setting.snr_db)
    records = [
        record_sensor(simulation, name, front_end, rng, cycles_before=6) for name in _SENSORS
    ]
    detected = [first_window(record) for record in records]
    onset_ns = next((window.onset_ns for window in detected if window), ONSET_NS)
    windows: list[EventWindow] = []
    for record, own in zip(records, detected, strict=True):
        if window := own or window_at(record, onset_ns):
            windows.append(with_missing_samples(window, setting.missing, rng))
    reports = [report_on(window, classifier.diagnose(window)) for window in windows]
    return Verdict(reports[0].kind, reports[0].confidence), final_verdict(reports), any(detected)
