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
from gateway.outbox.entry import Priority, priority_of_kind
from gateway.worker import Worker
from waveform.errors import InputError
from waveform.events import EVENT_KINDS
from waveform.files.atomic import write_atomically
from waveform.files.comtrade.writer import zip_comtrade
from waveform.files.records import open_record
from waveform.protocol.messages import (
    ExcerptRequest,
    NoSamples,
    WaveformPiece,
    WaveformRequest,
    encode,
)
from waveform.protocol.mqtt import MqttLink
from waveform.report import Report
from waveform.runtime.pacing import TokenBucket
from waveform.signals import Record
from waveform.timebase import NS_PER_S, from_datetime, to_datetime
from waveform.transients.excerpt import Excerpt, cut_excerpt

PIECE_BYTES = 12_000  # with its header, a piece stays within the limit on one message
_ASKED = "asked"
_PRIORITIES = {_ASKED: Priority.ROUTINE} | {
    str(kind): priority_of_kind(kind) for kind in EVENT_KINDS
}
_SECOND = "%Y%m%dT%H%M%S"
_NAME = re.compile(rf"(\d{{8}}T\d{{6}})\.(\d{{9}})Z_({'|'.join(_PRIORITIES)})\.zip")

_QUEUED_JOBS = 16  # a record takes about 150 kB while it waits
_CHECK_SPACE_S = 5.0  # how soon records give way when another program fills the disk
_DAY_S = 86_400
_RECORD_REACH_NS = NS_PER_S  # no record holds samples further from its onset

_FOR_FAULTS = 0.5  # of the day's budget, which no other event may use


class _Recording(NamedTuple):
    onset_ns: int
    record: Record
    name: str | None = None  # None for a longer version of one that is stored


_Job = _Recording | WaveformRequest | ExcerptRequest | None


class _StoredRecord(NamedTuple):
    """In the order of eviction."""

    priority: Priority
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
        self, folder: Path, limit_bytes: int, keep_free_bytes: int, counters: Counters
    ) -> None:
        self._folder = folder
        self._limit_bytes = limit_bytes
        self._keep_free_bytes = keep_free_bytes
        self._counters = counters
        self._records: dict[int, _StoredRecord] = {}
        self._used_bytes = 0
        with contextlib.suppress(OSError):
            for path in folder.iterdir():
                if path.match(".*.tmp"):  # a write that a power cut interrupted
                    path.unlink()
                else:
                    self._index(path)

    def name_of(self, onset_ns: int) -> str | None:
        stored = self._records.get(onset_ns)
        return stored and stored.name.removesuffix(".zip")

    def save(self, name: str, archive: bytes) -> bool:
        """False if only records of higher priority could make room for it. Raises OSError."""
        self._folder.mkdir(exist_ok=True)
        priority = _PRIORITIES[name.partition("_")[2]]
        fits = len(archive) <= self._limit_bytes and self.make_room(len(archive), priority)
        if fits:
            path = self._folder / f"{name}.zip"
            write_atomically(path, archive)
            self._index(path)
        return fits

    def make_room(self, size_bytes: int = 0, up_to: Priority = Priority.URGENT) -> bool:
        """Delete by lowest priority, then by age, until both limits hold. Raises OSError."""
        free_bytes = shutil.disk_usage(self._folder.parent).free
        excess_bytes = size_bytes + max(
            self._used_bytes - self._limit_bytes, self._keep_free_bytes - free_bytes
        )
        for stored in sorted(self._records.values()) if excess_bytes > 0 else ():
            if excess_bytes <= 0 or stored.priority > up_to:
                break
            (self._folder / stored.name).unlink(missing_ok=True)
            self._forget(stored.onset_ns)
            self._counters.add("records_evicted")
            excess_bytes -= stored.size_bytes
        return excess_bytes <= 0

    def piece(self, request: WaveformRequest) -> WaveformPiece:
        """Needs no memory of earlier requests, so a transfer resumes after any interruption."""
        archive = b""
        if stored := self._records.get(request.onset_ns):
            with contextlib.suppress(OSError):
                archive = (self._folder / stored.name).read_bytes()
        data = archive[request.offset : request.offset + PIECE_BYTES]
        digest = hashlib.sha256(archive).digest()
        return WaveformPiece(request.onset_ns, request.offset, len(archive), digest, data)

    def excerpt(self, instant_ns: int) -> Excerpt | NoSamples:
        """From the record whose onset is nearest to the instant."""
        nearest_ns = min(self._records, key=lambda at_ns: abs(at_ns - instant_ns), default=None)
        if nearest_ns is not None and abs(nearest_ns - instant_ns) <= _RECORD_REACH_NS:
            with contextlib.suppress(InputError, OSError):  # deleted, or damaged on the SD card
                record = open_record(self._folder / self._records[nearest_ns].name).read()
                return cut_excerpt(record, instant_ns) or NoSamples(instant_ns)
        return NoSamples(instant_ns)

    def _index(self, path: Path) -> None:
        if match := _NAME.fullmatch(path.name):
            with contextlib.suppress(ValueError):  # not a date, so not ours
                onset_ns = from_datetime(datetime.strptime(match[1], _SECOND)) + int(match[2])
                stored = _StoredRecord(
                    _PRIORITIES[match[3]], onset_ns, path.name, path.stat().st_size
                )
                self._forget(onset_ns)
                self._records[onset_ns] = stored
                self._used_bytes += stored.size_bytes

    def _forget(self, onset_ns: int) -> None:
        if stored := self._records.pop(onset_ns, None):
            self._used_bytes -= stored.size_bytes


