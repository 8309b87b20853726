"""Locates the events that are due. One that cannot be located is stored without a place."""

import logging
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec

from locator.feeder.model import Feeder
from locator.location.answer import LocatedEvent
from locator.location.description import describe_kind, describe_place, place_name
from locator.location.engine import EventLocator
from locator.metrics import Metrics
from locator.outputs.mqtt import Announcer
from locator.outputs.notices import event_notice
from locator.storage import events, leases, pending, reports
from locator.storage.events import Outcome
from locator.storage.leases import Lease
from locator.storage.pending import Pending
from locator.storage.reports import StoredReport
from locator.storage.triggers import leading
from waveform.arrays import unpack_floats
from waveform.errors import WavegateError
from waveform.report import Report
from waveform.timebase import to_iso, to_seconds

_log = logging.getLogger(__name__)

_BATCH = 64
_BATCH_S = 0.25  # then reports and the lease have their turn
# An attempt is recorded before it begins, so even an event that kills the process is given up.
MAX_ATTEMPTS = 5


class _Result(NamedTuple):
    outcome: Outcome
    learnt: bytes = b""


class Locating:
    def __init__(
        self, lease: Lease, announcer: Announcer, cached_feeders: int, metrics: Metrics
    ) -> None:
        self._lease = lease
        self._announcer = announcer
        self._metrics = metrics
        self._cached_feeders = cached_feeders
        self._engines: dict[str, EventLocator] = {}  # the longest unused comes first

    def forget_learning(self) -> None:
        """What engines have learnt may differ from what is stored, so it is to be read again."""
        feeders = self._lease.feeders
        self._engines = {name: e for name, e in self._engines.items() if feeders[name].branches}

    def locate_due(self) -> None:
        with self._lease.database.reading() as sql:
            due = pending.due_events(sql, self._lease.token, time.time_ns(), _BATCH)
        if not due:
            return
        # After a crash, the events that were in hand go one by one, so only the culprit pays.
        batch = [event for event in due if event.attempts][:1] or due
        ids = [event.event_id for event in batch]
        with self._lease.writing() as sql:
            pending.note_attempts(sql, ids, +1)
            stored = reports.reports_of(sql, ids)
            # Another locator's retention may have deleted an event just as its end arrived.
            pending.close_events(sql, [key for key in ids if key not in stored])
        batch = [event for event in batch if event.event_id in stored]
        try:
            results = self._locate_some(batch, stored)
            self._save(results, untried=[event.event_id for event in batch[len(results) :]])
        except Exception:
            self.forget_learning()
            raise

    def _locate_some(
        self, batch: Sequence[Pending], stored: Mapping[int, list[StoredReport]]
    ) -> list[_Result]:
        results = []
        deadline_s = time.monotonic() + _BATCH_S
        for event in batch:
            results.append(self._locate_or_excuse(event, stored[event.event_id]))
            if time.monotonic() > deadline_s:
                break
        return results

    def _locate_or_excuse(self, event: Pending, stored: list[StoredReport]) -> _Result:
        if event.attempts >= MAX_ATTEMPTS:
            return self._excuse(event, stored, f"{MAX_ATTEMPTS} attempts did not finish")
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
        return self._excuse(event, stored, cause)

    def _stored_learning(self, feeder: Feeder) -> bytes | None:
        """What a feeder with no lines has learnt, unless its engine is at hand and knows it."""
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

    def _locate(self, event: Pending, stored: list[StoredReport], engine: EventLocator) -> _Result:
        feeder = self._lease.feeders[event.feeder]
        best = reports.best_reports(stored, feeder.frequency_hz)
        by_sensor = {sensor.id: best[sensor.id] for sensor in feeder.sensors if sensor.id in best}
        engine.learn(by_sensor)  # a late report replaces what its event taught before
        learnt = engine.learnt()
        answer = engine.locate(by_sensor)
        # JSON has no NaN, so an answer with one could be written but never read.
        msgspec.json.decode(msgspec.json.encode(answer), type=LocatedEvent)
        onset_ns = leading(entry.trigger for entry in stored).onset_ns
        size = place_name(answer, feeder), _peak_a(by_sensor), len(by_sensor)
        return _Result(Outcome(event.event_id, feeder.name, onset_ns, *size, answer), learnt)

    def _excuse(self, event: Pending, stored: list[StoredReport], cause: str) -> _Result:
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
        return _Result(Outcome(event.event_id, event.feeder, onset_ns, None, 0.0, sensors, answer))

    def _save(self, results: Sequence[_Result], untried: Sequence[int]) -> None:
        revisions = []
        with self._lease.writing() as sql:
            for outcome, learnt in results:
                revisions.append(events.save_event(sql, outcome, time.time_ns()))
                self._announcer.add(sql, event_notice(outcome, revisions[-1]))
                if learnt:
                    leases.save_learnt_state(sql, outcome.feeder, learnt)
            pending.close_events(sql, [outcome.event_id for outcome, _ in results])
            pending.note_attempts(sql, untried, -1)
        for (outcome, _), revision in zip(results, revisions, strict=True):
            self._count(outcome, revision)

    def _count(self, outcome: Outcome, revision: int) -> None:
        if revision > 1:
            self._metrics.relocated.inc()
            return
        self._metrics.located.labels(outcome.answer.kind).inc()
        self._metrics.latency_s.observe(max(0.0, to_seconds(time.time_ns() - outcome.onset_ns)))
        what, where = describe_kind(outcome.answer), describe_place(outcome.answer)
        _log.info("event %d on %s: %s, %s", outcome.event_id, outcome.feeder, what, where)


def _peak_a(by_sensor: Mapping[str, Report]) -> float:
    return max(float(unpack_floats(r.superimposed_peaks)[3:].max()) for r in by_sensor.values())
