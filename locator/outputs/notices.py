"""The JSON that tells other programs of events and alarms. docs/locator.md describes it."""

from collections.abc import Mapping

import msgspec

from locator.location import description
from locator.location.answer import LocatedEvent
from locator.storage.announcements import Announcement
from locator.storage.events import LocationResult, StoredEvent
from locator.storage.findings import kind_of
from waveform.protocol.alarms import AlarmState, LastingFinding, is_active
from waveform.protocol.findings import VoltageEvent
from waveform.protocol.topics import ROOT, GatewayId, level
from waveform.timebase import to_iso

NOTICE_VERSION = 1

# A broker hangs up on a packet past its limit, so nothing in a notice grows with the feeder.
_MAX_LIST_ITEMS = 10
_MOST_PLACES_IN_WORDS = 3
_EVENT_FIELDS = (
    *("onset", "kind", "confidence", "phases", "duration_s", "bus", "line", "fraction"),
    *("distance_m", "beyond", "upstream_of", "size", "uplink_bytes"),
    *("outcome", "steps", "interval_m", "feeder_state", "repeats", "relay_distances"),
)
_ALARM_FIELDS = "phases", "bus", "line", "distance_m", "interval_m", "beyond"
_NOT_DETAILS = (
    "time_ns",
    "cleared_ns",
    "final",
    "component",
    "alarm",
    "kind",
    "revision",
    "end_seen",
)


def announcement_topic(announcement: Announcement) -> str:
    return f"{ROOT}/{level(announcement.feeder)}/{announcement.subject}"


def event_notice(result: LocationResult, revision: int, part_of: int | None = None) -> Announcement:
    answer = result.answer
    body = {
        "version": NOTICE_VERSION,
        "type": "event",
        "id": result.event_id,
        "revision": revision,
        "feeder": result.feeder,
        "summary": summary(answer),
        "part_of": part_of,
        "reporting_sensors": result.sensors,
        **{name: getattr(answer, name) for name in _EVENT_FIELDS},
        "category": description.category_of(answer),
        "places": answer.places[:_MAX_LIST_ITEMS],
        "candidates": answer.candidates[:_MAX_LIST_ITEMS],
        "notes": answer.notes[:_MAX_LIST_ITEMS],
    }
    return Announcement(result.feeder, "events", msgspec.json.encode(body).decode())


def withdrawal_notice(event: StoredEvent, fault_id: int) -> Announcement:
    """The last revision of an event that has turned out to be a step of a fault."""
    size = event.place, event.peak_a, event.sensors
    result = LocationResult(event.id, event.feeder, event.onset_ns, *size, event.answer)
    return event_notice(result, event.revision + 1, part_of=fault_id)


def summary(answer: LocatedEvent) -> str:
    """One line for a person, which leads with where to go."""
    further = description.describe_other_places(answer)[: _MOST_PLACES_IN_WORDS - 1]
    sentences = (
        "; or ".join([description.describe_place(answer), *further]),
        description.describe_what(answer),
        *description.describe_feeder_state(answer.feeder_state)[:_MAX_LIST_ITEMS],
    )
    return " ".join(f"{description.sentence(words)}." for words in sentences)


def open_conductor_alarm(event: StoredEvent) -> Announcement:
    """It is the feeder's alarm, so it goes by the name of the first sensor that reported."""
    answer = event.answer
    sensor = next((part.id for part in answer.sensors if part.use != "missing"), "")
    details = {"event_id": event.id, "summary": summary(answer)}
    details |= {name: getattr(answer, name) for name in _ALARM_FIELDS}
    sender, key = GatewayId(event.feeder, sensor), f"open_conductor:{event.id}"
    return _alarm(sender, "open_conductor", key, ("raised", 1), event.onset_ns, details)


def cleared_alarm(raised: str) -> Announcement:
    """From the body of the notice that raised it."""
    body = msgspec.json.decode(raised) | {"active": False, "state": "cleared", "revision": 2}
    return Announcement(body["feeder"], "alarms", msgspec.json.encode(body).decode())


def finding_alarm(
    sender: GatewayId, finding: LastingFinding, state: AlarmState, revision: int
) -> Announcement:
    kind = finding.kind if isinstance(finding, VoltageEvent) else kind_of(finding)
    fields = msgspec.structs.asdict(finding)
    details = {name: value for name, value in fields.items() if name not in _NOT_DETAILS}
    return _alarm(sender, kind, finding.key, (state, revision), finding.time_ns, details)


def link_alarm(
    sender: GatewayId, state: AlarmState, revision: int, now_ns: int, details: Mapping[str, object]
) -> Announcement:
    return _alarm(sender, "offline", "offline", (state, revision), now_ns, details)


def _alarm(
    sender: GatewayId,
    kind: str,
    key: str,
    step: tuple[AlarmState, int],
    time_ns: int,
    details: Mapping[str, object],
) -> Announcement:
    state, revision = step
    body = {
        "version": NOTICE_VERSION,
        "type": "alarm",
        "id": f"{sender.login}:{key}",
        "feeder": sender.feeder,
        "sensor": sender.sensor,
        "kind": kind,
        "active": is_active(state),
        "state": state,
        "revision": revision,
        "time": to_iso(time_ns),
        "details": details,
    }
    return Announcement(sender.feeder, "alarms", msgspec.json.encode(body).decode())
