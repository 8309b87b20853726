"""A made-up history of located events, as large as the console's benchmark needs."""

import time

import numpy as np
from msgspec.structs import replace

from bench.feeders import ieee33
from locator.location.answer import Candidate, Detail, EventSize, LocatedEvent, SensorPart
from locator.storage import events
from locator.storage.feeders import describe_feeders
from locator.storage.store import Store
from waveform.events import EventKind, category_of_kind
from waveform.timebase import to_iso, to_ns

BUSY_FEEDER, BUSY_BUS = "feeder-000", "30"
FEEDERS = 200
SPAN_NS = to_ns(730 * 86_400)

_DISTINCT = 10_000  # stored as the locator stores them; the rest are copies, further back in time
_LABELLED_SHARE = 0.002
_SHARES: dict[EventKind, float] = {
    "load_switching": 0.55,
    "capacitor_switching": 0.3,
    "unknown": 0.08,
    "incipient_fault": 0.05,
    "permanent_fault": 0.015,
    "high_impedance_fault": 0.005,
}
_COPIED = (
    "feeder, kind, phases, place, confidence, place_probability, peak_a, sensors, revision,"
    " located_ns, labelled_ns, labelled_by, note, answer, category, category_ns, outcome"
)


def fill(store: Store, count: int) -> None:
    """Two years up to now. Half the events are on one feeder, and half of those at one bus."""
    distinct, now_ns, rng = min(count, _DISTINCT), time.time_ns(), np.random.default_rng(0)
    copies = count // distinct
    period_ns = SPAN_NS // copies
    feeder = ieee33()
    plain = LocatedEvent(
        onset="",
        kind="unknown",
        confidence=0.0,
        phases="",
        sensors=tuple(SensorPart(sensor.id, "used") for sensor in feeder.sensors),
        detail=Detail({str(bus): round(rng.uniform(1, 20), 3) for bus in range(1, 34)}),
    )
    with store.database.writing() as sql:
        describe_feeders(sql, (replace(feeder, name=_feeder(n)) for n in range(FEEDERS)))
        for number in range(1, distinct + 1):
            onset_ns = now_ns - period_ns + period_ns * number // distinct
            outcome = _outcome(number, onset_ns, plain, rng)
            events.save_event(sql, outcome, now_ns)
            if rng.random() < _LABELLED_SHARE:
                label = events.OperatorLabel(outcome.answer.kind, outcome.place)
                events.label_event(sql, number, label, now_ns)
    for copy in range(1, copies):
        with store.database.writing() as sql:
            sql.execute(
                f"INSERT INTO events (id, onset_ns, {_COPIED})"
                f" SELECT id + ?, onset_ns - ?, {_COPIED} FROM events WHERE id <= ?",
                *(copy * distinct, copy * period_ns, distinct),
            )


def _feeder(number: int) -> str:
    return f"feeder-{number:03d}"


def _outcome(
    event_id: int, onset_ns: int, plain: LocatedEvent, rng: np.random.Generator
) -> events.LocationResult:
    feeder = BUSY_FEEDER if rng.random() < 0.5 else _feeder(int(rng.integers(1, FEEDERS)))
    bus = BUSY_BUS if feeder == BUSY_FEEDER and rng.random() < 0.5 else str(rng.integers(2, 34))
    kind = list(_SHARES)[rng.choice(len(_SHARES), p=list(_SHARES.values()))]
    is_fault = kind.endswith("fault")
    peak_a = float(rng.lognormal(6.5 if is_fault else 3.5, 0.8))
    answer = replace(
        plain,
        onset=to_iso(onset_ns),
        kind=kind,
        category=category_of_kind(kind),
        confidence=float(rng.beta(12, 1)),
        phases=("a", "b", "c", "ab")[rng.integers(4)] if is_fault else "abc",
        bus=bus,
        candidates=(Candidate(bus, float(rng.beta(8, 1))),),
        size=EventSize(peak_current_a=peak_a),
    )
    return events.LocationResult(
        event_id, feeder, onset_ns, bus, peak_a, len(plain.sensors), answer
    )
