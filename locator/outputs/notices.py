"""The JSON that tells other programs of events and alarms. docs/locator.md describes it."""

from collections.abc import Mapping

import msgspec

from locator.storage.announcements import Announcement
from locator.storage.events import LocationResult
from locator.storage.findings import kind_of
from waveform.protocol.findings import ModeFinding, Oscillation, QualityFinding, VoltageEvent
from waveform.protocol.health import Heartbeat, Offline
from waveform.protocol.topics import ROOT, GatewayId, level
from waveform.timebase import to_iso

NOTICE_VERSION = 1

# A broker hangs up on a packet past its limit, so nothing in a notice grows with the feeder.
_MAX_LIST_ITEMS = 10
_EVENT_FIELDS = (
    *("onset", "kind", "confidence", "phases", "duration_s", "bus", "line", "fraction"),
    *("distance_m", "beyond", "upstream_of", "size", "uplink_bytes"),
)
_NOT_DETAILS = ("time_ns", "cleared_ns", "final", "component", "alarm", "kind")


def announcement_topic(announcement: Announcement) -> str:
    return f"{ROOT}/{level(announcement.feeder)}/{announcement.subject}"


def event_notice(result: LocationResult, revision: int) -> Announcement:
    answer = result.answer
    body = {
        "version": NOTICE_VERSION,
        "type": "event",
        "id": result.event_id,
        "revision": revision,
        "feeder": result.feeder,
        "reporting_sensors": result.sensors,
        **{name: getattr(answer, name) for name in _EVENT_FIELDS},
        "candidates": answer.candidates[:_MAX_LIST_ITEMS],
        "notes": answer.notes[:_MAX_LIST_ITEMS],
    }
    return Announcement(result.feeder, "events", msgspec.json.encode(body).decode())


def finding_alarm(sender: GatewayId, finding: QualityFinding) -> Announcement | None:
    """None for a finding that is no alarm."""
    match finding:
        case Oscillation() | ModeFinding(alarm=True):
            kind = kind_of(finding)
        case VoltageEvent() if finding.itic != "no_interruption" or finding.kind == "interruption":
            kind = finding.kind
        case _:
            return None
    fields = msgspec.structs.asdict(finding)
    details = {name: value for name, value in fields.items() if name not in _NOT_DETAILS}
    return _alarm(sender, kind, finding.key, not finding.final, finding.time_ns, details)


def link_alarm(sender: GatewayId, message: Heartbeat | Offline, now_ns: int) -> Announcement:
    details = {"orderly": message.orderly} if isinstance(message, Offline) else {}
    return _alarm(sender, "offline", "offline", isinstance(message, Offline), now_ns, details)


def _alarm(
    sender: GatewayId,
    kind: str,
    key: str,
    active: bool,
    time_ns: int,
    details: Mapping[str, object],
) -> Announcement:
    body = {
        "version": NOTICE_VERSION,
        "type": "alarm",
        "id": f"{sender.login}:{key}",
        "feeder": sender.feeder,
        "sensor": sender.sensor,
        "kind": kind,
        "active": active,
        "time": to_iso(time_ns),
        "details": details,
    }
    return Announcement(sender.feeder, "alarms", msgspec.json.encode(body).decode())
