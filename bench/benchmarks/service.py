"""The gateway as a process: a storm at the full sample rate, and what it writes to its card."""

import re
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from bench.benchmarks.soak.faults import CHANNELS, FEEDER, RepeatingFault
from bench.devices.adc import SimulatedAdc
from bench.devices.port import Pace
from bench.harness.gateway_process import GatewayProcess, memory_mb
from bench.harness.mosquitto import Mosquitto
from bench.studies.table import StudyTable
from firmware_interface.config import SerialSource
from gateway.config import GatewayConfig, Limits
from gateway.health import STATUS_EVERY_S
from gateway.quality.settings import QualitySettings
from gateway.settings import PipelineSettings
from gateway.state import read_status, write_status
from waveform.errors import WavegateError
from waveform.protocol.findings import SteadySummary
from waveform.protocol.health import Heartbeat
from waveform.protocol.messages import Acknowledgement, Delivery, decode_uplink, encode
from waveform.protocol.mqtt import MqttLink
from waveform.report import Report

_Row = tuple[str | float | None, ...]

_DAY_S = 86_400
_PATIENCE_S = 120.0  # generous, for a loaded machine
_DEVICE_BUFFER_BYTES = 32_768  # 0.18 s of samples, so that any stall of the reader shows
_UNLIMITED = Limits(storm_burst=10**6, records_mb_per_day=10**6)


def run(*, quick: bool) -> list[StudyTable]:
    note = (
        "`wavegate gateway` with its model and Mosquitto on loopback. The storm is in real time, on"
        " six channels at 15,360 samples/s, with the rate limit lifted. Bytes written are the"
        " kernel's count of pages that the process dirtied, without the file system's journal."
    )
    rows = [*_storm(5 if quick else 70), *_quiet_day(20 if quick else 144)]
    return [StudyTable("The gateway's service", ("measure", "figure", "target"), rows, note)]


class _Rig:
    """A gateway on a simulated ADC, and a listener that acknowledges all it sends."""

    def __init__(
        self, running: ExitStack, fault: RepeatingFault, faults: int, speed: float, summary_s: float
    ) -> None:
        folder = Path(running.enter_context(tempfile.TemporaryDirectory()))
        mqtt = running.enter_context(Mosquitto(folder / "mosquitto")).mqtt
        self.config = GatewayConfig(
            feeder=FEEDER.name,
            sensor="head",
            frequency_hz=FEEDER.frequency_hz,
            voltage_kv=FEEDER.voltage_kv,
            state=str(folder / "state"),
            heartbeat_s=1.0,
            source=SerialSource(str(folder / "adc"), fault.rate_hz),
            channels=CHANNELS,
            pipeline=PipelineSettings(quality=QualitySettings(summary_interval_s=summary_s)),
            mqtt=mqtt,
            limits=_UNLIMITED,
        )
        self.findings: dict[bytes, object] = {}
        self.heartbeat: Heartbeat | None = None
        self._link = running.enter_context(
            MqttLink(mqtt, "bench", [self.config.identity.uplink_topic])
        )
        signal = fault.signal("head", faults)
        self.adc = SimulatedAdc(
            folder / "adc", signal, CHANNELS, None, Pace(speed), _DEVICE_BUFFER_BYTES
        )
        running.enter_context(self.adc)
        self.gateway = running.enter_context(GatewayProcess(self.config, folder))

    def count(self, kind: type) -> int:
        return sum(isinstance(finding, kind) for finding in self.findings.values())

    def listen_until(self, condition: Callable[[], object], within_s: float = _PATIENCE_S) -> None:
        deadline_s = time.monotonic() + within_s
        while not condition():
            self.gateway.require_running()
            if time.monotonic() > deadline_s:
                raise WavegateError("the benchmark's gateway made no progress")
            for message in (decode_uplink(m.payload) for m in self._link.receive(0.1)):
                if isinstance(message, Delivery):
                    self.findings[message.id] = message.finding
                    answer = encode(Acknowledgement((message.id,)))
                    self._link.publish(self.config.identity.downlink_topic, answer)
                elif isinstance(message, Heartbeat):
                    self.heartbeat = message

    def play_out(self, signal_s: float) -> Heartbeat:
        """Listen until the signal is over and the outbox empty, and return the last heartbeat."""
        self.listen_until(self.adc.finished.is_set, signal_s + _PATIENCE_S)
        self.listen_until(lambda: (h := self.heartbeat) and not (h.measuring or h.backlog))
        assert self.heartbeat
        return self.heartbeat


def _storm(seconds: int) -> list[_Row]:
    fault = RepeatingFault(every_cycles=6, samples_per_cycle=256)
    faults = round(seconds / fault.period_s)
    with ExitStack() as running:
        rig = _Rig(running, fault, faults, speed=1.0, summary_s=600)
        heartbeat = rig.play_out(seconds)
        pid, reports = rig.gateway.pid, rig.count(Report)
        peak_mb, written_bytes = memory_mb(pid, peak=True), _written_bytes(pid)
    stage = f"{faults} faults at 10 a second"
    return [
        (f"{stage}: samples lost", heartbeat.counts.get("lost_samples", 0), "0"),
        (f"{stage}: events detected", heartbeat.counts.get("events", 0), None),
        (f"{stage}: reports delivered", reports, "as detected"),
        (f"{stage}: records not kept", heartbeat.counts.get("records_skipped", 0), None),
        (f"{stage}: written an event (kB)", written_bytes / 1e3 / max(1, reports), None),
        (f"peak memory, with model {heartbeat.versions['model']} (MB)", peak_mb, "under 100"),
    ]


def _quiet_day(summaries: int) -> list[_Row]:
    """A summary each second in place of each ten minutes, which changes nothing that is written."""
    quiet = RepeatingFault(every_cycles=30, samples_per_cycle=64, quiet_s=summaries + 10)
    with ExitStack() as running:
        rig = _Rig(running, quiet, faults=0, speed=5.0, summary_s=1)
        rig.listen_until(lambda: rig.count(SteadySummary) >= 5)  # past the start and the lock
        first, before = rig.count(SteadySummary), _written_bytes(rig.gateway.pid)
        rig.listen_until(lambda: rig.count(SteadySummary) >= first + summaries)
        each_bytes = (_written_bytes(rig.gateway.pid) - before) / (rig.count(SteadySummary) - first)
        status_bytes = _status_bytes(Path(rig.config.state))
    outbox_mb = each_bytes * _DAY_S / QualitySettings().summary_interval_s / 1e6
    status_mb = status_bytes * _DAY_S / STATUS_EVERY_S / 1e6
    return [
        ("a quiet day: written for summaries (MB)", outbox_mb, None),
        ("a quiet day: written for the status file (MB)", status_mb, None),
        ("a quiet day: written in all (MB)", outbox_mb + status_mb, "under 20"),
    ]


def _status_bytes(state: Path) -> int:
    status = read_status(state)
    assert status
    before = _written_bytes("self")
    write_status(state.parent, status)
    return _written_bytes("self") - before


def _written_bytes(pid: int | str) -> int:
    [count] = re.findall(r"^write_bytes: (\d+)", Path(f"/proc/{pid}/io").read_text(), re.MULTILINE)
    return int(count)
