"""Stores what gateways send, and acknowledges it once it is committed.

A gateway repeats a delivery until it is acknowledged, and storing a repeat changes nothing. So
whenever either side dies, each finding ends up stored exactly once.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence

from locator.config import TimingConfig
from locator.ingest.alarms import AlarmKeeper
from locator.ingest.association import EventAssociator
from locator.ingest.validation import Arrival
from locator.metrics import Metrics
from locator.outputs.mqtt import Announcer
from locator.outputs.notices import withdrawal_notice
from locator.storage import waveforms
from locator.storage.database import Sql, StorageError
from locator.storage.leases import Lease
from locator.storage.triggers import Trigger
from waveform.protocol.health import Heartbeat, Offline
from waveform.protocol.messages import Acknowledgement, Delivery, NoSamples, WaveformPiece, encode
from waveform.protocol.mqtt import MqttLink
from waveform.protocol.topics import GatewayId
from waveform.report import EventEnd, Report
from waveform.transients.excerpt import Excerpt

_log = logging.getLogger(__name__)


class Intake:
    def __init__(
        self,
        lease: Lease,
        link: MqttLink,
        announcer: Announcer,
        timing: TimingConfig,
        metrics: Metrics,
    ) -> None:
        self._lease = lease
        self._link = link
        self._announcer = announcer
        self._timing = timing
        self._metrics = metrics
        # A last will is sent once, so each gateway's latest status is kept through an outage.
        self._unsaved_health: dict[GatewayId, Arrival] = {}

    def take(self, arrivals: Sequence[Arrival]) -> None:
        """Raises StorageError during an outage. What was not stored is then not acknowledged."""
        everything = (*self._unsaved_health.values(), *arrivals)
        ours = [arrival for arrival in everything if arrival.sender.feeder in self._lease.held]
        self.keep_health(arrivals)
        if ours:
            self._commit_or_bisect(ours)
        self._unsaved_health.clear()

    def keep_health(self, arrivals: Iterable[Arrival]) -> None:
        """Keep heartbeats and last wills for the next `take`, as they are not sent again."""
        for arrival in arrivals:
            if isinstance(arrival.message, Heartbeat | Offline):
                self._unsaved_health[arrival.sender] = arrival

    def _commit_or_bisect(self, arrivals: Sequence[Arrival]) -> None:
        """Halve a batch that fails, until the message that cannot be stored is isolated."""
        try:
            self._commit(arrivals)
        except StorageError:
            raise
        except Exception:
            if len(arrivals) == 1:
                self._metrics.refused.labels("unstorable").inc()
                _log.exception("cannot store a message from %s", arrivals[0].sender.login)
                return
            half = len(arrivals) // 2
            self._commit_or_bisect(arrivals[:half])
            self._commit_or_bisect(arrivals[half:])

    def _commit(self, arrivals: Sequence[Arrival]) -> None:
        with self._lease.writing() as sql:
            repeats = sum(not self._store(sql, arrival) for arrival in arrivals)
        self._metrics.repeats.inc(repeats)
        committed = defaultdict(list)
        for sender, message, _ in arrivals:
            content = message.finding if isinstance(message, Delivery) else message
            self._metrics.messages.labels(content.__struct_config__.tag).inc()
            if isinstance(message, Delivery):
                committed[sender].append(message.id)
        for sender, ids in committed.items():
            self._link.publish(sender.downlink_topic, encode(Acknowledgement(tuple(ids))))

    def _store(self, sql: Sql, arrival: Arrival) -> bool:
        """False for a delivery that was stored already."""
        sender, message, payload = arrival
        now_ns = time.time_ns()
        associator = EventAssociator(sql, self._lease.feeders[sender.feeder], self._timing, now_ns)
        match message:
            case Delivery():
                is_new = self._store_delivery(sql, associator, arrival, message)
                for event, fault_id in associator.withdrawn:
                    _log.info("event %d was a step of event %d", event.id, fault_id)
                    self._announcer.add(sql, withdrawal_notice(event, fault_id))
                return is_new
            case Excerpt():
                associator.add_excerpt(sender.sensor, message.instant_ns, payload)
            case NoSamples():
                associator.add_no_samples(sender.sensor, message.instant_ns)
            case WaveformPiece():
                waveforms.add_piece(sql, sender, message)
            case Heartbeat() | Offline():
                self._alarms(sql).take_health(sender, message, payload)
        return True

    def _store_delivery(
        self, sql: Sql, associator: EventAssociator, arrival: Arrival, delivery: Delivery
    ) -> bool:
        sender, finding = arrival.sender, delivery.finding
        if isinstance(finding, Report):
            trigger = Trigger.of(sender.sensor, finding)
            return associator.add_report(delivery.id, trigger, arrival.payload)
        if isinstance(finding, EventEnd):
            return associator.add_end(sender.sensor, finding)
        return self._alarms(sql).take_finding(sender, finding, arrival.payload)

    def _alarms(self, sql: Sql) -> AlarmKeeper:
        return AlarmKeeper(sql, self._announcer.add, time.time_ns())
