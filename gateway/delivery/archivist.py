"""The thread that writes event records, and sends pieces of them on request."""

import contextlib
import queue
import time
from dataclasses import replace
from pathlib import Path

from gateway.config import GatewayConfig
from gateway.delivery.records import RecordFolder, record_name
from gateway.delivery.worker import Worker
from gateway.tally import Tally
from waveform.daemon import TokenBucket
from waveform.files.comtrade import zip_comtrade
from waveform.messages import WaveformRequest, encode
from waveform.mqtt import MqttLink
from waveform.report import Report
from waveform.signals import Record

_QUEUED_JOBS = 16  # a record takes about 150 kB while it waits
_CHECK_SPACE_S = 5.0
_DAY_S = 86_400

_Job = tuple[Report, Record] | WaveformRequest | None


class Archivist(Worker):
    """One queue serves both jobs, so a request never overtakes the record that it asks for."""

    def __init__(self, config: GatewayConfig, link: MqttLink, tally: Tally) -> None:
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
