"""Everything that an operator can ask or do, whether through a page or the API."""

import time
from functools import cache
from typing import NamedTuple

from starlette.exceptions import HTTPException

from locator.console.alarms import Alarm, alarms_among
from locator.console.fleet import Gateway, assess
from locator.console.logins import Logins
from locator.console.queries import EventQuery, QualityQuery, SuspectQuery, TrendQuery
from locator.console.suspects import Cluster, find_suspects
from locator.describing import metres_in, place_at, place_name, span_m
from locator.feeder.model import Feeder
from locator.storage import search
from locator.storage.events import Label, StoredEvent, unlabel_event
from locator.storage.findings import StoredFinding
from locator.storage.store import Store
from waveform.quality import SteadySummary
from waveform.timebase import to_ns

MOST_FAULTS = 10_000  # the latest, among which suspects are sought
MOST_SUMMARIES = 5_000
_MOST_LASTING = 1_000
_NEAR_SPANS = 3.5


class EventPage(NamedTuple):
    events: list[StoredEvent]
    earlier: dict[int, int]
    next: str | None


class Suspects(NamedTuple):
    clusters: list[Cluster]
    total: int
    since_ns: int  # later than was asked for, if there were too many faults


class Desk:
    """Methods raise HTTPException for what does not exist or makes no sense."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.logins = Logins(store.database)
        self._reading = store.database.reading

    def events(self, query: EventQuery) -> EventPage:
        with self._reading() as sql:
            found = search.find_events(sql, query.filter, query.limit + 1, query.position)
            shown = found[: query.limit]
            more = f"{shown[-1].onset_ns}_{shown[-1].id}" if len(found) > len(shown) else None
            return EventPage(shown, search.count_earlier(sql, shown), more)

    def event(self, event_id: int) -> StoredEvent:
        event = self.store.event(event_id) if event_id < 2**63 else None
        if event is None:
            raise HTTPException(404, "There is no such event. It may be older than is kept.")
        return event

    def count_earlier(self, event: StoredEvent) -> int:
        with self._reading() as sql:
            return search.count_earlier(sql, [event]).get(event.id, 0)

    def earlier_here(self, event: StoredEvent, limit: int) -> list[StoredEvent]:
        """Of any kind, newest first."""
        if event.place is None:
            return []
        here = search.EventFilter(event.feeder, place=event.place)
        with self._reading() as sql:
            return search.find_events(sql, here, limit, (event.onset_ns, event.id))

    def feeder(self, name: str) -> Feeder:
        feeder = self.store.feeder(name)
        if feeder is None:
            raise HTTPException(404, f"There is no feeder {name!r}.")
        return feeder

    def feeder_names(self) -> list[str]:
        with self._reading() as sql:
            return search.feeder_names(sql)

    def label(self, event: StoredEvent, label: Label) -> None:
        """Its waveforms are fetched too, for training, before the gateways overwrite them."""
        if label.place is not None and label.place != event.place:
            label = label._replace(
                place=_known_place(label.place, event, self.feeder(event.feeder))
            )
        self.store.label(event.id, label)
        self.store.request_waveforms(event)

    def unlabel(self, event: StoredEvent) -> None:
        located = place_name(event.answer, self.feeder(event.feeder))
        with self.store.database.writing() as sql:
            unlabel_event(sql, event, located)

    def suspects(self, query: SuspectQuery) -> Suspects:
        since_ns = _days_ago_ns(query.days)
        with self._reading() as sql:
            faults = search.incipient_faults(sql, query.feeder, since_ns, MOST_FAULTS)
        nearness = cache(lambda name: _Nearness(self.feeder(name)))
        clusters = find_suspects(faults, lambda name, *two: nearness(name)(*two), time.time_ns())
        since_ns = faults[-1].onset_ns if len(faults) == MOST_FAULTS else since_ns
        return Suspects(clusters[: query.limit], len(clusters), since_ns)

    def findings(self, kind: str, query: QualityQuery) -> list[StoredFinding]:
        with self._reading() as sql:
            since_ns = _days_ago_ns(query.days)
            return search.find_findings(
                sql, kind, query.feeder, query.sensor, since_ns, query.limit
            )

    def alarms(self, query: QualityQuery) -> list[Alarm]:
        """One that is still active is listed however long ago it began."""
        lasting = [
            stored
            for stored in self._lasting()
            if query.feeder in (None, stored.gateway.feeder)
            and query.sensor in (None, stored.gateway.sensor)
        ]
        recent = [*self.findings("oscillation", query), *self.findings("mode", query)]
        return alarms_among([*lasting, *recent])[: query.limit]

    def trend(self, query: TrendQuery) -> list[SteadySummary]:
        """Oldest first."""
        wide = QualityQuery(query.feeder, query.sensor, query.days, MOST_SUMMARIES)
        found = (stored.finding for stored in reversed(self.findings("steady", wide)))
        return [summary for summary in found if isinstance(summary, SteadySummary)]

    def gateways(self, feeder: str | None) -> list[Gateway]:
        states = (
            state for state in self.store.gateways() if feeder in (None, state.gateway.feeder)
        )
        return [assess(state, time.time_ns()) for state in states]

    def count_active_alarms(self) -> int:
        return len(alarms_among(self._lasting()))

    def count_offline(self) -> int:
        with self._reading() as sql:
            return search.count_offline(sql)

    def _lasting(self) -> list[StoredFinding]:
        with self._reading() as sql:
            return search.lasting_findings(sql, _MOST_LASTING)


class _Nearness:
    """Two buses are near if a branch joins them, and two distances if a few poles apart."""

    def __init__(self, feeder: Feeder) -> None:
        self._branches = {branch.ends for branch in feeder.branches}
        self._near_m = _NEAR_SPANS * span_m(feeder)

    def __call__(self, one: str, other: str) -> bool:
        if self._branches:
            return (one, other) in self._branches or (other, one) in self._branches
        one_m, other_m = metres_in(one), metres_in(other)
        return one_m is not None and other_m is not None and abs(one_m - other_m) <= self._near_m


def places_of(feeder: Feeder) -> list[str]:
    """The places that have names: buses, and what lies outside the sensors."""
    buses = dict.fromkeys(bus for branch in feeder.branches for bus in branch.ends)
    sides = ("upstream of",) if buses else ("upstream of", "beyond")
    return [*buses, *(f"{side} {sensor.id}" for side in sides for sensor in feeder.sensors)]


def _known_place(text: str, event: StoredEvent, feeder: Feeder) -> str:
    known = [*places_of(feeder), place_name(event.answer, feeder)]
    loosely = {place.casefold(): place for place in known if place}
    plain = text.strip().casefold()
    if place := (text in known and text) or loosely.get(
        plain, loosely.get(plain.removeprefix("bus "))
    ):
        return place
    if feeder.branches:
        raise HTTPException(400, f"Feeder {feeder.name} has no bus {text!r}.")
    distance_m = metres_in(f"{plain.removesuffix('m').replace(',', '').strip()} m")
    if distance_m is None:
        raise HTTPException(400, f"Give the place in metres, such as 1250 m, not {text!r}.")
    return place_at(distance_m, feeder)


def _days_ago_ns(days: float) -> int:
    return time.time_ns() - to_ns(days * 86_400)
