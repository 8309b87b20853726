"""Subscribes to the feeders that this locator holds, and tells their gateways that it listens."""

from collections.abc import Mapping

from locator.feeder.model import Feeder
from waveform.protocol.messages import Acknowledgement, encode
from waveform.protocol.mqtt import MqttLink
from waveform.protocol.topics import GatewayId, feeder_uplinks

# An empty acknowledgement, which ends the back-off of a gateway that has had no reply.
_GREETING = encode(Acknowledgement(()))


class Subscriptions:
    def __init__(
        self, link: MqttLink, configured: Mapping[str, Feeder], subscribed: frozenset[str]
    ) -> None:
        self.feeders = subscribed
        self._link = link
        self._configured = configured
        self._greeted: frozenset[str] = frozenset()
        self._connection = 0

    def follow(self, held: frozenset[str], *, afresh: bool) -> None:
        """`afresh` subscribes to all of them again, which brings their retained wills again."""
        kept = frozenset() if afresh else held & self.feeders
        for feeder in self.feeders - held:
            self._link.unsubscribe(feeder_uplinks(feeder))
        for feeder in held - kept:
            self._link.subscribe(feeder_uplinks(feeder))
        self.feeders = held
        self._greeted &= kept

    def greet_again(self) -> None:
        self._greeted = frozenset()

    def greet(self) -> None:
        """Greet the gateways whose messages may have been missed until now."""
        if not self._link.connected:
            return
        if self._connection != self._link.connections:
            self._connection = self._link.connections
            self.greet_again()
        for feeder in self.feeders - self._greeted:
            for sensor in self._configured[feeder].sensors:
                self._link.publish(GatewayId(feeder, sensor.id).downlink_topic, _GREETING)
        self._greeted = self.feeders
