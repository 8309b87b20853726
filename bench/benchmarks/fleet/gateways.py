"""A thousand gateways in one thread. Each has its own connection and the real resend logic.

They replay reports that the real pipeline made earlier, at the times it would have sent them.
"""

import heapq
import itertools
import random
import selectors
import socket
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from msgspec.structs import replace
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from firmware_interface.assembler import BLOCK_S
from gateway.delivery.send_window import SendWindow
from gateway.outbox.entry import OutboxEntry
from waveform.events import CYCLES_AFTER_ONSET
from waveform.protocol.health import Heartbeat, Offline
from waveform.protocol.messages import (
    Acknowledgement,
    NoSamples,
    ReportRequest,
    decode_downlink,
    encode,
)
from waveform.protocol.topics import GatewayId
from waveform.report import Report
from waveform.timebase import GPS_CLOCK, NS_PER_S, to_seconds

_RING_BUFFER_NS = 60 * NS_PER_S
_HEARTBEAT_S = 60.0
_RESEND_CHECK_S = 0.5


class ClientLoop:
    """Runs many MQTT clients, and timers, in the caller's thread."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._selector = selectors.DefaultSelector()
        self._timers: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()

    def connect(
        self, name: str, topic: str, receive: Callable[[bytes], None], will_topic: str | None = None
    ) -> Client:
        def on_message(_: Client, __: Any, message: MQTTMessage) -> None:
            receive(bytes(message.payload))

        client = Client(CallbackAPIVersion.VERSION2, name)
        client.on_message = on_message
        if will_topic:
            client.will_set(will_topic, encode(Offline()), qos=1, retain=True)
        client.connect("127.0.0.1", self._port, keepalive=0)
        connection = client.socket()
        assert isinstance(connection, socket.socket)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector.register(connection, selectors.EVENT_READ, client)
        client.subscribe(topic, qos=1)
        return client

    def call_at(self, time_s: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._timers, (time_s, next(self._order), action))

    def run_until(self, done: Callable[[], bool], patience_s: float) -> bool:
        deadline_s = time.time() + patience_s
        while not done():
            if time.time() > deadline_s:
                return False
            for key, _ in self._selector.select(timeout=0.005):
                key.data.loop_read()
                key.data.loop_write()
            while self._timers and self._timers[0][0] <= time.time():
                heapq.heappop(self._timers)[2]()
        return True

    def close(self) -> None:
        for key in list(self._selector.get_map().values()):
            key.data.disconnect()
        self._selector.close()


class SimulatedGateway:
    def __init__(self, network: ClientLoop, identity: GatewayId, rng: random.Random) -> None:
        self.outbox: dict[bytes, OutboxEntry] = {}
        self.made: set[bytes] = set()  # the ids of all that has ever entered the outbox
        self.identity = identity
        self._network = network
        self._rng = rng
        self._window = SendWindow()
        self._ring_buffer: list[Report] = []
        self._checking = False
        self._client = network.connect(
            identity.login, identity.downlink_topic, self._receive, identity.uplink_topic
        )
        self._send_heartbeat(next_in_s=rng.uniform(0, _HEARTBEAT_S))

    def observe(self, report: Report) -> None:
        """Buffer an event. A report that is not `triggered` is sent only on request."""
        self._ring_buffer = [
            r for r in self._ring_buffer if r.onset_ns > report.onset_ns - _RING_BUFFER_NS
        ] + [report]
        if report.triggered:
            ready_s = to_seconds(report.onset_ns) + CYCLES_AFTER_ONSET / report.frequency_hz
            self._after_block(ready_s, partial(self._deliver, report))

    def _after_block(self, time_s: float, action: Callable[[], None]) -> None:
        """A gateway acts when a block of samples ends."""
        self._network.call_at(time_s + self._rng.uniform(0, BLOCK_S), action)

    def _receive(self, payload: bytes) -> None:
        match decode_downlink(payload):
            case Acknowledgement(ids=ids):
                for identity in ids:
                    self.outbox.pop(identity, None)
                self._window.note_acknowledged(ids, time.time())
                self._send()
            case ReportRequest(instant_ns=instant_ns):
                self._after_block(time.time(), partial(self._answer, instant_ns))

    def _answer(self, instant_ns: int) -> None:
        near = (
            r for r in self._ring_buffer if abs(r.onset_ns - instant_ns) < NS_PER_S / r.frequency_hz
        )
        if report := next(near, None):
            self._deliver(replace(report, triggered=False))
        else:
            self._client.publish(self.identity.uplink_topic, encode(NoSamples(instant_ns)), qos=1)

    def _deliver(self, report: Report) -> None:
        entry = OutboxEntry.of(self.identity, report)
        self.outbox[entry.id] = entry
        self.made.add(entry.id)
        self._window.probe_now()
        self._send()

    def _send(self) -> None:
        now_s = time.time()
        for identity in self._window.choose(list(self.outbox), now_s):
            self._client.publish(self.identity.uplink_topic, self.outbox[identity].payload, qos=1)
            self._window.note_sent(identity, now_s)
        if self.outbox and not self._checking:
            self._checking = True
            self._network.call_at(now_s + _RESEND_CHECK_S, self._check)

    def _check(self) -> None:
        self._checking = False
        self._send()

    def _send_heartbeat(self, next_in_s: float = _HEARTBEAT_S) -> None:
        beat = Heartbeat(time.time_ns(), {}, GPS_CLOCK, 0, len(self.outbox), 10**10, None)
        self._client.publish(self.identity.uplink_topic, encode(beat), qos=1, retain=True)
        self._network.call_at(time.time() + next_in_s, self._send_heartbeat)


def moved(reports: Mapping[str, Report], onset_ns: int, quiet: Iterable[str]) -> dict[str, Report]:
    """The reports of an event, as if it had begun at `onset_ns` and `quiet` had not triggered."""
    shift_ns = onset_ns - min(report.onset_ns for report in reports.values())
    shifted = {s: replace(r, onset_ns=r.onset_ns + shift_ns) for s, r in reports.items()}
    return shifted | {sensor: replace(shifted[sensor], triggered=False) for sensor in quiet}
