"""The MQTT client of both services. It keeps itself connected, and its memory is bounded.

Nothing here promises delivery: a message that does not fit, or that meets a dead link, is dropped.
The two ends repeat what matters until the other has answered.
"""

import ipaddress
import logging
import random
import socket
import ssl
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import msgspec
from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from waveform.limits import MAX_MESSAGE_BYTES
from waveform.runtime.pacing import BackOff

_log = logging.getLogger(__name__)

_QOS = 1  # the broker's acknowledgements are what bounds the queue of unsent messages
_FIRST_RETRY_S = 0.1  # short, so that a brief drop delays little; it doubles with each failure
_CONNECT_TIMEOUT_S = 15.0  # allows for a slow cellular link
_STABLE_AFTER_S = 5.0  # a connection that dies sooner does not reset the back-off
_CLOSE_TIMEOUT_S = 2.0  # a dead link must not hold up shutdown
_CERTIFICATE_DATE_ERRORS = (9, 10)  # OpenSSL's "not yet valid" and "has expired"


class TlsConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The PEM files that `wavegate fleet enrol` writes."""

    ca: str
    certificate: str
    key: str

    def context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # verifies the chain and the host name
        context.load_verify_locations(self.ca)
        context.load_cert_chain(self.certificate, self.key, password="")  # never prompt
        return context


class MqttConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    host: Annotated[str, msgspec.Meta(min_length=1, max_length=253)] = "127.0.0.1"
    port: Annotated[int, msgspec.Meta(ge=1, le=65_535)] | None = None
    tls: TlsConfig | None = None
    allow_plain: bool = False
    keepalive_s: Annotated[int, msgspec.Meta(ge=1, le=65_535)] = 60
    max_retry_s: Annotated[float, msgspec.Meta(ge=_FIRST_RETRY_S, le=3_600)] = 30.0

    def __post_init__(self) -> None:
        if not (self.tls or self.allow_plain or is_loopback(self.host)):
            raise ValueError(
                f"MQTT to {self.host} would be unencrypted; "
                "give [mqtt.tls], or set allow_plain = true on a network that you trust"
            )

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (8883 if self.tls else 1883)

    def anchored(self, folder: Path) -> Self:
        """The same settings with relative paths taken from `folder`."""
        if self.tls is None:
            return self
        paths = (str(folder / path) for path in msgspec.structs.astuple(self.tls))
        return msgspec.structs.replace(self, tls=TlsConfig(*paths))


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Message(NamedTuple):
    topic: str
    payload: bytes


class MqttLink:
    """A connection kept up by its own thread. No method but `receive` and `close` ever waits.

    Every attempt starts from a new client and a clean session. So it does not matter what the
    broker remembers, and renewed certificates are picked up without a restart.
    """

    def __init__(
        self,
        config: MqttConfig,
        client_id: str,
        subscriptions: Iterable[str] = (),
        *,
        will: Message | None = None,
        queue_size: int = 1_000,
    ) -> None:
        self.connections = 0  # rises each time the link comes up
        self.dropped = 0  # received messages that found the queue full
        self.problem: str | None = None  # why the link is down, once an attempt has failed
        self._config = config
        self._client_id = client_id
        self._subscriptions = set(subscriptions)
        self._will = will
        self._queue_size = queue_size
        self._inbox: list[Message] = []
        self._lock = threading.Lock()
        self._accepted: Client | None = None
        self._refusal: str | None = None
        self._up = threading.Event()
        self._wakeup = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._stay_connected, name="mqtt", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def connected(self) -> bool:
        """Whether the link is up, with its subscriptions confirmed."""
        return self._up.is_set()

    def reconfigure(self, config: MqttConfig) -> None:
        """For the next connection."""
        self._config = config

    def wait_connected(self, timeout_s: float) -> bool:
        return self._up.wait(timeout_s)

    def publish(
        self, topic: str, payload: bytes, *, retain: bool = False
    ) -> MQTTMessageInfo | None:
        """Queue a message, unless the link is down or too much is still unsent.

        The receipt's `is_published` turns true once the broker has the message.
        """
        client = self._accepted
        if client is None:
            return None
        receipt = client.publish(topic, payload, _QOS, retain)
        return receipt if receipt.rc == MQTTErrorCode.MQTT_ERR_SUCCESS else None

    def receive(self, timeout_s: float) -> list[Message]:
        """All that has arrived. The wait ends early when the link comes up, or on `wake`."""
        self._wakeup.wait(timeout_s)
        self._wakeup.clear()
        with self._lock:
            messages, self._inbox = self._inbox, []
        return messages

    def wake(self) -> None:
        self._wakeup.set()

    def subscribe(self, topic: str) -> None:
        with self._lock:
            self._subscriptions.add(topic)
            if self._accepted:
                self._accepted.subscribe(topic, _QOS)

    def unsubscribe(self, topic: str) -> None:
        with self._lock:
            self._subscriptions.discard(topic)
            if self._accepted:
                self._accepted.unsubscribe(topic)

    def close(self) -> None:
        """Disconnect in order, so that the broker does not send the will."""
        self._closing.set()
        if client := self._accepted:
            client.disconnect()
        self._thread.join(_CLOSE_TIMEOUT_S)

    def _stay_connected(self) -> None:
        back_off, failures = BackOff(_FIRST_RETRY_S, self._config.max_retry_s), 0
        while not self._closing.is_set():
            connections, started_s = self.connections, time.monotonic()
            try:
                cause = self._run_connection()
            except Exception as error:  # whatever paho makes of a strange peer, we try again
                cause = _explain(error)
            with self._lock:
                self._accepted = None
                self._up.clear()
            if self._closing.is_set():
                return
            self._note_failure(cause)
            if self.connections > connections and time.monotonic() - started_s > _STABLE_AFTER_S:
                failures = 0
            failures += 1
            # The jitter keeps a fleet from returning all at once to a restarted broker.
            self._closing.wait(back_off.pause_s(failures) * random.uniform(0.5, 1))

    def _run_connection(self) -> str:
        """Connect, serve the connection for as long as it lasts, and say why it ended."""
        self._refusal = None
        client = self._new_client()
        client.connect(*self._config.address, self._config.keepalive_s)
        while client.loop(timeout=0.5) == MQTTErrorCode.MQTT_ERR_SUCCESS:
            if self._closing.is_set() or self._refusal:
                client.disconnect()
        if self._refusal:
            return self._refusal
        if self._accepted:
            return "the connection was lost"
        hint = (
            "our certificate may be revoked or expired" if self._config.tls else "it may need TLS"
        )
        return f"the broker hung up without accepting us; {hint}"

    def _new_client(self) -> Client:
        client = Client(CallbackAPIVersion.VERSION2, self._client_id, reconnect_on_failure=False)
        client.connect_timeout = _CONNECT_TIMEOUT_S
        client.max_queued_messages = self._queue_size
        client.on_socket_open = _send_without_delay
        # With this callback set, paho writes only from `loop`, never from a publisher's thread.
        client.on_socket_register_write = lambda *_: None
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        if self._will:
            client.will_set(*self._will, _QOS, retain=True)
        if tls := self._config.tls:
            try:
                client.tls_set_context(tls.context())
            except OSError as error:
                files = f"{tls.ca}, {tls.certificate} and {tls.key}"
                raise OSError(f"cannot load {files}: {error.strerror}") from error
        return client

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if reason.is_failure:
            self._refusal = f"the broker refused us: {reason}"
            return
        with self._lock:
            self._accepted = client
            if self._subscriptions:
                client.subscribe([(topic, _QOS) for topic in sorted(self._subscriptions)])
            else:
                self._come_up()

    def _on_subscribe(
        self, _: Client, __: Any, ___: int, codes: list[ReasonCode], *_p: Any
    ) -> None:
        if any(code.is_failure for code in codes):
            self._refusal = "the broker refused a subscription"
        elif not self.connected:
            self._come_up()

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        # One byte past the limit is enough for the decoder to refuse the message.
        payload = bytes(message.payload[: MAX_MESSAGE_BYTES + 1])
        with self._lock:
            if len(self._inbox) < self._queue_size:
                self._inbox.append(Message(message.topic, payload))
            else:
                self.dropped += 1
        self._wakeup.set()

    def _come_up(self) -> None:
        _log.info("connected to the broker at %s:%d", *self._config.address)
        self.problem = None
        self.connections += 1
        self._up.set()
        self._wakeup.set()

    def _note_failure(self, cause: str) -> None:
        host, port = self._config.address
        problem = f"no link to the broker at {host}:{port}: {cause}"
        if problem != self.problem:
            _log.warning("%s; retrying", problem)
        self.problem = problem


def _send_without_delay(_: Client, __: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _explain(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        dated = error.verify_code in _CERTIFICATE_DATE_ERRORS
        hint = "; check this machine's clock" if dated else ""
        return f"its certificate was refused ({error.verify_message}){hint}"
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
