"""The locator as a service: it opens the parts, runs the loop in a thread, and closes them."""

import socket
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Self

from locator.config import BrokerConfig, LocatorConfig, load_feeders
from locator.feeder.model import Feeder
from locator.ingest.broker import EmbeddedBroker
from locator.jobs.loop import Loop
from locator.metrics import Metrics
from locator.outputs.webhook import Webhook
from locator.storage.leases import Lease
from locator.storage.store import Store
from waveform.protocol.mqtt import MqttConfig, MqttLink
from waveform.protocol.topics import feeder_uplinks
from waveform.runtime.systemd import Systemd

_QUEUED_MESSAGES = 20_000  # absorbs a burst while the loop is busy, and bounds the memory it takes


class Locator:
    """A context manager; or call `start` and `stop`. `feeders` stands in for the files."""

    mqtt: MqttConfig  # how gateways on this machine reach the broker, once started
    console_url: str | None = None
    metrics_port: int | None = None

    def __init__(self, config: LocatorConfig, feeders: Sequence[Feeder] | None = None) -> None:
        self.config = config
        self.feeders = load_feeders(config.feeders) if feeders is None else feeders
        self.store = Store(config.database)
        self.metrics = Metrics()
        self._parts = ExitStack()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self, systemd: Systemd | None = None) -> None:
        """It does not wait for the broker: the link keeps trying by itself."""
        with ExitStack() as parts:  # if one part fails, those before it are closed
            loop = self._open(parts)
            stopping = threading.Event()
            thread = threading.Thread(
                target=loop.run,
                args=(stopping, systemd or Systemd()),
                name="locator",
                daemon=True,
            )
            thread.start()
            parts.callback(thread.join)
            parts.callback(self._link.wake)
            parts.callback(stopping.set)
            self._parts = parts.pop_all()

    def stop(self) -> None:
        """Finish the current iteration, and hand the feeders to any other locator."""
        self._parts.close()

    def wait_until_listening(self, timeout_s: float) -> bool:
        return self._link.wait_connected(timeout_s)

    def _open(self, parts: ExitStack) -> Loop:
        config = self.config
        parts.enter_context(self.store)
        # Ports come before the lease, so a second start by mistake fails and evicts no locator.
        if config.console:
            from locator.console.server import serve_console  # only now, as it is slow to import

            self.console_url = parts.enter_context(serve_console(config.console, self.store))
        if config.metrics:
            self.metrics_port = parts.enter_context(self.metrics.served(config.metrics))
        broker = None
        if config.mqtt:
            self.mqtt = config.mqtt
        else:
            broker = parts.enter_context(EmbeddedBroker(config.broker or BrokerConfig()))
            self.mqtt = broker.mqtt
        name = config.name or socket.gethostname()
        lease = Lease(self.store.database, name, self.feeders, config.timing.lease_s)
        webhook = config.webhook and Webhook(config.webhook, lease, self.metrics)
        parts.enter_context(lease)
        if webhook:
            parts.enter_context(webhook)
        self._link = parts.enter_context(self._connect(lease))
        self.metrics.broker_up.set_function(lambda: self._link.connected)
        loop = Loop(config, lease, self._link, self.metrics)
        if broker:
            loop.add_task("broker", broker.keep_running, every_s=1.0)
        return loop

    def _connect(self, lease: Lease) -> MqttLink:
        topics = map(feeder_uplinks, lease.held)
        return MqttLink(self.mqtt, f"locator-{lease.token}", topics, queue_size=_QUEUED_MESSAGES)
