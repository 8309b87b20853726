"""A finding as the outbox stores it: with a priority, and a checksum for salvage."""

import contextlib
import hashlib
import struct
import zlib
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple, Self

from waveform.events import EventKind
from waveform.limits import MAX_MESSAGE_BYTES
from waveform.protocol.alarms import is_alarm
from waveform.protocol.findings import ModeFinding, SteadySummary
from waveform.protocol.messages import Delivery, Finding, encode
from waveform.protocol.topics import GatewayId
from waveform.report import EventEnd, Report

_MARK = b"\xf7wg1"
_SEAL = struct.Struct("<4sI")  # the mark, and the CRC-32 of all that follows
_HEAD = struct.Struct("<16sBH")  # id, priority, length of the payload
_SCAN_BYTES = 2**18  # larger reads are faster, but a read error loses more
# These have no kind of their own. The others without one may be faults, here or beside this sensor.
_NO_FAULTS = "motor_start", "inrush", "breaker_close"


class Priority(IntEnum):
    """The numbers are stored in the outbox."""

    ROUTINE = 0
    NOTABLE = 1
    URGENT = 2


def priority_of(finding: Finding) -> Priority:
    match finding:
        case Report() if finding.kind == "unknown" and finding.category in _NO_FAULTS:
            return Priority.NOTABLE
        case Report():
            return priority_of_kind(finding.kind)
        # Among equals the oldest goes first, so an end is never evicted before its report.
        case EventEnd():
            return Priority.URGENT
        case _ if is_alarm(finding):
            return Priority.URGENT
        case SteadySummary() | ModeFinding():
            return Priority.ROUTINE
        case _:
            return Priority.NOTABLE


def priority_of_kind(kind: EventKind) -> Priority:
    """An event of unknown kind may be a fault, and ranks as one."""
    return (
        Priority.NOTABLE if kind in ("capacitor_switching", "load_switching") else Priority.URGENT
    )


class OutboxEntry(NamedTuple):
    id: bytes
    priority: int
    payload: bytes  # the encoded Delivery, which any later release can send without reading it

    @classmethod
    def of(cls, sender: GatewayId, finding: Finding) -> Self:
        """The id is a hash, so the same finding made twice is still stored once."""
        content = sender.login.encode() + encode(Delivery(bytes(16), finding))
        digest = hashlib.blake2b(content, digest_size=16).digest()
        return cls(digest, priority_of(finding), encode(Delivery(digest, finding)))

    def sealed(self) -> bytes:
        body = _HEAD.pack(self.id, self.priority, len(self.payload)) + self.payload
        return _SEAL.pack(_MARK, zlib.crc32(body)) + body

    @classmethod
    def unseal(cls, data: bytes, start: int = 0) -> Self | None:
        """The entry that begins at `start`, or None unless it is whole."""
        head_start = start + _SEAL.size
        payload_start = head_start + _HEAD.size
        if len(data) < payload_start:
            return None
        identity, priority, length = _HEAD.unpack_from(data, head_start)
        end = payload_start + length
        if _SEAL.unpack_from(data, start) != (_MARK, zlib.crc32(data[head_start:end])):
            return None
        return cls(identity, priority, data[payload_start:end])


def salvage(path: Path) -> Iterator[OutboxEntry]:
    """Every whole entry in a file's raw bytes, some perhaps twice.

    An entry is smaller than a database page and so lies in one piece. Searching the bytes needs
    no header, schema or index to have survived.
    """
    with path.open("rb", buffering=0) as stream:
        for offset in range(0, path.stat().st_size, _SCAN_BYTES):
            with contextlib.suppress(OSError):  # a worn SD card may fail to read one stretch
                stream.seek(offset)
                yield from _entries_in(stream.read(_SCAN_BYTES + MAX_MESSAGE_BYTES))


def _entries_in(data: bytes) -> Iterator[OutboxEntry]:
    start = -1
    while (start := data.find(_MARK, start + 1)) >= 0:
        if entry := OutboxEntry.unseal(data, start):
            yield entry
