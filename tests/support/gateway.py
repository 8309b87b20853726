"""A real gateway for a test, its input, and a fake locator that the test controls."""

import contextlib
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np

from firmware_interface.config import ReplaySource
from gateway.config import GatewayConfig, Limits, write_config
from gateway.service import run_gateway
from gateway.state import read_status
from tests.support.mosquitto import PATIENCE_S, wait_until
from waveform.files.comtrade.writer import write_comtrade
from waveform.protocol.messages import Acknowledgement, Delivery, decode_uplink, encode
from waveform.protocol.mqtt import MqttLink
from waveform.protocol.topics import GatewayId
from waveform.report import Report
from waveform.signals import THREE_PHASE, Layout, Record
from waveform.timebase import from_iso

IDENTITY = GatewayId("north", "head")
START_NS = from_iso("2026-03-14T09:00:00Z")
RATE_HZ = 3_200


def faulty_supply(onsets_s, seconds):
    """50 Hz, with a half-cycle fault on phase a at each onset."""
    times_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    unit = np.cos(2 * np.pi * 50 * times_s - 2 * np.pi / 3 * np.arange(3)[:, None])
    samples = np.vstack([10_000 * unit, 100 * unit])
    for onset_s in onsets_s:
        samples[3] += 900 * unit[0] * ((times_s >= onset_s) & (times_s < onset_s + 0.01))
    samples += (
        np.random.default_rng(0).normal(size=samples.shape) * np.repeat([5, 0.05], 3)[:, None]
    )
    return Record(Layout(THREE_PHASE, RATE_HZ, 50.0), START_NS, samples.astype(np.float32))


def replay_of(folder, faults):
    """One fault a second from the first second on, and a quiet second at the end."""
    path = folder / f"{faults}-faults.cfg"
    write_comtrade(path, faulty_supply(range(1, faults + 1), faults + 2))
    return ReplaySource(str(path), speed=0)


def gateway_config(folder, mqtt, source, **changes):
    settings = {"limits": Limits(keep_free_mb=0), "heartbeat_s": 0.2, **IDENTITY._asdict()}
    return GatewayConfig(
        frequency_hz=50, state=str(folder / "state"), source=source, mqtt=mqtt, **settings | changes
    )


@contextlib.contextmanager
def gateway_thread(config):
    stop = threading.Event()
    thread = threading.Thread(target=run_gateway, args=(config, stop))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextlib.contextmanager
def gateway_process(config, **options):
    path = Path(config.state).with_name("gateway.toml")
    write_config(path, config)
    command = [sys.executable, "-m", "wavegate", "gateway", "--config", str(path)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_status(config, condition):
    def matching():
        status = read_status(Path(config.state))
        return status if status and condition(status) else None

    return wait_until(matching, "the gateway's status")


def has_problem(heartbeat, words):
    return any(words in problem for problem in heartbeat.problems)


class FakeLocator:
    """Hears one gateway. It acknowledges only while `acknowledging` is true."""

    def __init__(self, mqtt, *, acknowledging=True):
        self.acknowledging = acknowledging
        self.heard = []
        self.link = MqttLink(mqtt, "fake-locator", [IDENTITY.uplink_topic])

    def __enter__(self):
        assert self.link.wait_connected(PATIENCE_S)
        return self

    def __exit__(self, *_):
        self.link.close()

    def send(self, message):
        payload = message if isinstance(message, bytes) else encode(message)
        assert self.link.publish(IDENTITY.downlink_topic, payload)

    def listen(self):
        for received in self.link.receive(0.02):
            self.heard.append(message := decode_uplink(received.payload))
            if self.acknowledging and isinstance(message, Delivery):
                self.link.publish(IDENTITY.downlink_topic, encode(Acknowledgement((message.id,))))

    def expect(self, kind, condition=lambda message: True):
        """Wait for such a message, and forget it so that the next call finds another."""

        def arrived():
            self.listen()
            return [m for m in self.heard if isinstance(m, kind) and condition(m)]

        message = wait_until(arrived, kind.__name__)[0]
        self.heard.remove(message)
        return message

    def reports(self, count):
        """Wait for so many different reports, and return all, in order of time."""

        def enough():
            self.listen()
            findings = {m.id: m.finding for m in self.heard if isinstance(m, Delivery)}
            reports = [finding for finding in findings.values() if isinstance(finding, Report)]
            return len(reports) >= count and reports

        return sorted(wait_until(enough, f"{count} reports"), key=lambda report: report.onset_ns)
