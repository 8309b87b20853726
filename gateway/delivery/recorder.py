"""Event waveforms as zipped COMTRADE: their folder, and the thread that writes and sends them."""

import contextlib
import hashlib
import queue
import re
import shutil
import time
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from gateway.config import GatewayConfig
from gateway.health import Counters
from gateway.outbox.entry import Priority, worth_of_kind
from gateway.worker import Worker
from waveform.events import EVENT_KINDS
from waveform.files.atomic import write_atomically
from waveform.files.comtrade.writer import zip_comtrade
from waveform.protocol.messages import WaveformPiece, WaveformRequest, encode
from waveform.protocol.mqtt import MqttLink
from waveform.report import Report
from waveform.runtime.pacing import TokenBucket
from waveform.signals import Record
from waveform.timebase import NS_PER_S, from_datetime, to_datetime

PIECE_BYTES = 12_000
_ASKED = "asked"
_WORTHS = {_ASKED: Priority.ROUTINE} | {str(kind): worth_of_kind(kind) for kind in EVENT_KINDS}
_SECOND = "%Y%m%dT%H%M%S"
_NAME = re.compile(rf"(\d{{8}}T\d{{6}})\.(\d{{9}})Z_({'|'.join(_WORTHS)})\.zip")


class _Entry(NamedTuple):
    """In the order of eviction."""

    worth: Priority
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

    def __init__(
        self, folder: Path, limit_bytes: int, keep_free_bytes: int, tally: Counters
    ) -> None:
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

    def make_room(self, size_bytes: int = 0, up_to: Priority = Priority.URGENT) -> bool:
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


_QUEUED_JOBS = 16  # a record takes about 150 kB while it waits
_CHECK_SPACE_S = 5.0
_DAY_S = 86_400

_Job = tuple[Report, Record] | WaveformRequest | None


class WaveformRecorder(Worker):
    """One queue serves both jobs, so a request never overtakes the record that it asks for."""

    def __init__(self, config: GatewayConfig, link: MqttLink, tally: Counters) -> None:
        super().__init__()
        limits = config.limits
        self.problem: str | None = None
        self._identity = config.identity
        self._link = link
        self._tally = tally
        self._keeps_records = limits.records_mb > 0
        self._jobs: queue.Queue[_Job] = queue.Queue(_QUEUED_JOBS)
        daily_bytes = limits.records_mb_per_day * 1e6
        self._write_budget = TokenBucket(daily_bytes, daily_bytes / _DAY_S)
        self._path = Path(config.state) / "records"
        self._folder = RecordFolder(
            self._path, round(limits.records_mb * 1e6), round(limits.keep_free_mb * 1e6), tally
        )

    def keep(self, report: Report, record: Record) -> None:
        if self._keeps_records and not self._offer((report, record)):
            self._tally.add("records_skipped")

    def ask(self, request: WaveformRequest) -> None:
        if not self._offer(request):
            self._tally.add("requests_dropped")

    def _offer(self, job: _Job) -> bool:
        with contextlib.suppress(queue.Full):
            self._jobs.put_nowait(job)
            return True
        return False

    def _wake(self) -> None:
        self._offer(None)

    def _turn(self) -> None:
        try:
            self._do(self._jobs.get(timeout=_CHECK_SPACE_S))
        except queue.Empty:
            with contextlib.suppress(OSError):  # others may be filling the disk
                self._folder.make_room()

    def _finish(self) -> None:
        while not self._jobs.empty():
            self._do(self._jobs.get())

    def _do(self, job: _Job) -> None:
        if isinstance(job, WaveformRequest):
            self._link.publish(self._identity.uplink_topic, encode(self._folder.piece(job)))
        elif job and job[0].onset_ns not in self._folder and not self._write(*job):
            self._tally.add("records_skipped")

    def _write(self, report: Report, record: Record) -> bool:
        name = record_name(report)
        archive = zip_comtrade(
            name, replace(record, station=self._identity.sensor), report.onset_ns
        )
        if not self._write_budget.take(time.monotonic(), len(archive)):
            return False
        try:
            saved = self._folder.save(name, archive)
        except OSError as error:
            self.problem = f"records cannot be written to {self._path}: {error.strerror}"
            return False
        self.problem = None
        return saved
