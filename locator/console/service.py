"""Everything that an operator can ask or do, whether through a page or the API."""

import time
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from msgspec import UNSET
from starlette.exceptions import HTTPException

from locator.console.alarms import OscillationAlarm, alarms_among
from locator.console.fleet import GatewayStatus, assess
from locator.console.logins import Logins
from locator.console.places import Places, spellings
from locator.console.queries import (
    EventQuery,
    EventSelection,
    NewLabel,
    QualityQuery,
    SuspectQuery,
    TrendQuery,
)
from locator.console.suspects import Cluster, find_suspects
from locator.feeder.model import Feeder
from locator.location.description import metres_in, place_name
from locator.storage import search
from locator.storage.events import OperatorLabel, StoredEvent, unlabel_event
from locator.storage.findings import StoredFinding
from locator.storage.store import Store
from waveform.events import EventKind, category_of_kind, kind_of_category
from waveform.protocol.findings import SteadySummary
from waveform.timebase import to_ns

MOST_FAULTS = 10_000  # suspects are sought among this many of the latest, to bound a page's time
MOST_SUMMARIES = 5_000  # bounds the messages that one trend has to decode
_MOST_LASTING = 1_000  # bounds the search for active alarms, which every page makes


class EventPage(NamedTuple):
    events: list[StoredEvent]
    earlier: dict[int, int]
    next: str | None


class SuspectRanking(NamedTuple):
    clusters: list[Cluster]
    total: int
    since_ns: int  # later than was asked for, if there were too many faults


