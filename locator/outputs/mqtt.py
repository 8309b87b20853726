"""Publishes events and alarms on MQTT. Each stays in the database until the broker has it."""

import time

from paho.mqtt.client import MQTTMessageInfo

from locator.metrics import Metrics
from locator.outputs.notices import announcement_topic
from locator.storage import announcements
from locator.storage.announcements import Announcement, Channel
from locator.storage.database import Sql
from locator.storage.leases import Lease
from waveform.protocol.mqtt import MqttLink

_BATCH = 200  # notices in flight at once, which bounds the client's queue after an outage


class Announcer:
    def __init__(self, lease: Lease, link: MqttLink, metrics: Metrics, *, webhook: bool) -> None:
        self._lease = lease
        self._link = link
        self._metrics = metrics
        self._channels: tuple[Channel, ...] = ("mqtt", "webhook") if webhook else ("mqtt",)
        self._receipts: dict[int, MQTTMessageInfo] = {}
        self._connection = 0

    def add(self, sql: Sql, announcement: Announcement) -> None:
        """Queue it in the transaction that stores its event or alarm."""
        for channel in self._channels:
            announcements.add_announcement(sql, channel, announcement, time.time_ns())

    def publish(self) -> None:
        self._remove_published()
        if self._connection != self._link.connections:  # what was in flight has died with the link
            self._connection = self._link.connections
            self._receipts.clear()
        if not self._link.connected:
            return
        with self._lease.database.reading() as sql:
            waiting = announcements.waiting_announcements(sql, "mqtt", self._lease.token, _BATCH)
        for key, announcement in waiting.items():
            if key in self._receipts:
                continue
            topic = announcement_topic(announcement)
            if not (receipt := self._link.publish(topic, announcement.body.encode())):
                return
            self._receipts[key] = receipt

    def _remove_published(self) -> None:
        published = [key for key, receipt in self._receipts.items() if receipt.is_published()]
        if not published:
            return
        with self._lease.database.writing() as sql:
            announcements.remove_announcements(sql, published)
        self._metrics.announced.labels("mqtt").inc(len(published))
        for key in published:
            del self._receipts[key]
