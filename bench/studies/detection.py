"""The default detector beside the published similarity index: detection, delay, false alarms."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import median

import numpy as np

from bench.emt.conditions import Conditions, Harmonic
from bench.emt.event import SimulatedEvent
from bench.emt.faults import HighImpedanceFault, IncipientFault, PermanentFault
from bench.emt.switching import CapacitorSwitching, LoadSwitching
from bench.feeders import ieee33
from bench.frontend import FrontEnd
from bench.records import ONSET_NS, record_event
from bench.studies.table import StudyTable
from bench.supply import Supply
from gateway.detection.detector import Detector
from gateway.detection.settings import DetectorSettings
from gateway.offline import RING_S, detect
from gateway.pipeline import Pipeline
from gateway.settings import PipelineSettings
from waveform.files.pairs import difference
from waveform.protocol.findings import SteadySummary
from waveform.signals import Record

_DEFAULT, _SIMILARITY = DetectorSettings(), DetectorSettings(method="similarity")
_KEEN_SIMILARITY = DetectorSettings(method="similarity", similarity_alpha=0.99)
_METHODS = (
    "superimposed, one sensor",
    "similarity, one sensor",
    "similarity, one sensor, alpha 0.99",
    "similarity, two sensors",
)
_FOUND_WITHIN_MS = 1e3 / 60  # one cycle


def run(*, seed: int, quick: bool) -> list[StudyTable]:
    return [_detection(seed, 1 if quick else 40), _false_alarms(seed, 10 if quick else 3_600)]


def _detection(seed: int, trials: int) -> StudyTable:
    rng, feeder = np.random.default_rng(seed), ieee33()
    head, end = feeder.sensors[0].id, feeder.sensors[1].id
    delays_ms: dict[tuple[str, str], list[float]] = defaultdict(list)
    for trial in range(trials):
        for event in _one_of_each_kind(rng):
            conditions = Conditions(
                frequency_hz=rng.uniform(59.9, 60.1), harmonics=(Harmonic(5, 0.02),)
            )
            records = record_event(feeder, event, conditions, FrontEnd(snr_db=60), seed=trial)
            found = (
                _delay_ms(records[head], _DEFAULT),
                _delay_ms(records[head], _SIMILARITY),
                _delay_ms(records[head], _KEEN_SIMILARITY),
                _delay_ms(difference(records[head], records[end]), _SIMILARITY),
            )
            for method, delay_ms in zip(_METHODS, found, strict=True):
                delays_ms[method, event.kind] += [] if delay_ms is None else [delay_ms]

    rows: list[tuple[str | float | None, ...]] = [
        (method, kind, 100 * len(ms) / trials, median(ms) if ms else None, max(ms, default=None))
        for (method, kind), ms in sorted(delays_ms.items(), key=lambda i: _METHODS.index(i[0][0]))
    ]
    return StudyTable(
        "Detection on the IEEE 33-bus feeder",
        ("detector", "event", "found %", "median onset error ms", "worst ms"),
        rows,
        f"{trials} events of each kind at random buses and angles, 60 dB, 256 samples a cycle. "
        "Found means exactly one event, within a cycle of the truth. Errors include the 0.25 ms "
        "of the anti-alias filter. The thesis shows three examples, each computed within 0.3 ms.",
    )


def _one_of_each_kind(rng: np.random.Generator) -> Iterator[SimulatedEvent]:
    def bus() -> str:
        return str(rng.integers(2, 34))

    def phase() -> str:
        return str(rng.choice(list("abc")))

    def near_crest_deg() -> float:
        return float(rng.uniform(-25, 25) + rng.choice([0, 180]))

    yield CapacitorSwitching(bus=bus(), angle_deg=rng.uniform(0, 360), kvar=rng.uniform(300, 900))
    yield LoadSwitching(bus=bus(), angle_deg=rng.uniform(0, 360), kw=rng.uniform(200, 700))
    yield IncipientFault(bus=bus(), phases=phase(), angle_deg=near_crest_deg())
    yield HighImpedanceFault(
        bus=bus(), phases=phase(), angle_deg=near_crest_deg(), ohm=rng.uniform(150, 400)
    )
    yield PermanentFault(
        bus=bus(), phases=phase(), angle_deg=rng.uniform(0, 360), ohm=rng.uniform(0.5, 15)
    )


def _delay_ms(record: Record, settings: DetectorSettings) -> float | None:
    errors_ms = [abs(found.window.onset_ns - ONSET_NS) / 1e6 for found in detect(record, settings)]
    return errors_ms[0] if len(errors_ms) == 1 and errors_ms[0] <= _FOUND_WITHIN_MS else None


def _false_alarms(seed: int, seconds: float) -> StudyTable:
    supply = Supply(seed=seed)
    pipeline = Pipeline(supply.layout, PipelineSettings(voltage_kv=supply.voltage_kv))
    others = [Detector(supply.layout, each, RING_S) for each in (_SIMILARITY, _KEEN_SIMILARITY)]
    findings, counts = [], np.zeros(len(others), int)
    for block in supply.blocks(seconds):
        findings += pipeline.feed(block)
        counts += [len(other.feed(block)) for other in others]
    findings += pipeline.finish()
    counts += [len(other.finish()) for other in others]
    alarms = sum(not isinstance(finding, SteadySummary) for finding in findings)
    return StudyTable(
        f"False alarms in {seconds:,.0f} s of event-free supply",
        ("detector", "alarms"),
        [
            ("the default pipeline: events, sags, oscillations and modes", alarms),
            *zip(_METHODS[1:3], counts.tolist(), strict=True),
        ],
        "The supply has harmonics, flicker, 60 dB of noise, a frequency that wanders by 0.2 Hz "
        "and a load that wanders by 15 %.",
    )
