"""The feeders' location engines, each in step with what the database holds for its feeder."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from locator.feeder.model import Feeder
from locator.location.answer import Confirmation
from locator.location.engine import EventLocator
from locator.storage import events, feeders
from locator.storage.database import Sql

_MOST_CONFIRMATIONS = 200  # a feeder's latest; it bounds the work, and old ones may be outdated


class StoredKnowledge(NamedTuple):
    """What an engine lacks. None where the cached one is up to date."""

    learnt: bytes | None
    labels: list[events.LabelMark]
    labelled: list[events.StoredEvent] | None


@dataclass
class _Cached:
    engine: EventLocator
    labels: list[events.LabelMark] = field(default_factory=list)


class EngineCache:
    """Reading and building are two steps, so that an outage is not taken for an engine's fault."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._cached: dict[str, _Cached] = {}  # least recently used first

    def drop(self, names: Collection[str]) -> None:
        """For engines whose learnt state may differ from the stored one."""
        self._cached = {name: each for name, each in self._cached.items() if name not in names}

    def read(self, sql: Sql, feeder: Feeder, event_id: int) -> StoredKnowledge:
        """Labels are looked up for each event, as any process's console may have changed them."""
        cached = self._cached.get(feeder.name)
        learnt = None if cached else feeders.learnt_state(sql, feeder)
        marks = events.placed_labels(sql, feeder.name, _MOST_CONFIRMATIONS)
        labels = [mark for mark in marks if mark.event_id != event_id]  # none moves its own event
        if labels == (cached.labels if cached else []):
            return StoredKnowledge(learnt, labels, None)
        labelled = events.events_by_id(sql, [mark.event_id for mark in labels]).values()
        return StoredKnowledge(learnt, labels, sorted(labelled, key=lambda event: event.onset_ns))

    def engine(self, feeder: Feeder, stored: StoredKnowledge) -> EventLocator:
        cached = self._cached.pop(feeder.name, None)
        cached = cached or _Cached(EventLocator(feeder, learnt=stored.learnt))
        if stored.labelled is not None:
            cached.engine.confirm(_confirmations(feeder, stored.labelled))
            cached.labels = stored.labels
        if len(self._cached) >= self._size:
            del self._cached[next(iter(self._cached))]
        self._cached[feeder.name] = cached
        return cached.engine


def _confirmations(feeder: Feeder, labelled: list[events.StoredEvent]) -> list[Confirmation]:
    """A label may also name a direction, or a bus that the feeder's file no longer has."""
    buses = {bus for branch in feeder.branches for bus in branch.ends}
    return [
        Confirmation(event.answer, event.place, event.confirmed_m)
        for event in labelled
        if event.place is not None and event.place in buses
    ]
