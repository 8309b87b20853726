"""Locates the events that are due. One that cannot be located is stored without a place."""

import logging
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec

from locator.feeder.model import Feeder
from locator.location.answer import LocatedEvent
from locator.location.description import describe_place, describe_what, place_name
from locator.location.engine import EventLocator
from locator.metrics import Metrics
from locator.outputs.mqtt import Announcer
from locator.outputs.notices import event_notice
from locator.storage import events, leases, pending, reports
from locator.storage.events import LocationResult
from locator.storage.leases import Lease
from locator.storage.pending import PendingEvent
from locator.storage.reports import StoredReport
from locator.storage.triggers import leading
from waveform.arrays import unpack_floats
from waveform.errors import WavegateError
from waveform.report import Report
from waveform.timebase import to_iso, to_seconds

_log = logging.getLogger(__name__)

_BATCH = 64  # events that share a commit; more would save little and delay the first answer
_BATCH_S = 0.25  # after this, the loop goes on to store reports and renew the lease
# An attempt is recorded before it begins, so even an event that kills the process is given up.
MAX_ATTEMPTS = 5


class _Attempt(NamedTuple):
    result: LocationResult
    learnt: bytes = b""


class LocationJob:
    def __init__(
        self, lease: Lease, announcer: Announcer, cached_feeders: int, metrics: Metrics
    ) -> None:
        self._lease = lease
        self._announcer = announcer
        self._metrics = metrics
        self._cached_feeders = cached_feeders
        self._engines: dict[str, EventLocator] = {}  # least recently used first

    def drop_model_free_engines(self) -> None:
        """Drop the engines whose learnt state may differ from the stored one, to reload it."""
        feeders = self._lease.feeders
        self._engines = {name: e for name, e in self._engines.items() if feeders[name].branches}

    def locate_due(self) -> None:
        with self._lease.database.reading() as sql:
            due = pending.due_events(sql, self._lease.token, time.time_ns(), _BATCH)
        if not due:
            return
        # After a crash, retry interrupted events singly, so only the culprit loses attempts.
        batch = [event for event in due if event.attempts][:1] or due
        ids = [event.event_id for event in batch]
        with self._lease.writing() as sql:
            pending.add_attempts(sql, ids, +1)
            stored = reports.reports_of(sql, ids)
            # Another locator's retention may have deleted an event just as its end arrived.
            pending.close_events(sql, [key for key in ids if key not in stored])
        batch = [event for event in batch if event.event_id in stored]
        try:
            attempts = self._locate_some(batch, stored)
            self._save(attempts, untried=[event.event_id for event in batch[len(attempts) :]])
        except Exception:
            self.drop_model_free_engines()
            raise

    def _locate_some(
        self, batch: Sequence[PendingEvent], stored: Mapping[int, list[StoredReport]]
    ) -> list[_Attempt]:
        attempts = []
        deadline_s = time.monotonic() + _BATCH_S
        for event in batch:
            attempts.append(self._try_locate(event, stored[event.event_id]))
            if time.monotonic() > deadline_s:
                break
        return attempts

    def _try_locate(self, event: PendingEvent, stored: list[StoredReport]) -> _Attempt:
        if event.attempts >= MAX_ATTEMPTS:
            return self._unlocated(event, stored, f"{MAX_ATTEMPTS} attempts did not finish")
        feeder = self._lease.feeders[event.feeder]
        # Read here, so that an outage is not taken for a fault of the event.
        learnt = self._stored_learning(feeder)
        try:
            with self._metrics.locating_s.time():
                return self._locate(event, stored, self._engine(feeder, learnt))
        except WavegateError as error:
            cause = str(error)
        except Exception as error:
            _log.exception("locating event %d failed", event.event_id)
            cause = f"an internal error ({type(error).__name__})"
        self._engines.pop(feeder.name, None)
        return self._unlocated(event, stored, cause)

    def _stored_learning(self, feeder: Feeder) -> bytes | None:
        """The learnt state of a feeder with no impedance model, unless its engine is cached."""
        if feeder.branches or feeder.name in self._engines:
            return None
        with self._lease.database.reading() as sql:
            return leases.learnt_state(sql, feeder.name)

    def _engine(self, feeder: Feeder, learnt: bytes | None) -> EventLocator:
        engine = self._engines.pop(feeder.name, None) or EventLocator(feeder, learnt=learnt)
        if len(self._engines) >= self._cached_feeders:
            del self._engines[next(iter(self._engines))]
        self._engines[feeder.name] = engine
        return engine

    def _locate(
        self, event: PendingEvent, stored: list[StoredReport], engine: EventLocator
    ) -> _Attempt:
        feeder = self._lease.feeders[event.feeder]
        best = reports.best_reports(stored, feeder.frequency_hz)
        by_sensor = {sensor.id: best[sensor.id] for sensor in feeder.sensors if sensor.id in best}
        engine.learn(by_sensor)  # a late report replaces the earlier training event
        learnt = engine.learnt()
        answer = engine.locate(by_sensor)
        # JSON has no NaN, so an answer with one could be written but never read.
        msgspec.json.decode(msgspec.json.encode(answer), type=LocatedEvent)
        onset_ns = leading(entry.trigger for entry in stored).onset_ns
        size = place_name(answer, feeder), _peak_a(by_sensor), len(by_sensor)
        return _Attempt(
            LocationResult(event.event_id, feeder.name, onset_ns, *size, answer), learnt
        )

    def _unlocated(self, event: PendingEvent, stored: list[StoredReport], cause: str) -> _Attempt:
        _log.error("event %d on %s was not located: %s", event.event_id, event.feeder, cause)
        self._metrics.unlocated.inc()
        triggers = [entry.trigger for entry in stored]
        onset_ns = leading(triggers).onset_ns
        answer = LocatedEvent(
            onset=to_iso(onset_ns),
            kind="unknown",
            confidence=0.0,
            phases="",
            notes=(f"It could not be located: {cause[:300]}.",),
        )
        sensors = len({trigger.sensor for trigger in triggers})
        return _Attempt(
            LocationResult(event.event_id, event.feeder, onset_ns, None, 0.0, sensors, answer)
        )

    def _save(self, attempts: Sequence[_Attempt], untried: Sequence[int]) -> None:
        revisions = []
        with self._lease.writing() as sql:
            for result, learnt in attempts:
                revisions.append(events.save_event(sql, result, time.time_ns()))
                self._announcer.add(sql, event_notice(result, revisions[-1]))
                if learnt:
                    leases.save_learnt_state(sql, result.feeder, learnt)
            pending.close_events(sql, [result.event_id for result, _ in attempts])
            pending.add_attempts(sql, untried, -1)
        for (result, _), revision in zip(attempts, revisions, strict=True):
            self._count(result, revision)

    def _count(self, result: LocationResult, revision: int) -> None:
        if revision > 1:
            self._metrics.relocated.inc()
            return
        self._metrics.located.labels(result.answer.kind).inc()
        self._metrics.latency_s.observe(max(0.0, to_seconds(time.time_ns() - result.onset_ns)))
        what, where = describe_what(result.answer), describe_place(result.answer)
        _log.info("event %d on %s: %s, %s", result.event_id, result.feeder, what, where)


def _peak_a(by_sensor: Mapping[str, Report]) -> float:
    return max(float(unpack_floats(r.superimposed_peaks)[3:].max()) for r in by_sensor.values())
