"""Asks quiet sensors for the instant of an event, until they answer or their rings forget it."""

import time

from locator.filing import review
from locator.grouping import leading
from locator.lease import Lease
from locator.metrics import Metrics
from locator.storage import pending, reports
from waveform.messages import ReportRequest, encode
from waveform.mqtt import MqttLink
from waveform.timebase import to_ns
from waveform.topics import GatewayId

# Between rounds. They add up to the minute that every gateway's ring holds.
_PAUSES_S = (1, 1, 2, 4, 8, 15, 25)
_BATCH = 100


def ask_quiet_sensors(lease: Lease, link: MqttLink, metrics: Metrics) -> None:
    now_ns = time.time_ns()
    with lease.database.reading() as sql:
        inquiries = pending.due_inquiries(sql, lease.token, now_ns, _BATCH)
    if not inquiries:
        return
    with lease.writing() as sql:
        stored = reports.reports_of(sql, [inquiry.event_id for inquiry in inquiries])
        for event_id, feeder, rounds in inquiries:
            sightings = [entry.sighting for entry in stored[event_id]]
            quiet = sightings and review(sql, lease.feeders[feeder], event_id, sightings, now_ns)
            for sensor in quiet or ():
                request = encode(ReportRequest(leading(sightings).onset_ns))
                if link.publish(GatewayId(feeder, sensor).downlink_topic, request):
                    metrics.requests.inc()
            if quiet and rounds < len(_PAUSES_S):
                again = pending.Inquiry(event_id, feeder, rounds + 1)
                pending.schedule_inquiry(sql, again, now_ns + to_ns(_PAUSES_S[rounds]))
            else:
                pending.close_inquiry(sql, event_id)