class WaveformRecorder(Worker):
    """One queue serves all jobs, so a request never overtakes the record that it asks for."""

    def __init__(self, config: GatewayConfig, link: MqttLink, counters: Counters) -> None:
        super().__init__("recorder")
        limits = config.limits
        self.problem: str | None = None
        self._identity = config.identity
        self._link = link
        self._counters = counters
        self._keeps_records = limits.records_mb > 0
        self._jobs: queue.Queue[_Job] = queue.Queue(_QUEUED_JOBS)
        daily_bytes = limits.records_mb_per_day * 1e6
        self._write_budget = TokenBucket(daily_bytes, daily_bytes / _DAY_S)
        self._path = Path(config.state) / "records"
        self._folder = RecordFolder(
            self._path, round(limits.records_mb * 1e6), round(limits.keep_free_mb * 1e6), counters
        )

    def keep(self, report: Report, record: Record) -> None:
        recording = _Recording(report.onset_ns, record, record_name(report))
        if self._keeps_records and not self._offer(recording):
            self._counters.add("records_skipped")

    def lengthen(self, onset_ns: int, record: Record) -> None:
        """Put it in place of the event's record. If it cannot be, that one stays."""
        self._offer(_Recording(onset_ns, record))

    def request(self, request: WaveformRequest | ExcerptRequest) -> None:
        if not self._offer(request):
            self._counters.add("requests_dropped")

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
        elif isinstance(job, ExcerptRequest):
            answer = self._folder.excerpt(job.instant_ns)
            self._link.publish(self._identity.uplink_topic, encode(answer))
        elif job:
            stored = self._folder.name_of(job.onset_ns)
            if stored and not job.name:
                self._write(stored, job)
            elif job.name and not stored and not self._write(job.name, job):
                self._counters.add("records_skipped")

    def _write(self, name: str, job: _Recording) -> bool:
        archive = zip_comtrade(
            name, replace(job.record, station=self._identity.sensor), job.onset_ns
        )
        reserve = 0.0 if name.endswith("_fault") else _FOR_FAULTS * self._write_budget.burst
        if not self._write_budget.take(time.monotonic(), len(archive), leaving=reserve):
            return False
        try:
            saved = self._folder.save(name, archive)
        except OSError as error:
            self.problem = f"records cannot be written to {self._path}: {error.strerror}"
            return False
        self.problem = None
        return saved
