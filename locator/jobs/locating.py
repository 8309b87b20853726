"""Locates the events that are due. One that cannot be located is stored without a place."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from locator.ingest.sequences import is_reclose_awaited, may_be_a_step
from locator.jobs.engines import EngineCache
from locator.location.answer import LocatedEvent
from locator.location.description import place_name
from locator.location.diagnosis import peak_current_a
from locator.location.engine import EventLocator
from locator.metrics import Metrics
from locator.outputs.mqtt import Announcer
from locator.outputs.notices import event_notice, summary
from locator.storage import events, excerpts, feeders, pending, reports
from locator.storage.database import Sql
from locator.storage.events import LocationResult, StoredEvent
from locator.storage.leases import Lease
from locator.storage.pending import PendingEvent
from locator.storage.reports import StoredReport
from locator.storage.triggers import leading
from waveform.errors import WavegateError
from waveform.report import Report
from waveform.timebase import to_iso, to_ns, to_seconds
from waveform.transients.excerpt import Excerpt

_log = logging.getLogger(__name__)

_BATCH = 64  # events that share a commit; more would save little and delay the first answer
_BATCH_S = 0.25  # after this, the loop goes on to store reports and renew the lease
# An attempt is recorded before it begins, so even an event that kills the process is given up.
MAX_ATTEMPTS = 5
# A round trip on a good link, which saves locating twice. A later excerpt makes a new revision.
EXCERPT_WAIT_S = 0.25
# A gateway tells of a reclose only once it has seen it hold, so another's trigger comes sooner.
RECLOSE_WAIT_S = 2.0


class _DueEvent(NamedTuple):
    """An event, with all that is stored of it."""

    id: int
    feeder: str
    attempts: int
    reports: list[StoredReport]
    asked: excerpts.AskedSensors
    previous: StoredEvent | None

    @property
    def onset_ns(self) -> int:
        return leading(entry.trigger for entry in self.reports).onset_ns


@dataclass
class _Attempt:
    event: _DueEvent
    result: LocationResult | None = None  # None if the event is put off
    wait_ns: int = 0
    wanted: dict[str, int] = field(default_factory=dict)  # the excerpts to ask for
    learnt: bytes = b""


class LocationJob:
    def __init__(
        self, lease: Lease, announcer: Announcer, cached_feeders: int, metrics: Metrics
    ) -> None:
        self.engines = EngineCache(cached_feeders)
        self._lease = lease
        self._announcer = announcer
        self._metrics = metrics

    def locate_due(self) -> None:
        with self._lease.database.reading() as sql:
            due = pending.due_events(sql, self._lease.token, time.time_ns(), _BATCH)
        if not due:
            return
        with self._lease.writing() as sql:
            # After a crash, retry interrupted events singly, so only the culprit loses attempts.
            batch = _begin(sql, [event for event in due if event.attempts][:1] or due)
        try:
            attempts = self._locate_some(batch)
            self._save(attempts, untried=[event.id for event in batch[len(attempts) :]])
        except Exception:
            self.engines.drop({event.feeder for event in batch})
            raise

    def _locate_some(self, batch: Sequence[_DueEvent]) -> list[_Attempt]:
        attempts = []
        deadline_s = time.monotonic() + _BATCH_S
        for event in batch:
            attempts.append(self._try_locate(event))
            if time.monotonic() > deadline_s:
                break
        return attempts

    def _try_locate(self, event: _DueEvent) -> _Attempt:
        if event.attempts >= MAX_ATTEMPTS:
            return self._unlocated(event, f"{MAX_ATTEMPTS} attempts did not finish")
        feeder = self._lease.feeders[event.feeder]
        with self._lease.database.reading() as sql:
            if wait_ns := _reclose_wait_ns(sql, event):
                return _Attempt(event, wait_ns=wait_ns)
            knowledge = self.engines.read(sql, feeder, event.id)
        try:
            return self._locate(event, self.engines.engine(feeder, knowledge))
        except WavegateError as error:
            cause = str(error)
        except Exception as error:
            _log.exception("locating event %d failed", event.id)
            cause = f"an internal error ({type(error).__name__})"
        self.engines.drop([feeder.name])
        if any(event.asked.values()):  # a bad excerpt must not cost what the reports alone give
            _log.warning("event %d is located without its excerpts: %s", event.id, cause)
            return self._try_locate(event._replace(asked=dict.fromkeys(event.asked)))
        return self._unlocated(event, cause)

    def _locate(self, event: _DueEvent, engine: EventLocator) -> _Attempt:
        feeder = engine.feeder
        best = reports.best_reports(event.reports, feeder.frequency_hz)
        by_sensor = {sensor.id: best[sensor.id] for sensor in feeder.sensors if sensor.id in best}
        useful = engine.excerpts_wanted(by_sensor)
        wanted = {sensor: at_ns for sensor, at_ns in useful.items() if sensor not in event.asked}
        if wanted and not (event.asked or event.previous):
            return _Attempt(event, wait_ns=to_ns(EXCERPT_WAIT_S), wanted=wanted)
        given = {s: excerpt for s, excerpt in event.asked.items() if excerpt and s in by_sensor}
        with self._metrics.locating_s.time():
            answer = _answer(engine, by_sensor, given)
        size = place_name(answer, feeder), max(map(peak_current_a, by_sensor.values()))
        result = LocationResult(
            event.id, feeder.name, event.onset_ns, *size, len(by_sensor), answer
        )
        return _Attempt(event, result, wanted=wanted, learnt=engine.learnt())

    def _unlocated(self, event: _DueEvent, cause: str) -> _Attempt:
        _log.error("event %d on %s was not located: %s", event.id, event.feeder, cause)
        self._metrics.unlocated.inc()
        # A broken conductor raises its alarm, with or without a place.
        is_broken = any(entry.report.category == "open_conductor" for entry in event.reports)
        answer = LocatedEvent(
            onset=to_iso(event.onset_ns),
            kind="unknown",
            confidence=0.0,
            phases="",
            notes=(f"It could not be located: {cause[:300]}.",),
            category="open_conductor" if is_broken else "other",
        )
        sensors = len({entry.trigger.sensor for entry in event.reports})
        result = LocationResult(event.id, event.feeder, event.onset_ns, None, 0.0, sensors, answer)
        return _Attempt(event, result)

    def _save(self, attempts: Sequence[_Attempt], untried: Sequence[int]) -> None:
        saved, now_ns = [], time.time_ns()
        learnt = {attempt.event.feeder: attempt.learnt for attempt in attempts if attempt.learnt}
        put_off = [attempt.event.id for attempt in attempts if attempt.result is None]
        with self._lease.writing() as sql:
            for attempt in attempts:
                event, result = attempt.event, attempt.result
                for sensor, instant_ns in attempt.wanted.items():
                    excerpts.want_excerpt(sql, event.id, sensor, instant_ns, now_ns)
                if result is None:
                    pending.postpone(sql, event.id, now_ns + attempt.wait_ns)
                elif not (event.previous and event.previous.answer == result.answer):
                    revision = events.save_event(sql, result, now_ns)
                    self._announcer.add(sql, event_notice(result, revision))
                    saved.append((result, event.previous))
            for name, state in learnt.items():
                feeders.save_learnt_state(sql, self._lease.feeders[name], state)
            pending.close_events(sql, [attempt.event.id for attempt in attempts if attempt.result])
            pending.add_attempts(sql, [*untried, *put_off], -1)
        for result, previous in saved:
            self._count(result, previous)

    def _count(self, result: LocationResult, previous: StoredEvent | None) -> None:
        if previous:
            self._metrics.relocated.inc()
        else:
            self._metrics.located.labels(result.answer.kind).inc()
            self._metrics.latency_s.observe(max(0.0, to_seconds(time.time_ns() - result.onset_ns)))
        words = summary(result.answer)
        if previous is None or words != summary(previous.answer):
            _log.info("event %d on %s: %s", result.event_id, result.feeder, words)


def _begin(sql: Sql, batch: Sequence[PendingEvent]) -> list[_DueEvent]:
    ids = [event.event_id for event in batch]
    pending.add_attempts(sql, ids, +1)
    stored, asked = reports.reports_of(sql, ids), excerpts.excerpts_of(sql, ids)
    previous = events.events_by_id(sql, ids)
    # Another locator's retention may have deleted an event just as its end arrived.
    pending.close_events(sql, [key for key in ids if key not in stored])
    return [
        _DueEvent(key, feeder, attempts, stored[key], asked[key], previous.get(key))
        for key, feeder, attempts in batch
        if key in stored
    ]


def _reclose_wait_ns(sql: Sql, event: _DueEvent) -> int:
    """How long to hold back a first answer, as the event may be the reclose of a fault."""
    waited_ns = abs(time.time_ns() - event.reports[0].received_ns)
    left_ns = to_ns(RECLOSE_WAIT_S) - waited_ns
    is_held = (
        event.previous is None
        and left_ns > 0
        and is_reclose_awaited(sql, event.feeder, event.onset_ns, event.id)
        and all(may_be_a_step(entry.report) for entry in event.reports)
    )
    return left_ns if is_held else 0


def _answer(
    engine: EventLocator, by_sensor: Mapping[str, Report], given: Mapping[str, Excerpt]
) -> LocatedEvent:
    """As it will be read back. JSON has no NaN, so one with that fails here, and is not stored."""
    engine.learn(by_sensor, given)  # an event that comes again replaces what it taught before
    answer = engine.locate(by_sensor, given)
    return msgspec.json.decode(msgspec.json.encode(answer), type=LocatedEvent)
