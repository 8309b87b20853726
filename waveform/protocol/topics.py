"""MQTT topics. Names are percent-encoded, so that no name can act as a separator or a wildcard."""

import hashlib
from typing import NamedTuple
from urllib.parse import quote

from waveform.limits import MAX_NAME_BYTES

ROOT = "wavegate/v1"
_MAX_LOGIN = 64  # X.509 allows no longer common name


class GatewayId(NamedTuple):
    feeder: str
    sensor: str

    @property
    def login(self) -> str:
        """The name in its certificate, which the broker's ACL matches against its topics."""
        return short_login(f"{level(self.feeder)}:{level(self.sensor)}")

    @property
    def uplink_topic(self) -> str:
        return f"{ROOT}/{level(self.feeder)}/{self.login}/up"

    @property
    def downlink_topic(self) -> str:
        return f"{ROOT}/{level(self.feeder)}/{self.login}/down"


def require_name(what: str, name: str) -> None:
    """Raise ValueError unless a feeder or sensor can go by this name."""
    if not (name.strip() and name.isprintable() and len(name.encode()) <= MAX_NAME_BYTES):
        raise ValueError(f"the {what}'s name must be 1 to {MAX_NAME_BYTES} bytes of printable text")


def level(name: str) -> str:
    return quote(name, safe="")


def short_login(login: str) -> str:
    """A login that is too long for a certificate ends in its hash, after a sign no name holds."""
    if len(login) <= _MAX_LOGIN:
        return login
    return f"{login[:31]}={hashlib.sha256(login.encode()).hexdigest()[:32]}"


def feeder_uplinks(feeder: str) -> str:
    """The subscription that covers all gateways of a feeder."""
    return f"{ROOT}/{level(feeder)}/+/up"
