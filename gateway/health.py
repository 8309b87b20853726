"""The gateway's health: disk, temperature and counters, and the thread that reports them.

Every thread adds to the `Counters`. The `HealthReporter` polls the gateway's status, logs new
problems, and publishes a heartbeat and writes the status file when a `ReportSchedule` says so.
"""

import contextlib
import logging
import math
import shutil
import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from gateway.config import GatewayConfig
from gateway.state import STATUS_FILE, GatewayStatus, write_status
from gateway.worker import Worker
from waveform.protocol.health import Offline
from waveform.protocol.messages import encode
from waveform.protocol.mqtt import MqttLink
from waveform.runtime.pacing import TokenBucket

_log = logging.getLogger(__name__)

_THERMAL_ZONE = Path("/sys/class/thermal/thermal_zone0/temp")  # the SoC's, on a Raspberry Pi
_HOT_C = 80.0  # where a Pi starts to throttle

Count = Literal[
    "events",
    "findings_acknowledged",
    "findings_resent",
    "findings_suppressed",
    "findings_evicted",
    "findings_dropped",
    "outboxes_set_aside",
    "records_evicted",
    "records_skipped",
    "requests_dropped",
    "messages_refused",
]

_RECENT_S = 3_600.0  # long enough for an operator to see a passing problem, which then clears
_PROBLEM_TEXTS: dict[Count, str] = {
    "findings_suppressed": "an event storm passed the rate limit; some findings were only counted",
    "findings_evicted": "the outbox is full; its least valuable findings were dropped",
    "findings_dropped": "the disk stalled; some findings never reached the outbox",
    "outboxes_set_aside": "a damaged outbox was set aside; the findings that were whole are kept",
    "records_skipped": "some events' waveforms were not kept",
    "messages_refused": "malformed messages came from the broker",
}


STATUS_EVERY_S = 600.0  # seldom, to spare the SD card; a change is written at once
_TURN_S = 0.25  # how soon a change is noticed, against the cost of polling
_RETRY_S = 10.0  # after a failed write: retrying sooner would flood the log
_OFFLINE_TIMEOUT_S = 2.0  # for the last message; a dead link must not delay the stop


def disk_free_bytes(folder: Path) -> int:
    with contextlib.suppress(OSError):
        return shutil.disk_usage(folder).free
    return 0


def temperature_c(zone: Path = _THERMAL_ZONE) -> float | None:
    with contextlib.suppress(OSError, ValueError):
        return int(zone.read_text()) / 1_000
    return None


def machine_problems(free_bytes: int, keep_free_mb: float, heat_c: float | None) -> list[str]:
    problems = []
    # Records are trimmed to just this much, and the outbox then takes a little of it.
    if free_bytes < keep_free_mb * 1e6 * 0.9:
        problems.append(f"the disk has less than {keep_free_mb:g} MB free; no records are kept")
    if heat_c is not None and heat_c >= _HOT_C:
        problems.append(f"the processor is at {_HOT_C:g} °C or more")
    return problems


class Counters:
    """Shared by all threads."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._counts: Counter[str] = Counter()
        self._latest_s: dict[Count, float] = {}

    def add(self, name: Count, amount: int = 1) -> None:
        if amount:
            with self._lock:
                self._counts[name] += amount
                self._latest_s[name] = self._clock()

    def counts(self) -> dict[str, int]:
        with self._lock:
            return dict(self._counts)

    def problems(self) -> list[str]:
        """What went wrong within the last hour."""
        since_s = self._clock() - _RECENT_S
        return [
            text
            for name, text in _PROBLEM_TEXTS.items()
            if self._latest_s.get(name, since_s) > since_s
        ]


class ReportSchedule:
    """Due at an interval and at each change, but only once a minute for a state that flaps."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._changes = TokenBucket(30, 1 / 60)
        self._reported: object = None
        self._due_s = -math.inf

    def is_due(self, state: object, now_s: float) -> bool:
        due = now_s >= self._due_s or (state != self._reported and self._changes.take(now_s))
        if due:
            self._reported, self._due_s = state, now_s + self._interval_s
        return due

    def repeat_by(self, due_s: float) -> None:
        self._due_s = min(self._due_s, due_s)


class HealthReporter(Worker):
    def __init__(
        self, config: GatewayConfig, link: MqttLink, get_status: Callable[[], GatewayStatus]
    ) -> None:
        super().__init__("health reporter")
        self.summary = "starting"
        self._state = Path(config.state)
        self._topic = config.identity.uplink_topic
        self._link = link
        self._get_status = get_status
        self._heartbeats = ReportSchedule(config.heartbeat_s)
        self._status_writes = ReportSchedule(STATUS_EVERY_S)
        self._logged: set[str] = set()
        self._announced_connection = 0

    def _wake(self) -> None:
        """It waits on `_stopping` itself."""

    def _turn(self) -> None:
        status, now_s = self._get_status(), time.monotonic()
        heartbeat = status.heartbeat
        rollout = heartbeat.rollout and (heartbeat.rollout.state, heartbeat.rollout.offered)
        condition = heartbeat.problems, heartbeat.measuring, heartbeat.clock.state, rollout
        self._log_changes(set(heartbeat.problems))
        self.summary = "; ".join(heartbeat.problems) or (
            "measuring" if heartbeat.measuring else "waiting for samples"
        )
        connection = self._link.connections
        # A new connection always gets one, to replace the will that the broker may have sent.
        if status.connected and (
            self._heartbeats.is_due(condition, now_s) or connection != self._announced_connection
        ):
            receipt = self._link.publish(self._topic, encode(heartbeat), retain=True)
            self._announced_connection = connection if receipt else 0
        conditions = condition, status.connected, status.heard_locator, status.gps_time is None
        if self._status_writes.is_due(conditions, now_s) and not self._write(status):
            self._status_writes.repeat_by(now_s + _RETRY_S)
        self._stopping.wait(_TURN_S)

    def _finish(self) -> None:
        if receipt := self._link.publish(self._topic, encode(Offline(orderly=True)), retain=True):
            with contextlib.suppress(RuntimeError):  # the link died meanwhile
                receipt.wait_for_publish(_OFFLINE_TIMEOUT_S)

    def _write(self, status: GatewayStatus) -> bool:
        try:
            write_status(self._state, status)
        except OSError as error:
            _log.error("cannot write the status file in %s: %s", self._state, error.strerror)
            with contextlib.suppress(OSError):  # none is better than one that says all is well
                (self._state / STATUS_FILE).unlink()
            return False
        return True

    def _log_changes(self, problems: set[str]) -> None:
        problems.discard(self._link.problem or "")  # the link logs its own
        for problem in sorted(problems - self._logged):
            _log.warning("%s", problem)
        if self._logged and not problems:
            _log.info("no problem is left")
        self._logged = problems
