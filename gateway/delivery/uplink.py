"""The thread that stores findings in the outbox, sends them, and listens to the locator."""

import logging
import queue
import time
from collections.abc import Callable
from typing import NamedTuple

from paho.mqtt.client import MQTTMessageInfo

from gateway.delivery.send_window import CANDIDATES, WINDOW, SendWindow
from gateway.health import Counters
from gateway.outbox.entry import OutboxEntry
from gateway.outbox.open_findings import OpenFindings
from gateway.outbox.store import Outbox
from gateway.worker import Worker
from waveform.errors import MessageError
from waveform.limits import MAX_MESSAGES_PER_S
from waveform.protocol.messages import (
    Acknowledgement,
    Finding,
    Request,
    decode_downlink,
)
from waveform.protocol.mqtt import MqttLink
from waveform.protocol.topics import GatewayId
from waveform.runtime.pacing import TokenBucket

_log = logging.getLogger(__name__)

_TURN_S = 0.2  # the longest wait between checks for resends; a new finding wakes the thread
_QUEUED_FINDINGS = 2_000  # rides out a stalled disk in a few megabytes of memory
_LOCATOR_MISSED_AFTER_S = 30.0  # several probes, so that a locator's restart is no problem


class DeliveryHealth(NamedTuple):
    backlog: int = 0
    heard_locator: bool = False
    outbox_problem: str | None = None
    locator_problem: str | None = None


class Uplink(Worker):
    """The outbox is this thread's alone. `on_request` is called on this thread too."""

    def __init__(
        self,
        identity: GatewayId,
        outbox: Outbox,
        open_findings: OpenFindings,
        link: MqttLink,
        counters: Counters,
        on_request: Callable[[Request], None],
    ) -> None:
        super().__init__("uplink")
        self.health = DeliveryHealth(len(outbox), outbox_problem=outbox.problem)
        self._identity = identity
        self._outbox = outbox
        self._open_findings = open_findings
        self._link = link
        self._counters = counters
        self._on_request = on_request
        self._findings: queue.Queue[Finding] = queue.Queue(_QUEUED_FINDINGS)
        self._window = SendWindow()
        self._pace = TokenBucket(2 * WINDOW, MAX_MESSAGES_PER_S / 2)
        self._connection = 0
        self._last_receipt: MQTTMessageInfo | None = None
        self._heard_locator = False
        for finding in open_findings.stored:  # a power cut may have kept them from the outbox
            self.submit(finding)

    def submit(self, finding: Finding) -> None:
        """Never waits."""
        try:
            self._findings.put_nowait(finding)
        except queue.Full:
            self._counters.add("findings_dropped")
        self._wake()

    def _wake(self) -> None:
        self._link.wake()

    def _turn(self) -> None:
        for message in self._link.receive(_TURN_S):
            self._handle(message.payload)
        self._store()
        if self._link.connected:
            self._send(time.monotonic())
        self._outbox.persist()
        self._publish_health()

    def _finish(self) -> None:
        self._store()
        if self._link.connected:
            self._send(time.monotonic())
        self._publish_health()
        self._outbox.close()

    def _handle(self, payload: bytes) -> None:
        try:
            message = decode_downlink(payload)
        except MessageError as error:
            self._counters.add("messages_refused")
            _log.warning("refused a message: %s", error)
            return
        self._heard_locator = True
        if isinstance(message, Acknowledgement):
            self._outbox.acknowledge(message.ids)
            self._window.note_acknowledged(message.ids, time.monotonic())
            self._counters.add("findings_acknowledged", len(message.ids))
        else:
            self._window.probe_now()
            self._on_request(message)

    def _store(self) -> None:
        if findings := [self._findings.get() for _ in range(self._findings.qsize())]:
            self._open_findings.note(findings)
            self._outbox.add([OutboxEntry.of(self._identity, finding) for finding in findings])
            self._window.probe_now()

    def _send(self, now_s: float) -> None:
        if self._connection != self._link.connections:
            self._connection, self._last_receipt = self._link.connections, None
            self._window.note_new_connection()
        if self._last_receipt and not self._last_receipt.is_published():
            self._window.note_congestion(now_s)
        for identity in self._window.choose(self._outbox.first(CANDIDATES), now_s):
            entry = self._outbox.get(identity) if self._pace.take(now_s) else None
            receipt = entry and self._link.publish(self._identity.uplink_topic, entry.payload)
            if not receipt:
                return
            self._last_receipt = receipt
            self._counters.add("findings_resent", self._window.times_sent(identity) > 0)
            self._window.note_sent(identity, now_s)

    def _publish_health(self) -> None:
        silence_s = self._window.silence_s(time.monotonic())
        missed = self._link.connected and silence_s > _LOCATOR_MISSED_AFTER_S
        self.health = DeliveryHealth(
            backlog=len(self._outbox),
            heard_locator=self._heard_locator,
            outbox_problem=self._outbox.problem,
            locator_problem=(
                "no locator acknowledges our findings; is one running, and does its feeder file"
                " name this sensor?"
                if missed
                else None
            ),
        )
