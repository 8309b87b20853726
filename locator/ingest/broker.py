"""The embedded broker, for a site with no Mosquitto. It is a child process that ends with us."""

import logging
import socket
import time
from typing import Self

from iotcore import Broker

from locator.config import BrokerConfig
from waveform.errors import WavegateError
from waveform.limits import MAX_MESSAGE_BYTES
from waveform.protocol.mqtt import MqttConfig

_log = logging.getLogger(__name__)

_START_TIMEOUT_S = 60.0  # generous, as a loaded machine is slow to start a process
_PORT_WAIT_S = 2.0  # the broker of a killed locator frees its port shortly after it
# The broker hangs up on a larger packet. Up to this size, we refuse and count the message.
_MAX_PACKET_BYTES = 4 * MAX_MESSAGE_BYTES


class EmbeddedBroker:
    def __init__(self, config: BrokerConfig) -> None:
        self._config = config

    def __enter__(self) -> Self:
        try:
            host = socket.gethostbyname(self._config.host)
            port = _available_port(host, self._config.port)
            self._broker = Broker(port, host, max_payload_size=_MAX_PACKET_BYTES)
            self._broker.start(_START_TIMEOUT_S)
        except (OSError, RuntimeError, ValueError) as error:
            raise WavegateError(
                f"the embedded broker cannot listen on {self._config.host}:{self._config.port}"
                f" ({error}); choose another port in [broker], or name a running broker in [mqtt]"
            ) from error
        reachable = "127.0.0.1" if host == "0.0.0.0" else host
        self.mqtt = MqttConfig(reachable, port, allow_plain=True, max_retry_s=1.0)
        return self

    def __exit__(self, *_: object) -> None:
        self._broker.stop()

    def keep_running(self) -> None:
        if not self._broker.is_running:
            _log.warning("the embedded broker has died; starting it again")
            self._broker.stop()
            self._broker.start()


def _available_port(host: str, port: int) -> int:
    deadline_s = time.monotonic() + _PORT_WAIT_S
    while True:
        try:
            with socket.create_server((host, port)) as listener:
                return int(listener.getsockname()[1])
        except OSError:
            if time.monotonic() > deadline_s:
                raise
            time.sleep(0.1)
