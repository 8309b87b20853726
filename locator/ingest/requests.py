"""Requests to gateways: for a quiet sensor's report of an instant, and for waveforms."""

import time
from typing import NamedTuple

from locator.ingest.association import review
from locator.metrics import Metrics
from locator.storage import pending, reports, waveforms
from locator.storage.leases import Lease
from locator.storage.triggers import leading
from waveform.protocol.messages import ReportRequest, WaveformRequest, encode
from waveform.protocol.mqtt import MqttLink
from waveform.protocol.topics import GatewayId
from waveform.timebase import to_ns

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
            triggers = [entry.trigger for entry in stored[event_id]]
            quiet = triggers and review(sql, lease.feeders[feeder], event_id, triggers, now_ns)
            for sensor in quiet or ():
                request = encode(ReportRequest(leading(triggers).onset_ns))
                if link.publish(GatewayId(feeder, sensor).downlink_topic, request):
                    metrics.requests.inc()
            if quiet and rounds < len(_PAUSES_S):
                again = pending.Inquiry(event_id, feeder, rounds + 1)
                pending.schedule_inquiry(sql, again, now_ns + to_ns(_PAUSES_S[rounds]))
            else:
                pending.close_inquiry(sql, event_id)


# The patience doubles, so a link that is slower than we thought is not buried in repeats.
_FIRST_PATIENCE_S = 2.0
_LONGEST_PATIENCE_S = 60.0


class _Asked(NamedTuple):
    at_s: float
    patience_s: float


class Fetcher:
    def __init__(self, lease: Lease, link: MqttLink) -> None:
        self._lease = lease
        self._link = link
        self._asked: dict[waveforms.Transfer, _Asked] = {}  # one that has moved on is a new key

    def request_pieces(self) -> None:
        with self._lease.database.reading() as sql:
            wanted = waveforms.wanted_transfers(sql, self._lease.token)
        self._asked = {t: self._asked[t] for t in wanted if t in self._asked}
        now_s = time.monotonic()
        for transfer in wanted:
            asked = self._asked.get(transfer)
            if asked and now_s - asked.at_s < asked.patience_s:
                continue
            request = WaveformRequest(transfer.onset_ns, transfer.received_bytes)
            if self._link.publish(transfer.gateway.downlink_topic, encode(request)):
                patience_s = 2 * asked.patience_s if asked else _FIRST_PATIENCE_S
                self._asked[transfer] = _Asked(now_s, min(patience_s, _LONGEST_PATIENCE_S))
