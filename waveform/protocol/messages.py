"""Everything that crosses MQTT: one version byte, then MessagePack."""

from typing import Annotated, TypeVar

import msgspec

from waveform.errors import MessageError
from waveform.limits import MAX_MESSAGE_BYTES
from waveform.protocol.findings import QualityFinding
from waveform.protocol.health import Heartbeat, Offline
from waveform.report import EventEnd, Report
from waveform.transients.excerpt import Excerpt

WIRE_VERSION = 1

MessageId = Annotated[bytes, msgspec.Meta(min_length=16, max_length=16)]
Finding = Report | EventEnd | QualityFinding


class Delivery(msgspec.Struct, frozen=True, tag="delivery"):
    """A finding from the outbox. It is sent until acknowledged; its id makes repeats harmless."""

    id: MessageId
    finding: Finding


class NoSamples(msgspec.Struct, frozen=True, tag="no_samples"):
    """The answer to a request for an instant that the gateway does not hold."""

    instant_ns: int


class WaveformPiece(msgspec.Struct, frozen=True, tag="waveform_piece"):
    """Part of a zipped COMTRADE record. A `total_bytes` of 0 says that there is no such record."""

    onset_ns: int
    offset: int
    total_bytes: int
    sha256: bytes  # of the whole file
    data: bytes


class Acknowledgement(msgspec.Struct, frozen=True, tag="ack"):
    """The locator has committed these deliveries, so they may leave the outbox."""

    ids: tuple[MessageId, ...]


class ReportRequest(msgspec.Struct, frozen=True, tag="report_request"):
    """Asks a quiet sensor for a report on an instant."""

    instant_ns: int


class WaveformRequest(msgspec.Struct, frozen=True, tag="waveform_request"):
    """Asks for the one piece at `offset` of the record that goes with a report."""

    onset_ns: int
    offset: Annotated[int, msgspec.Meta(ge=0)]


class ExcerptRequest(msgspec.Struct, frozen=True, tag="excerpt_request"):
    """Asks for the samples round a fault's inception. Release 0.1.0 neither sends nor knows it."""

    instant_ns: int


class Certificate(msgspec.Struct, frozen=True, tag="certificate"):
    """To a gateway: a renewed one, or none. It answers with the one that it then uses."""

    pem: bytes = b""


Uplink = Delivery | NoSamples | WaveformPiece | Excerpt | Certificate | Heartbeat | Offline
Request = ReportRequest | WaveformRequest | ExcerptRequest | Certificate
Downlink = Acknowledgement | Request

_Message = TypeVar("_Message")
_UPLINK: msgspec.msgpack.Decoder[Uplink] = msgspec.msgpack.Decoder(Uplink)
_DOWNLINK: msgspec.msgpack.Decoder[Downlink] = msgspec.msgpack.Decoder(Downlink)


def encode(message: Uplink | Downlink) -> bytes:
    return bytes([WIRE_VERSION]) + msgspec.msgpack.encode(message)


def decode_uplink(payload: bytes) -> Uplink:
    return _decode(payload, _UPLINK)


def decode_downlink(payload: bytes) -> Downlink:
    return _decode(payload, _DOWNLINK)


def _decode(payload: bytes, decoder: "msgspec.msgpack.Decoder[_Message]") -> _Message:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise MessageError(f"message over the limit of {MAX_MESSAGE_BYTES} bytes")
    if payload[:1] != bytes([WIRE_VERSION]):
        raise MessageError(f"message of unknown version {payload[:1].hex() or '(empty)'}")
    try:
        return decoder.decode(payload[1:])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise MessageError(f"malformed message: {error}") from error
