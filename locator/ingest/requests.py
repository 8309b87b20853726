"""Requests to gateways: for a quiet sensor's report, for a fault's excerpt, and for waveforms.

All are driven by rows in the database, and are repeated until they are answered or expire.
"""

import time
from typing import NamedTuple

from locator.ingest.association import review_missing
from locator.metrics import Metrics
from locator.storage import excerpts, pending, reports, waveforms
from locator.storage.leases import Lease
from locator.storage.triggers import leading
from waveform.protocol.messages import ExcerptRequest, ReportRequest, WaveformRequest, encode
from waveform.protocol.mqtt import MqttLink
from waveform.protocol.topics import GatewayId
from waveform.runtime.pacing import BackOff
from waveform.timebase import to_ns

# Between rounds of report requests. They add up to the minute in a gateway's ring buffer.
_PAUSES_S = (1, 1, 2, 4, 8, 15, 25)
# The first lets 8 kB cross a slow link. The last outlast a gateway's restart, as it keeps records.
_EXCERPT_PAUSES_S = (5, 15, 60, 300)
_BATCH = 100  # events in one transaction, so that a burst does not hold up the loop
# The timeout doubles, so a slow link is not flooded with repeated waveform requests.
_WAVEFORM_TIMEOUT = BackOff(first_s=2.0, longest_s=60.0)


def request_missing_reports(lease: Lease, link: MqttLink, metrics: Metrics) -> None:
    now_ns = time.time_ns()
    with lease.database.reading() as sql:
        schedules = pending.due_requests(sql, lease.token, now_ns, _BATCH)
    if not schedules:
        return
    with lease.writing() as sql:
        stored = reports.reports_of(sql, [schedule.event_id for schedule in schedules])
        for event_id, feeder, rounds in schedules:
            triggers = [entry.trigger for entry in stored[event_id]]
            missing = triggers and review_missing(
                sql, lease.feeders[feeder], event_id, triggers, now_ns
            )
            for sensor in missing or ():
                request = encode(ReportRequest(leading(triggers).onset_ns))
                if link.publish(GatewayId(feeder, sensor).downlink_topic, request):
                    metrics.requests.inc()
            if missing and rounds < len(_PAUSES_S):
                again = pending.RequestSchedule(event_id, feeder, rounds + 1)
                pending.schedule_requests(sql, again, now_ns + to_ns(_PAUSES_S[rounds]))
            else:
                pending.stop_requests(sql, event_id)


def request_excerpts(lease: Lease, link: MqttLink, metrics: Metrics) -> None:
    if not link.connected:  # a round is not spent on an outage of our own
        return
    now_ns = time.time_ns()
    with lease.database.reading() as sql:
        due = excerpts.due_excerpts(sql, lease.token, now_ns, _BATCH)
    if not due:
        return
    with lease.writing() as sql:
        for wanted in due:
            request = encode(ExcerptRequest(wanted.instant_ns))
            if link.publish(wanted.gateway.downlink_topic, request):
                metrics.excerpt_requests.inc()
            is_last = wanted.rounds >= len(_EXCERPT_PAUSES_S)
            again_ns = None if is_last else now_ns + to_ns(_EXCERPT_PAUSES_S[wanted.rounds])
            excerpts.note_request(sql, wanted, again_ns)


class _SentRequest(NamedTuple):
    at_s: float
    attempts: int


class WaveformFetcher:
    def __init__(self, lease: Lease, link: MqttLink) -> None:
        self._lease = lease
        self._link = link
        self._sent: dict[waveforms.Transfer, _SentRequest] = {}  # progress makes a new key

    def request_pieces(self) -> None:
        with self._lease.database.reading() as sql:
            wanted = waveforms.wanted_transfers(sql, self._lease.token)
        self._sent = {t: self._sent[t] for t in wanted if t in self._sent}
        now_s = time.monotonic()
        for transfer in wanted:
            sent = self._sent.get(transfer)
            if sent and now_s - sent.at_s < _WAVEFORM_TIMEOUT.pause_s(sent.attempts):
                continue
            request = WaveformRequest(transfer.onset_ns, transfer.received_bytes)
            if self._link.publish(transfer.gateway.downlink_topic, encode(request)):
                self._sent[transfer] = _SentRequest(now_s, sent.attempts + 1 if sent else 1)
