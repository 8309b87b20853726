"""What the authority does through the broker: renew a gateway's certificate, and cut one off.

For each it makes itself a certificate that lasts a day, and whose key is deleted at once.
"""

import contextlib
import time
from collections.abc import Iterator
from datetime import datetime

from locator.pki.folder import Fleet
from locator.pki.members import AUTHORITY, Member
from waveform.errors import MessageError, WavegateError
from waveform.protocol.health import Offline
from waveform.protocol.messages import Certificate, decode_uplink, encode
from waveform.protocol.mqtt import MqttLink
from waveform.protocol.topics import GatewayId

_CONNECT_S = 10.0
_ANSWER_S, _ASK_AGAIN_S = 60.0, 5.0  # for a slow cellular link


def renew_gateway(
    fleet: Fleet, gateway: GatewayId, days: int, wait_s: float = _ANSWER_S
) -> datetime:
    """Sign the gateway's own public key anew, and return the new expiry once it uses that."""
    member = Member("gateway", gateway.sensor, gateway.feeder)
    with _connected(fleet, AUTHORITY, [gateway.uplink_topic]) as link:
        in_use = next(_certificates_told(link, gateway, Certificate(), wait_s), None)
        if in_use is None:
            raise WavegateError(
                f"{member} did not answer in {wait_s:g} s; it must be online, on 0.2.0 or later"
            )
        renewed, expires = fleet.sign_again(member, in_use, days)
        if renewed not in _certificates_told(link, gateway, Certificate(renewed), wait_s):
            raise WavegateError(f"{member} has not taken its new certificate; its log says why")
    return expires


def cut_off(fleet: Fleet, member: Member) -> None:
    """End a revoked client's connection, which the broker does when another takes its name.

    In a gateway's name this also leaves word for the locators.
    """
    with _connected(fleet, member, []) as link:
        if member.feeder is not None:
            topic = GatewayId(member.feeder, member.name).uplink_topic
            if receipt := link.publish(topic, encode(Offline(revoked=True)), retain=True):
                with contextlib.suppress(RuntimeError):  # the link died meanwhile
                    receipt.wait_for_publish(_CONNECT_S)


@contextlib.contextmanager
def _connected(fleet: Fleet, member: Member, topics: list[str]) -> Iterator[MqttLink]:
    with fleet.passing_credential(member) as mqtt, MqttLink(mqtt, member.login, topics) as link:
        deadline_s = time.monotonic() + _CONNECT_S
        while not (link.wait_connected(0.1) or link.problem or time.monotonic() > deadline_s):
            pass
        if not link.connected:
            raise WavegateError(
                link.problem or "the broker at {}:{} is silent".format(*mqtt.address)
            )
        yield link


def _certificates_told(
    link: MqttLink, gateway: GatewayId, offer: Certificate, wait_s: float
) -> Iterator[bytes]:
    deadline_s, again_s = time.monotonic() + wait_s, 0.0
    while (now_s := time.monotonic()) < deadline_s:
        if now_s >= again_s:
            link.publish(gateway.downlink_topic, encode(offer))
            again_s = now_s + _ASK_AGAIN_S
        for message in link.receive(0.2):
            with contextlib.suppress(MessageError):
                if isinstance(answer := decode_uplink(message.payload), Certificate):
                    yield answer.pem
