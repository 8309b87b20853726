"""The weighted fit in field conditions: wrong data, bad sensors, and a line fed from both ends."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from bench.emt.event import SimulatedEvent
from bench.feeders import log_uniform, random_feeder
from bench.frontend import FrontEnd
from bench.studies.feeder_troubles import located_with_troubles
from bench.studies.table import StudyTable
from bench.studies.trials.field import (
    fault_between_recorders,
    of_quiet_instant,
    random_event,
    record_in_field,
    rewired,
    simulate_in_field,
)
from bench.studies.trials.location import reports_at_onset
from bench.studies.trials.troubles import TROUBLES
from gateway.offline import reports_on_event
from locator.location.answer import LocatedEvent
from locator.location.engine import EventLocator
from waveform.events import EVENT_KINDS, EventKind, category_of_kind
from waveform.report import Report
from waveform.timebase import ClockQuality, to_ns

Row = tuple[str | float | None, ...]
_KINDS: list[EventKind] = [kind for kind in EVENT_KINDS if kind != "unknown"]
_SIZES = {  # the answer's field, and the event's
    "capacitor_switching": ("kvar", "kvar"),
    "load_switching": ("kw", "kw"),
    "permanent_fault": ("resistance_ohm", "ohm"),
}
_BANDS = (0.0, 0.5, 0.7, 0.9, 0.99, 1.0)
_NOISIER_DB = (40, 30)
_SCORES = ("trials", "right bus %", "claimed %", "bus listed %", "candidates")


class _FieldTrial(NamedTuple):
    event: SimulatedEvent
    locator: EventLocator
    reports: dict[str, Report]
    answer: LocatedEvent
    noisier: list[LocatedEvent]


def run(*, seed: int, quick: bool) -> list[StudyTable]:
    rng = np.random.default_rng(seed)
    trials = [_trial(rng, kind) for _ in range(1 if quick else 80) for kind in _KINDS]
    return [
        _by_kind(trials),
        _calibration(trials),
        _bad_sensors(rng, trials[: 2 if quick else 100]),
        _both_ends(rng, 1 if quick else 100),
        located_with_troubles(rng, TROUBLES[:3] if quick else TROUBLES * 20),
    ]


def _trial(rng: np.random.Generator, kind: EventKind) -> _FieldTrial:
    feeder = random_feeder(rng, int(rng.integers(10, 25)))
    event = random_event(rng, kind, str(rng.integers(2, len(feeder.lines) + 2)), feeder.voltage_kv)
    simulation, locator = simulate_in_field(rng, feeder, event), EventLocator(feeder)
    reports = reports_on_event(record_in_field(rng, simulation, snr_db=60), feeder.voltage_kv)
    # The kind is given, so that these figures do not move with the classifier.
    given = {"kind": kind, "category": category_of_kind(kind), "confidence": 1.0}
    reports = {name: replace(report, **given) for name, report in reports.items()}
    noisier = [
        locator.locate(reports_at_onset(simulation, kind, FrontEnd(snr_db=snr_db), rng))
        for snr_db in _NOISIER_DB
    ]
    return _FieldTrial(event, locator, reports, locator.locate(reports), noisier)


def _scores(pairs: Sequence[tuple[SimulatedEvent, LocatedEvent]]) -> Row:
    each = [
        (
            100 * (answer.bus == event.bus),
            100 * _claimed(answer),
            100 * any(candidate.bus == event.bus for candidate in answer.candidates),
            len(answer.candidates),
        )
        for event, answer in pairs
    ]
    return len(pairs), *np.mean(each, axis=0).tolist()


def _claimed(answer: LocatedEvent) -> float:
    return sum(each.probability for each in answer.candidates if each.bus == answer.bus)


def _by_kind(trials: list[_FieldTrial]) -> StudyTable:
    rows: list[Row] = []
    for kind in _KINDS:
        pairs = [(trial.event, trial.answer) for trial in trials if trial.event.kind == kind]
        phases = float(np.mean([100 * (event.phases == answer.phases) for event, answer in pairs]))
        size = None
        if kind in _SIZES:
            found, true = _SIZES[kind]
            shares = [(getattr(a.size, found) or 0) / getattr(e, true) for e, a in pairs]
            size = 100 * float(np.median(abs(np.array(shares) - 1)))
        rows.append((kind, *_scores(pairs), phases, size))
    note = (
        "Random feeders of 10 to 24 buses and 4 to 35 kV, with a sensor at the head and at each "
        "end: 60 dB, mixed rates, harmonics, off-nominal frequency, lines 5 % and loads 30 % off "
        "their file. The gateways' detectors find the onsets. The size is kvar, kW or ohms."
    )
    columns = ("kind", *_SCORES, "phases %", "median size error %")
    return StudyTable("Events in field conditions", columns, rows, note)


def _calibration(trials: list[_FieldTrial]) -> StudyTable:
    pairs = [(t.event, answer) for t in trials for answer in (t.answer, *t.noisier)]
    rows = [
        (f"{low:.0%} to {high:.0%}", *_scores(within))
        for low, high in pairwise(_BANDS)
        if (within := [pair for pair in pairs if low < _claimed(pair[1]) <= high])
    ]
    note = "The same events at 60, 40 and 30 dB, by the probability that the answer gave its bus."
    return StudyTable("Are the probabilities honest?", ("probability", *_SCORES), rows, note)


def _bad_sensors(rng: np.random.Generator, trials: list[_FieldTrial]) -> StudyTable:
    def mistimed(report: Report, least_s: float, most_s: float) -> Report:
        ahead_s = rng.choice([-1, 1]) * log_uniform(rng, least_s, most_s)
        return replace(report, onset_ns=report.onset_ns + to_ns(ahead_s))

    holdover, lost = ClockQuality("holdover", 100_000), ClockQuality("unsynchronised", 10**12)
    faults: dict[str, Callable[[Report], Report | None]] = {
        "missing": lambda _: None,
        "currents reversed": lambda r: rewired(r, [1, 1, 1, -1, -1, -1]),
        "one current reversed": lambda r: rewired(r, [1, 1, 1, 1, -1, 1]),
        "on the wrong phases": lambda r: rewired(r, np.eye(6)[[1, 2, 0, 4, 5, 3]]),
        "currents twice too large": lambda r: rewired(r, [1, 1, 1, 2, 2, 2]),
        "locked, but 0.1 ms to 3 s off": lambda r: mistimed(r, 1e-4, 3),
        "asked, and sent another instant": lambda r: of_quiet_instant(rng, r),
        "in holdover, within 0.1 ms": lambda r: replace(mistimed(r, 3e-5, 1e-4), clock=holdover),
        "unsynchronised": lambda r: replace(mistimed(r, 1e-3, 3), clock=lost),
    }
    rows: list[Row] = []
    for name, spoil in faults.items():
        for where, place in (("head", 0), ("an end", -1)):
            pairs, noted = [], 0
            for trial in trials:
                sensor, reports = list(trial.reports)[place], dict(trial.reports)
                if report := spoil(reports.pop(sensor)):
                    reports[sensor] = report
                answer = trial.locator.locate(reports)
                pairs.append((trial.event, answer))
                noted += answer.notes != trial.answer.notes
            rows.append((name, where, *_scores(pairs), 100 * noted / len(trials)))
    columns = ("sensor", "at", *_SCORES, "with a new note %")
    return StudyTable("One bad sensor", columns, rows, "The first of the same events, at 60 dB.")


def _both_ends(rng: np.random.Generator, count: int) -> StudyTable:
    rows: list[Row] = []
    for name, filter_orders in (("orders 4 to 8", (4, 6, 8)), ("orders 2 and 3", (2, 3))):
        errors = []
        for _ in range(count):
            feeder, fraction, records = fault_between_recorders(rng, filter_orders)
            found = EventLocator(feeder).locate(reports_on_event(records, feeder.voltage_kv))
            errors.append(100.0 if found.fraction is None else 100 * abs(found.fraction - fraction))
        within = 100 * float(np.mean(np.array(errors) <= 1))
        rows.append((name, count, float(np.median(errors)), max(errors), within))
    note = (
        "Faults of 0.5 to 30 ohm on lines of 3 to 120 km at 33 to 220 kV. Two recorders of 16 to "
        "128 samples a cycle at 55 dB, their clocks up to two minutes apart. Errors are in % of "
        "the line's length."
    )
    columns = ("anti-alias filters", "trials", "median error %", "worst error %", "within 1 %")
    return StudyTable("A line fed from both ends", columns, rows, note)
