"""Alarms that no message raises or ends: missed heartbeats, and broken conductors."""

import time

from locator.ingest.alarms import AlarmKeeper, Announce, is_watched
from locator.outputs.mqtt import Announcer
from locator.outputs.notices import cleared_alarm, open_conductor_alarm
from locator.storage import alarms, events, findings, gateways
from locator.storage.leases import Lease
from waveform.protocol.mqtt import MqttLink
from waveform.timebase import to_ns

_REOPENED_WITHIN_NS = to_ns(30 * 86_400)  # bounds the work; after that, only a new version does it


class GatewayWatch:
    """Silence counts only while this locator could have heard the gateway."""

    def __init__(self, lease: Lease, link: MqttLink, announcer: Announcer) -> None:
        self._lease, self._link, self._announcer = lease, link, announcer
        self._connection = 0
        self._since_ns: dict[str, int] = {}  # by feeder

    def listen_afresh(self) -> None:
        self._since_ns.clear()

    def review(self) -> None:
        if not self._link.connected or self._connection != self._link.connections:
            self._connection = self._link.connections
            self.listen_afresh()
        now_ns = time.time_ns()
        self._since_ns = {name: self._since_ns.get(name, now_ns) for name in self._lease.held}
        review_gateways(self._lease, self._announcer.add, now_ns, self._since_ns)


def review_gateways(
    lease: Lease, announce: Announce, now_ns: int, since_ns: dict[str, int]
) -> None:
    """Raise the alarm of each silent gateway, and give up or take up again what it watched."""
    with lease.database.reading() as sql:
        silent = [
            state
            for state in gateways.perhaps_silent(sql, lease.token, now_ns)
            if state.is_overdue(now_ns, since_ns.get(state.gateway.feeder, now_ns))
        ]
        changed = [
            stored
            for stored in findings.without_an_end(sql, lease.token, now_ns - _REOPENED_WITHIN_NS)
            for state in [gateways.gateway_state(sql, stored.gateway)]
            if stored.is_open
            != is_watched(stored, state, now_ns, since_ns.get(stored.gateway.feeder, now_ns))
        ]
    if not (silent or changed):
        return
    with lease.writing() as sql:
        keeper = AlarmKeeper(sql, announce, now_ns)
        for state in silent:
            keeper.note_silence(state)
        for stored in changed:
            keeper.set_watched(stored, is_watched=not stored.is_open)


def announce_broken_conductors(lease: Lease, announcer: Announcer) -> None:
    with lease.database.reading() as sql:
        raised = events.events_by_id(sql, alarms.unannounced(sql, lease.token))
        ended = alarms.ended(sql, lease.token)
    if not (raised or ended):
        return
    with lease.writing() as sql:
        for event in raised.values():
            notice = open_conductor_alarm(event)
            announcer.add(sql, notice)
            alarms.note_raised(sql, event.id, event.feeder, notice.body)
        for event_id, body in ended.items():
            announcer.add(sql, cleared_alarm(body))
            alarms.note_cleared(sql, event_id)
