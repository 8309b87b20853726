"""The device's side of the frame format in docs/frames.md."""

import struct
from binascii import crc32

VERSION = 1
MAGIC = b"\xa5WG\x5a"
MAX_FRAME_BYTES = 16_384
HEADER = "<4sBBHII"
HEADER_BYTES = 16
CRC_BYTES = 4
MAX_COMMAND_BYTES = 64

SAMPLES_HEAD = "<QQIIIIBBH"
SAMPLES_HEAD_BYTES = 36
STATUS_HEAD = "<IBBBBIIHH"
SENTENCES_HEAD = "<Q"
CONFIGURATION = "<IHBB"
CONFIGURATION_BYTES = 8
U32 = 0xFFFF_FFFF

SAMPLES = 0x01
STATUS = 0x02
SENTENCES = 0x04
IDENTIFY = 0x81
CONFIGURE = 0x82
START = 0x83
STOP = 0x84

DONE = 0
UNKNOWN_COMMAND = 1
BAD_CONFIGURATION = 2
BUSY = 3
UNKNOWN_VERSION = 4
NO_CONVERTER = 5

_FIRST_COMMAND_KIND = 0x80


class FrameWriter:
    """Builds every frame in one buffer: fill `payload`, then `seal`."""

    def __init__(self) -> None:
        self._frame = memoryview(bytearray(MAX_FRAME_BYTES))
        self._sequence = 0
        self.payload = self._frame[HEADER_BYTES:]

    def seal(self, kind: int, run_id: int, payload_bytes: int) -> memoryview:
        frame, end = self._frame, HEADER_BYTES + payload_bytes
        header = (MAGIC, VERSION, kind, payload_bytes, run_id, self._sequence)
        struct.pack_into(HEADER, frame, 0, *header)
        struct.pack_into("<I", frame, end, crc32(frame[:end]))
        self._sequence = (self._sequence + 1) & U32
        return frame[: end + CRC_BYTES]


class Command:
    """A frame from the gateway, whose CRC is right."""

    def __init__(self, frame: bytes) -> None:
        _, self.version, self.kind, _, _, self.sequence = struct.unpack_from(HEADER, frame)
        self.payload = frame[HEADER_BYTES:-CRC_BYTES]


class CommandReader:
    """Finds commands among any other bytes."""

    def __init__(self) -> None:
        self._held = b""

    def feed(self, data: bytes) -> None:
        self._held = self._held[-MAX_COMMAND_BYTES:] + data

    def take(self) -> Command | None:
        """The first whole command. One that was cut short does not hide those behind it."""
        held = self._held
        start = held.find(MAGIC)
        while 0 <= start <= len(held) - HEADER_BYTES:
            _, _, kind, size, _, _ = struct.unpack_from(HEADER, held, start)
            end = start + HEADER_BYTES + size + CRC_BYTES
            # Our own frames come back from a port that echoes, and must not be answered.
            if kind >= _FIRST_COMMAND_KIND and end <= len(held) and _is_sound(held[start:end]):
                self._held = held[end:]
                return Command(held[start:end])
            start = held.find(MAGIC, start + 1)
        return None


def _is_sound(frame: bytes) -> bool:
    return struct.pack("<I", crc32(frame[:-CRC_BYTES])) == frame[-CRC_BYTES:]
