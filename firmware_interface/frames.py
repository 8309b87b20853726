"""The frames that pass between the microcontroller and the gateway. See docs/frames.md."""

import struct
from enum import IntEnum
from typing import NamedTuple
from zlib import crc32

from msgspec import Struct

VERSION = 1
MAGIC = b"\xa5WG\x5a"
MAX_FRAME_BYTES = 16_384  # bounds what a damaged length makes the decoder wait for
SPI_TRANSFER_BYTES = 4_096  # spidev's default buffer size

HEADER = struct.Struct("<4sBBHII")  # magic, version, kind, payload bytes, run id, sequence
CRC = struct.Struct("<I")
SAMPLES_HEAD = struct.Struct("<QQIIIIBBxx")
SENTENCES_HEAD = struct.Struct("<Q")
STATUS_HEAD = struct.Struct("<IBBBBIIHxx")
CONFIGURATION = struct.Struct("<IHBx")
MAX_PAYLOAD_BYTES = MAX_FRAME_BYTES - HEADER.size - CRC.size

_HEADER_BYTES, _CRC_BYTES = HEADER.size, CRC.size
_CRC_RESIDUE = 0x2144DF1C  # the CRC-32 of any bytes followed by their own CRC-32


class Kind(IntEnum):
    SAMPLES = 0x01
    STATUS = 0x02
    SENTENCES = 0x04
    IDENTIFY = 0x81
    CONFIGURE = 0x82
    START = 0x83
    STOP = 0x84


class Result(IntEnum):
    """How the device took a command."""

    DONE = 0
    UNKNOWN_COMMAND = 1
    BAD_CONFIGURATION = 2
    BUSY = 3
    UNKNOWN_VERSION = 4
    NO_CONVERTER = 5


class Frame(Struct):
    """A frame whose CRC is right."""

    kind: int
    run_id: int
    sequence: int
    payload: bytes | memoryview = b""

    def encode(self) -> bytes:
        head = HEADER.pack(MAGIC, VERSION, self.kind, len(self.payload), self.run_id, self.sequence)
        return b"".join((head, self.payload, CRC.pack(crc32(self.payload, crc32(head)))))


class SamplesHead(NamedTuple):
    """What precedes the counts in a SAMPLES frame. Sample n is taken at tick n * period_ticks."""

    first_index: int
    pps_tick: int
    pps_count: int
    overruns: int
    tick_hz: int
    period_ticks: int
    channel_count: int
    sample_bits: int


class Configuration(NamedTuple):
    """The payload of CONFIGURE."""

    rate_hz: int
    samples_per_frame: int
    channel_count: int


class DeviceStatus(NamedTuple):
    """The payload of STATUS, the answer to every command."""

    command_sequence: int
    result: int
    running: bool
    channel_count: int
    sample_bits: int
    tick_hz: int
    period_ticks: int
    samples_per_frame: int
    firmware_version: str

    def encode(self) -> bytes:
        return STATUS_HEAD.pack(*self[:-1]) + self.firmware_version.encode()

    @classmethod
    def decode(cls, payload: bytes | memoryview) -> "DeviceStatus":
        text = bytes(payload[STATUS_HEAD.size :]).decode(errors="replace")
        return cls._make((*STATUS_HEAD.unpack_from(payload), text))


class FrameDecoder:
    """Finds the whole frames in a byte stream that arrives in any pieces, with any damage."""

    def __init__(self) -> None:
        self.crc_errors = 0
        self.unknown_version: int | None = None  # of the latest sound frame, if it was refused
        self._held = b""

    def feed(self, data: bytes) -> list[Frame]:
        data = self._held + data
        view = memoryview(data)
        frames = []
        position, length = 0, len(data)
        while 0 <= (start := data.find(MAGIC, position)) <= length - _HEADER_BYTES:
            _, version, kind, size, run_id, sequence = HEADER.unpack_from(data, start)
            end = start + _HEADER_BYTES + size + _CRC_BYTES
            if size <= MAX_PAYLOAD_BYTES and end > length:
                break
            if size > MAX_PAYLOAD_BYTES or crc32(view[start:end]) != _CRC_RESIDUE:
                # The length may be the damaged part, so the next frame could begin anywhere.
                self.crc_errors += 1
                position = start + 1
                continue
            self.unknown_version = None if version == VERSION else version
            if version == VERSION:
                payload = view[start + _HEADER_BYTES : end - _CRC_BYTES]
                frames.append(Frame(kind, run_id, sequence, payload))
            position = end
        self._held = data[start if start >= 0 else max(position, length - len(MAGIC) + 1) :]
        return frames

    def forget_partial_frame(self) -> None:
        self._held = b""
