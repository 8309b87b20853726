"""The gateway as a service. The calling thread only measures; three workers do all other I/O.

acquisition - pipeline - rate limiter -+- uplink: outbox, locator
                                       +- recorder: event records
                                          health reporter: heartbeat, status file
"""

import contextlib
import importlib.metadata
import logging
import os
import threading
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from calibration.channels import load_calibration
from firmware_interface.acquisition import Acquisition
from firmware_interface.config import ReplaySource
from gateway import health
from gateway.certificate import GatewayCertificate
from gateway.config import GatewayConfig
from gateway.delivery.rate_limit import RateLimiter
from gateway.delivery.recorder import WaveformRecorder
from gateway.delivery.requests import PendingRequests
from gateway.delivery.uplink import Uplink
from gateway.health import Counters, HealthReporter
from gateway.outbox.open_findings import OpenFindings
from gateway.outbox.store import Outbox
from gateway.pipeline import Pipeline
from gateway.quality.alarms import AlarmTracker
from gateway.state import GatewayStatus, GpsTime, claim, noting_crash
from gateway.updates.formats import INSTALLED
from gateway.updates.ledger import read_rollout
from models.classifier import EventClassifier
from waveform.errors import WavegateError
from waveform.protocol.health import Heartbeat, Offline
from waveform.protocol.messages import (
    Certificate,
    ExcerptRequest,
    Finding,
    Request,
    WaveformRequest,
    encode,
)
from waveform.protocol.mqtt import Message, MqttLink
from waveform.report import EventEnd, Report
from waveform.runtime.systemd import Systemd
from waveform.signals import Block
from waveform.timebase import to_iso

_log = logging.getLogger(__name__)

_READ_TIMEOUT_S = 0.2  # with no samples, the loop still answers requests and feeds the watchdog
_QUEUED_MESSAGES = 128  # room for several send windows of acknowledgements, in bounded memory
_WORKER_STALLED_S = 15.0  # three times a worker's longest wait; then it is reported as a problem
_WORKER_HUNG_S = 120.0  # then the watchdog goes unfed; shorter would restart on a slow SD card
_DEVICE_COUNTS = "lost_samples", "overruns", "crc_errors", "restarts", "clock_steps"


