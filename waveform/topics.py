"""MQTT topics. Names are percent-encoded, so that no name can act as a separator or a wildcard."""

from typing import NamedTuple
from urllib.parse import quote, unquote

from waveform.errors import MessageError
from waveform.limits import MAX_NAME_BYTES

ROOT = "wavegate/v1"


class GatewayId(NamedTuple):
    feeder: str
    sensor: str

    @property
    def login(self) -> str:
        """The name in its certificate, which the broker's ACL matches against its topics."""
        return f"{level(self.feeder)}:{level(self.sensor)}"

    @property
    def uplink_topic(self) -> str:
        return f"{ROOT}/{level(self.feeder)}/{self.login}/up"

    @property
    def downlink_topic(self) -> str:
        return f"{ROOT}/{level(self.feeder)}/{self.login}/down"

    @classmethod
    def from_uplink_topic(cls, topic: str) -> "GatewayId":
        login = topic.removesuffix("/up").rpartition("/")[2]
        feeder, _, sensor = login.partition(":")
        sender = cls(unquote(feeder), unquote(sensor))
        if sender.uplink_topic != topic:
            raise MessageError(f"{topic!r} is not the topic of a gateway")
        return sender


def require_name(what: str, name: str) -> None:
    """Raise ValueError unless a feeder or sensor can go by this name."""
    if not (name.strip() and name.isprintable() and len(name.encode()) <= MAX_NAME_BYTES):
        raise ValueError(f"the {what}'s name must be 1 to {MAX_NAME_BYTES} bytes of printable text")


def level(name: str) -> str:
    return quote(name, safe="")


def feeder_uplinks(feeder: str) -> str:
    """The subscription that covers all gateways of a feeder."""
    return f"{ROOT}/{level(feeder)}/+/up"
