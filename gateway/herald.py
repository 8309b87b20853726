"""The thread that tells of the gateway's health: heartbeats, the status file and the log."""

import contextlib
import logging
import math
import time
from collections.abc import Callable
from pathlib import Path

from gateway.config import GatewayConfig
from gateway.delivery.worker import Worker
from gateway.state import STATUS_FILE, Status, write_status
from waveform.daemon import TokenBucket
from waveform.health import Offline
from waveform.messages import encode
from waveform.mqtt import MqttLink

_log = logging.getLogger(__name__)

STATUS_EVERY_S = 600.0
_TURN_S = 0.25
_RETRY_S = 10.0
_GOODBYE_TIMEOUT_S = 2.0


class NewsSchedule:
    """Due at an interval and at each change; but what flaps is told only once a minute."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._changes = TokenBucket(30, 1 / 60)
        self._told: object = None
        self._due_s = -math.inf

    def is_due(self, state: object, now_s: float) -> bool:
        due = now_s >= self._due_s or (state != self._told and self._changes.take(now_s))
        if due:
            self._told, self._due_s = state, now_s + self._interval_s
        return due

    def repeat_by(self, due_s: float) -> None:
        self._due_s = min(self._due_s, due_s)


class Herald(Worker):
    def __init__(
        self, config: GatewayConfig, link: MqttLink, examine: Callable[[], Status]
    ) -> None:
        super().__init__()
        self.summary = "starting"
        self._state = Path(config.state)
        self._topic = config.identity.uplink_topic
        self._link = link
        self._examine = examine
        self._heartbeats = NewsSchedule(config.heartbeat_s)
        self._status_writes = NewsSchedule(STATUS_EVERY_S)
        self._logged: set[str] = set()
        self._greeted_connection = 0

    def _wake(self) -> None:
        """It waits on `_stopping` itself."""

    def _turn(self) -> None:
        status, now_s = self._examine(), time.monotonic()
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
            self._heartbeats.is_due(condition, now_s) or connection != self._greeted_connection
        ):
            receipt = self._link.publish(self._topic, encode(heartbeat), retain=True)
            self._greeted_connection = connection if receipt else 0
        verdicts = condition, status.connected, status.heard_locator, status.gps_time is None
        if self._status_writes.is_due(verdicts, now_s) and not self._write(status):
            self._status_writes.repeat_by(now_s + _RETRY_S)
        self._stopping.wait(_TURN_S)

    def _finish(self) -> None:
        if receipt := self._link.publish(self._topic, encode(Offline(orderly=True)), retain=True):
            with contextlib.suppress(RuntimeError):  # the link died meanwhile
                receipt.wait_for_publish(_GOODBYE_TIMEOUT_S)

    def _write(self, status: Status) -> bool:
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
