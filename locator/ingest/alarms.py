"""Follows each gateway's alarms through the life that `waveform.protocol.alarms` defines.

Every step is committed with its notice, so none is lost or told twice when the locator dies.
"""

from collections.abc import Callable

import msgspec

from locator.outputs.notices import finding_alarm, link_alarm
from locator.storage import findings, gateways
from locator.storage.announcements import Announcement
from locator.storage.database import Sql
from locator.storage.findings import StoredFinding
from locator.storage.gateways import GatewayState
from waveform.protocol.alarms import (
    RESUMED_WITHIN_S,
    AlarmState,
    LastingFinding,
    is_alarm,
    precedence,
    saw_end,
)
from waveform.protocol.findings import QualityFinding
from waveform.protocol.health import Heartbeat, Offline
from waveform.protocol.topics import GatewayId
from waveform.timebase import to_ns

Announce = Callable[[Sql, Announcement], None]

_SETTLED_S = 3 * RESUMED_WITHIN_S  # its devices may take a while to give samples


class AlarmKeeper:
    def __init__(self, sql: Sql, announce: Announce, now_ns: int) -> None:
        self._sql, self._announce, self._now_ns = sql, announce, now_ns

    def take_finding(self, sender: GatewayId, finding: QualityFinding, message: bytes) -> bool:
        """False if it tells nothing new: a repeat, or a version that a later one overtook."""
        if not isinstance(finding, LastingFinding):
            return findings.add_summary(self._sql, sender, finding, message, self._now_ns)
        old = findings.finding_by_key(self._sql, sender, finding.key)
        if old and precedence(finding) <= precedence(old.lasting):
            return False
        stored = findings.save_version(self._sql, sender, finding, message, self._now_ns)
        was_alarm = bool(old and (old.notices or is_alarm(old.finding)))
        was_active = bool(old and was_alarm and old.is_open)
        if not finding.final and (was_alarm or is_alarm(finding)):
            self._tell(stored, "changed" if was_active else "raised")
        elif saw_end(finding) and (was_alarm or is_alarm(finding)):
            self._tell(stored, "cleared")
        elif finding.final and (was_active or (is_alarm(finding) and not was_alarm)):
            self._tell(stored, "end_not_seen")
        return True

    def take_health(self, sender: GatewayId, message: Heartbeat | Offline, payload: bytes) -> None:
        was = gateways.gateway_state(self._sql, sender)
        if isinstance(message, Heartbeat):
            is_new = gateways.save_heartbeat(self._sql, sender, payload, self._now_ns)
            if is_new and was and was.is_lost:
                self._tell_link(sender, "cleared", {})
            return
        gateways.set_offline(self._sql, sender, message, self._now_ns)
        if was is None or was.online is None:
            return
        if not was.is_lost or (message.revoked and not was.is_revoked):
            details = msgspec.structs.asdict(message)
            self._tell_link(sender, "changed" if was.is_lost else "raised", details)

    def note_silence(self, state: GatewayState) -> None:
        gateways.set_silent(self._sql, state.gateway, self._now_ns)
        self._tell_link(state.gateway, "raised", {"orderly": False, "silent": True})

    def set_watched(self, stored: StoredFinding, *, is_watched: bool) -> None:
        findings.set_unwatched(self._sql, stored.id, None if is_watched else self._now_ns)
        if stored.notices or is_alarm(stored.finding):
            self._tell(stored, "raised" if is_watched else "end_not_seen")

    def _tell(self, stored: StoredFinding, state: AlarmState) -> None:
        revision = findings.count_notice(self._sql, stored.id)
        self._announce(self._sql, finding_alarm(stored.gateway, stored.lasting, state, revision))

    def _tell_link(self, sender: GatewayId, state: AlarmState, details: dict[str, bool]) -> None:
        revision = gateways.count_notice(self._sql, sender)
        self._announce(self._sql, link_alarm(sender, state, revision, self._now_ns, details))


def is_watched(
    stored: StoredFinding, state: GatewayState | None, now_ns: int, since_ns: int
) -> bool:
    """Whether a finding that has not ended is still watched by its gateway.

    `since_ns` is when the locator began to listen. While it cannot be told, nothing changes.
    """
    if state is None:  # the feeder's file no longer lists the sensor
        return False
    if state.is_overdue(now_ns, max(since_ns, stored.received_ns)):
        return False
    beat = state.heartbeat
    if state.is_lost or not (beat and state.seen_ns) or state.seen_ns < stored.received_ns:
        return stored.is_open
    if beat.backlog or beat.uptime_s < _SETTLED_S:
        return stored.is_open
    has_restarted = stored.received_ns < state.seen_ns - to_ns(beat.uptime_s)
    return beat.measuring and not has_restarted