class ConsoleService:
    """Methods raise HTTPException for what does not exist or makes no sense."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.logins = Logins(store.database)
        self._reading = store.database.reading

    def events(self, query: EventQuery) -> EventPage:
        wanted = self.filter_for(query)
        with self._reading() as sql:
            found = search.find_events(sql, wanted, query.limit + 1, query.position)
        shown = found[: query.limit]
        more = f"{shown[-1].onset_ns}_{shown[-1].id}" if len(found) > len(shown) else None
        return EventPage(shown, self.count_earlier(shown), more)

    def event(self, event_id: int) -> StoredEvent:
        event = self.store.event(event_id)
        if event is None:
            raise HTTPException(404, "There is no such event. It may be older than is kept.")
        return event

    def filter_for(self, query: EventSelection) -> search.EventFilter:
        if query.place is None or not query.nearby:
            return query.filter
        if query.feeder is None:
            raise HTTPException(400, "`nearby` needs a `feeder` beside the `place`.")
        places = Places(self.feeder(query.feeder))
        return query.filter._replace(places=places.around(spellings(query.place)[-1]))

    def count_earlier(self, events: Sequence[StoredEvent]) -> dict[int, int]:
        """By id, how many earlier events of the same category each has at its place."""
        places = self._places()
        here = [_here(event, places) for event in events]
        with self._reading() as sql:
            return {
                event.id: search.count_earlier(sql, event, spots)
                for event, spots in zip(events, here, strict=True)
            }

    def earlier_here(self, event: StoredEvent, limit: int) -> list[StoredEvent]:
        """Of any kind, newest first."""
        if event.place is None:
            return []
        here = search.EventFilter(event.feeder, places=_here(event, self._places()))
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

    def label(self, event: StoredEvent, new: NewLabel, operator: str) -> None:
        """Its waveforms are fetched too, for training, before the gateways overwrite them."""
        feeder = self.feeder(event.feeder)
        kind, category = _kind_and_category(event, new)
        place = event.place if new.place is UNSET else new.place
        if place and place not in (event.place, place_name(event.answer, feeder)):
            place = Places(feeder).resolve(place)
        if (distance_m := new.distance_m) is UNSET:
            distance_m = event.confirmed_m if place == event.place else None
        elif distance_m is not None:
            Places(feeder).require_near(place, distance_m)
        self.store.label(
            event.id, OperatorLabel(kind, place, new.note, operator, category, distance_m)
        )
        self.store.request_waveforms(event)

    def unlabel(self, event: StoredEvent) -> None:
        located = place_name(event.answer, self.feeder(event.feeder))
        with self.store.database.writing() as sql:
            unlabel_event(sql, event, located)

    def suspects(self, query: SuspectQuery) -> SuspectRanking:
        since_ns = _days_ago_ns(query.days)
        with self._reading() as sql:
            faults = search.incipient_faults(sql, query.feeder, since_ns, MOST_FAULTS)
        places = self._places()
        around = cache(lambda feeder, place: places(feeder).around(place))
        clusters = find_suspects(faults, lambda name, a, b: b in around(name, a), time.time_ns())
        since_ns = faults[-1].onset_ns if len(faults) == MOST_FAULTS else since_ns
        return SuspectRanking(clusters[: query.limit], len(clusters), since_ns)

    def findings(self, kind: str, query: QualityQuery) -> list[StoredFinding]:
        with self._reading() as sql:
            since_ns = _days_ago_ns(query.days)
            return search.find_findings(
                sql, kind, query.feeder, query.sensor, since_ns, query.limit
            )

    def alarms(self, query: QualityQuery) -> list[OscillationAlarm]:
        """One that is still active is listed however long ago it began."""
        lasting = [
            stored
            for stored in self._lasting()
            if query.feeder in (None, stored.gateway.feeder)
            and query.sensor in (None, stored.gateway.sensor)
        ]
        recent = [*self.findings("oscillation", query), *self.findings("mode", query)]
        return alarms_among([*lasting, *recent])[: query.limit]

    def open_conductors(self, feeder: str | None = None) -> list[StoredEvent]:
        """The broken conductors that nobody has reviewed, newest first. Each is an active alarm."""
        wanted = search.EventFilter(feeder, labelled=False, category="open_conductor")
        with self._reading() as sql:
            return search.find_events(sql, wanted, search.MOST_COUNTED)

    def trend(self, query: TrendQuery) -> list[SteadySummary]:
        """Oldest first."""
        wide = QualityQuery(query.feeder, query.sensor, query.days, MOST_SUMMARIES)
        found = (stored.finding for stored in reversed(self.findings("steady", wide)))
        return [summary for summary in found if isinstance(summary, SteadySummary)]

    def gateways(self, feeder: str | None) -> list[GatewayStatus]:
        states = (
            state for state in self.store.gateways() if feeder in (None, state.gateway.feeder)
        )
        return [assess(state, time.time_ns()) for state in states]

    def count_active_alarms(self) -> int:
        return len(alarms_among(self._lasting()))

    def count_offline(self) -> int:
        with self._reading() as sql:
            return search.count_offline(sql)

    def _places(self) -> Callable[[str], Places]:
        """For one request, which then reads each feeder once."""
        return cache(lambda name: Places(self.feeder(name)))

    def _lasting(self) -> list[StoredFinding]:
        with self._reading() as sql:
            return search.lasting_findings(sql, _MOST_LASTING)


def _kind_and_category(event: StoredEvent, new: NewLabel) -> tuple[EventKind, str]:
    """Either follows from the other. To confirm an event's own keeps both as they are."""
    if new.category is UNSET:
        if new.kind is UNSET:
            raise HTTPException(400, "A label needs a `category`, or else a `kind`.")
        return new.kind, event.category if new.kind == event.kind else category_of_kind(new.kind)
    kind = event.kind if new.category == event.category else kind_of_category(new.category)
    if new.kind not in (UNSET, kind):
        raise HTTPException(400, f"The `kind` of {new.category} is {kind}, not {new.kind}.")
    return kind, new.category


def _here(event: StoredEvent, places: Callable[[str], Places]) -> list[str]:
    """The places that count as the event's own: its bus, or the poles around its distance."""
    if event.place is None:
        return []
    is_distance = metres_in(event.place) is not None
    return places(event.feeder).around(event.place) if is_distance else [event.place]


def _days_ago_ns(days: float) -> int:
    return time.time_ns() - to_ns(days * 86_400)
