"""Tells other programs when a broken conductor's alarm is raised, and when it clears."""

from locator.outputs.mqtt import Announcer
from locator.outputs.notices import cleared_alarm, open_conductor_alarm
from locator.storage import alarms, events
from locator.storage.leases import Lease


def announce_alarms(lease: Lease, announcer: Announcer) -> None:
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