def run_gateway(config: GatewayConfig, stop: threading.Event, release: str = INSTALLED) -> None:
    """Run until `stop` is set. Absent devices and an absent broker are waited for, not raised."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(claim(Path(config.state)))
        stack.enter_context(noting_crash(Path(config.state)))
        _Gateway(config, release, stack).run(stop)


def check_gateway(config: GatewayConfig) -> None:
    """Load what a start would, but touch neither devices, state nor broker."""
    if config.calibration:
        load_calibration(Path(config.calibration))
    if problem := EventClassifier.load(config.model).problem:
        _log.warning("events will not be classified: %s", problem)


class _Gateway:
    def __init__(self, config: GatewayConfig, release: str, stack: contextlib.ExitStack) -> None:
        """What is opened here is closed by `stack`, in reverse order."""
        identity, limits = config.identity, config.limits
        self._config = config
        self._started_s = time.monotonic()
        self._gps_time: GpsTime | None = None
        self._counters = Counters()
        self._rate_limiter = RateLimiter(limits.storm_burst, limits.storm_per_minute)
        self._requests = PendingRequests()
        calibration = load_calibration(Path(config.calibration)) if config.calibration else None
        self._classifier = EventClassifier.load(config.model)
        self._versions = {
            "release": release,
            "software": importlib.metadata.version("wavegate"),
            "model": self._classifier.version,
            "configuration": config.digest,
        }
        # Checking or salvaging the outbox can take a while, so it comes before samples flow.
        outbox = Outbox(Path(config.state), round(limits.outbox_mb * 1e6), self._counters)
        open_findings = OpenFindings(Path(config.state))
        self._alarms = AlarmTracker(each for each in open_findings.stored if not each.final)

        self._acquisition = Acquisition(
            config.source, config.channels, config.gps, config.frequency_hz
        )
        stack.callback(self._acquisition.close)
        self._devices = self._acquisition.health()
        self._pipeline = Pipeline(
            self._acquisition.layout,
            config.pipeline_settings,
            calibration=calibration,
            classifier=self._classifier,
        )

        self._certificate = GatewayCertificate(config.mqtt, Path(config.state))
        will = Message(identity.uplink_topic, encode(Offline()))
        self._link = MqttLink(
            self._certificate.mqtt,
            identity.login,
            [identity.downlink_topic],
            will=will,
            queue_size=_QUEUED_MESSAGES,
        )
        stack.callback(self._link.close)
        self._recorder = WaveformRecorder(config, self._link, self._counters)
        self._uplink = Uplink(
            identity, outbox, open_findings, self._link, self._counters, self._take_request
        )
        self._health_reporter = HealthReporter(config, self._link, self._status)
        self._workers = self._health_reporter, self._recorder, self._uplink
        for worker in self._workers:
            worker.start()
            stack.callback(worker.stop)

    def run(self, stop: threading.Event) -> None:
        systemd = Systemd()
        systemd.ready()
        _log.info("gateway %s of feeder %s has started", self._config.sensor, self._config.feeder)
        ended = False
        while not stop.is_set():
            for block in self._acquisition.read(_READ_TIMEOUT_S):
                self._note_time(block)
                self._measure(block)
            if self._acquisition.finished and not ended:
                ended = True
                self._dispatch(self._alarms.finish(self._pipeline.finish(), will_restart=False))
            self._answer_requests()
            self._devices = self._acquisition.health()
            if self._workers_progress():
                systemd.feed_watchdog()
            systemd.show_status(self._health_reporter.summary)
        systemd.stopping()
        _log.info("stopping")
        if not ended:
            self._dispatch(self._alarms.finish(self._pipeline.finish(), will_restart=True))

    def _measure(self, block: Block) -> None:
        self._dispatch(self._alarms.follow(self._pipeline.feed(block)))
        seconds, voltage = block.samples.shape[1] / block.rate_hz, self._pipeline.quality.voltage
        self._dispatch(
            self._alarms.advance(seconds, block.start_ns, knows_voltage=voltage.knows_voltage)
        )

    def _note_time(self, block: Block) -> None:
        if block.clock.state == "locked" and not isinstance(self._config.source, ReplaySource):
            self._gps_time = GpsTime(block.start_ns, time.monotonic_ns())

    def _dispatch(self, findings: Iterable[Finding]) -> None:
        for finding in findings:
            if isinstance(finding, Report) and finding.triggered:
                self._counters.add("events")
                _log.info("%s at %s", finding.category or finding.kind, to_iso(finding.onset_ns))
            if not self._rate_limiter.admits(finding, time.monotonic()):
                self._counters.add("findings_suppressed")
                continue
            if isinstance(finding, Report) and (
                record := self._pipeline.record_around(finding.onset_ns)
            ):
                self._recorder.keep(finding, record)
            if isinstance(finding, EventEnd) and (record := self._pipeline.record_until(finding)):
                self._recorder.lengthen(finding.onset_ns, record)
            self._uplink.submit(finding)

    def _answer_requests(self) -> None:
        for answer in self._requests.answers(self._pipeline, time.monotonic()):
            if isinstance(answer, Report):
                self._dispatch([answer])
            elif isinstance(answer, ExcerptRequest):
                self._recorder.request(answer)
            else:
                self._link.publish(self._config.identity.uplink_topic, encode(answer))

    def _workers_progress(self) -> bool:
        for worker in self._workers:
            if not worker.is_alive:
                failed = f"the gateway's {worker.name} has failed; the log says why"
                raise WavegateError(failed) from worker.failure
        return all(worker.stalled_s < _WORKER_HUNG_S for worker in self._workers)

    def _take_request(self, request: Request) -> None:
        """Runs on the uplink's thread."""
        if isinstance(request, WaveformRequest):
            self._recorder.request(request)
        elif isinstance(request, Certificate):
            in_use = Certificate(self._certificate.take(request.pem))
            self._link.reconfigure(self._certificate.mqtt)
            self._link.publish(self._config.identity.uplink_topic, encode(in_use))
        elif not self._requests.add(request, time.monotonic()):
            self._counters.add("requests_dropped")

    def _status(self) -> GatewayStatus:
        """Runs on the health reporter's thread, and reads only what the other threads publish."""
        return GatewayStatus(
            pid=os.getpid(),
            connected=self._link.connected,
            heard_locator=self._uplink.health.heard_locator,
            model_loaded=self._classifier.problem is None,
            outbox_durable=self._uplink.health.outbox_problem is None,
            gps_time=self._gps_time,
            heartbeat=self._heartbeat(),
        )

    def _heartbeat(self) -> Heartbeat:
        config, devices = self._config, self._devices
        free_bytes, heat_c = health.disk_free_bytes(Path(config.state)), health.temperature_c()
        machine = health.machine_problems(free_bytes, config.limits.keep_free_mb, heat_c)
        release = self._versions["release"]
        counts = {name: getattr(devices, name) for name in _DEVICE_COUNTS}
        counts["clipped_samples"] = sum(devices.clipped.values())
        return Heartbeat(
            sent_ns=time.time_ns(),
            versions=self._versions | {"firmware": devices.firmware_version or "unknown"},
            clock=devices.clock,
            gaps=devices.gaps,
            backlog=self._uplink.health.backlog,
            disk_free_bytes=free_bytes,
            temperature_c=heat_c,
            problems=(*devices.problems, *self._problems(), *machine),
            interval_s=config.heartbeat_s,
            uptime_s=round(time.monotonic() - self._started_s, 1),
            measuring=devices.connected,
            counts={name: n for name, n in counts.items() if n} | self._counters.counts(),
            rollout=read_rollout(Path(config.updates.folder), release) if config.updates else None,
        )

    def _problems(self) -> list[str]:
        model, delivery = self._classifier.problem, self._uplink.health
        stalled = any(worker.stalled_s > _WORKER_STALLED_S for worker in self._workers)
        problems = (
            model and f"events are not classified: {model}",
            self._link.problem,
            self._certificate.problem(datetime.now(UTC)),
            delivery.locator_problem,
            delivery.outbox_problem,
            self._recorder.problem,
            "the disk does not respond" if stalled else None,
        )
        probes = self._pipeline.calibrator.problems
        return [*filter(None, problems), *probes, *self._counters.problems()]
