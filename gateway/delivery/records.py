"""Event waveforms on the card: one zipped COMTRADE record each, in a folder of limited size."""

import contextlib
import hashlib
import re
import shutil
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from gateway.delivery.worth import Worth, worth_of_kind
from gateway.tally import Tally
from waveform.events import EVENT_KINDS
from waveform.files.atomic import write_atomically
from waveform.messages import WaveformPiece, WaveformRequest
from waveform.report import Report
from waveform.timebase import NS_PER_S, from_datetime, to_datetime

PIECE_BYTES = 12_000
_ASKED = "asked"
_WORTHS = {_ASKED: Worth.ROUTINE} | {str(kind): worth_of_kind(kind) for kind in EVENT_KINDS}
_SECOND = "%Y%m%dT%H%M%S"
_NAME = re.compile(rf"(\d{{8}}T\d{{6}})\.(\d{{9}})Z_({'|'.join(_WORTHS)})\.zip")


class _Entry(NamedTuple):
    """In the order of eviction."""

    worth: Worth
    onset_ns: int
    name: str
    size_bytes: int


def record_name(report: Report) -> str:
    """Such as `20260314T090001.183400000Z_incipient_fault`."""
    seconds, nanoseconds = divmod(report.onset_ns, NS_PER_S)
    label = report.kind if report.triggered else _ASKED
    return f"{to_datetime(seconds * NS_PER_S):{_SECOND}}.{nanoseconds:09d}Z_{label}"


class RecordFolder:
    """The file names are the only index. Files that are not records are left alone."""

    def __init__(self, folder: Path, limit_bytes: int, keep_free_bytes: int, tally: Tally) -> None:
        self._folder = folder
        self._limit_bytes = limit_bytes
        self._keep_free_bytes = keep_free_bytes
        self._tally = tally
        self._entries: dict[int, _Entry] = {}
        self._used_bytes = 0
        with contextlib.suppress(OSError):
            for path in folder.iterdir():
                if path.match(".*.tmp"):  # a write that a power cut interrupted
                    path.unlink()
                else:
                    self._index(path)

    def __contains__(self, onset_ns: int) -> bool:
        return onset_ns in self._entries

    def save(self, name: str, archive: bytes) -> bool:
        """False if only records of more worth could make room for it. Raises OSError."""
        self._folder.mkdir(exist_ok=True)
        worth = _WORTHS[name.partition("_")[2]]
        fits = len(archive) <= self._limit_bytes and self.make_room(len(archive), worth)
        if fits:
            path = self._folder / f"{name}.zip"
            write_atomically(path, archive)
            self._index(path)
        return fits

    def make_room(self, size_bytes: int = 0, up_to: Worth = Worth.URGENT) -> bool:
        """Delete the least valuable, oldest first, until both limits hold. Raises OSError."""
        free_bytes = shutil.disk_usage(self._folder.parent).free
        excess_bytes = size_bytes + max(
            self._used_bytes - self._limit_bytes, self._keep_free_bytes - free_bytes
        )
        for entry in sorted(self._entries.values()) if excess_bytes > 0 else ():
            if excess_bytes <= 0 or entry.worth > up_to:
                break
            (self._folder / entry.name).unlink(missing_ok=True)
            self._forget(entry.onset_ns)
            self._tally.add("records_evicted")
            excess_bytes -= entry.size_bytes
        return excess_bytes <= 0

    def piece(self, request: WaveformRequest) -> WaveformPiece:
        """Needs no memory of earlier requests, so a transfer resumes after any interruption."""
        archive = b""
        if entry := self._entries.get(request.onset_ns):
            with contextlib.suppress(OSError):
                archive = (self._folder / entry.name).read_bytes()
        data = archive[request.offset : request.offset + PIECE_BYTES]
        digest = hashlib.sha256(archive).digest()
        return WaveformPiece(request.onset_ns, request.offset, len(archive), digest, data)

    def _index(self, path: Path) -> None:
        if match := _NAME.fullmatch(path.name):
            with contextlib.suppress(ValueError):  # not a date, so not ours
                onset_ns = from_datetime(datetime.strptime(match[1], _SECOND)) + int(match[2])
                entry = _Entry(_WORTHS[match[3]], onset_ns, path.name, path.stat().st_size)
                self._forget(onset_ns)
                self._entries[onset_ns] = entry
                self._used_bytes += entry.size_bytes

    def _forget(self, onset_ns: int) -> None:
        if entry := self._entries.pop(onset_ns, None):
            self._used_bytes -= entry.size_bytes
