"""A small feeder, the reports of a fault on it, and gateways that a test works by hand."""

import functools
import hashlib
from collections import defaultdict

import numpy as np
from msgspec.structs import replace

from gateway.offline import reports_on_event
from locator.feeder.model import Feeder, Line, Load, Sensor
from tests.support.mosquitto import PATIENCE_S, wait_until
from waveform.protocol.health import Heartbeat
from waveform.protocol.messages import Acknowledgement, Delivery, decode_downlink, encode
from waveform.protocol.mqtt import MqttLink
from waveform.protocol.topics import ROOT, GatewayId
from waveform.signals import THREE_PHASE, Layout, Record
from waveform.timebase import GPS_CLOCK, from_iso

ONSET_NS = from_iso("2026-03-14T09:00:00Z")
FAULT_BUS = "3"
_R_OHM, _X_OHM = 0.4, 0.6
_SENSOR_BUSES = {"head": 1, "middle": 4, "end": 5}


def make_feeder(name="north"):
    """Five buses in a row."""
    return Feeder(
        name=name,
        frequency_hz=50.0,
        voltage_kv=20.0,
        sensors=(
            Sensor("head", "1", ("1", "2")),
            Sensor("middle", "4", ("4", "5")),
            Sensor("end", "5", ("4", "5")),
        ),
        lines=tuple(Line(str(n), str(n + 1), _R_OHM, _X_OHM, _R_OHM, _X_OHM) for n in range(1, 5)),
        loads=(Load("5", 10.0),),
    )


def report(sensor, onset_ns=ONSET_NS, **changes):
    """What the real pipeline makes of a fault at `FAULT_BUS`, moved to another instant."""
    reports = _fault_reports()
    lag_ns = reports[sensor].onset_ns - reports["head"].onset_ns
    return replace(reports[sensor], **{"onset_ns": onset_ns + lag_ns, "triggered": True, **changes})


def delivery(finding):
    return Delivery(hashlib.sha256(repr(finding).encode()).digest()[:16], finding)


@functools.cache
def fault_records():
    rate_hz, omega = 3200.0, 2 * np.pi * 50
    time_s = np.arange(-640, 960) / rate_hz
    fault_a = 800 * np.sin(omega * time_s) ** 3 * (time_s > 0)
    slope_a_per_s = 2400 * omega * np.sin(omega * time_s) ** 2 * np.cos(omega * time_s)
    drop_v = _R_OHM * fault_a + _X_OHM / omega * slope_a_per_s * (time_s > 0)  # along one line
    supply_v = 16_330 * np.cos(omega * time_s - 2 * np.pi / 3 * np.arange(3)[:, None])
    random = np.random.default_rng(0)
    records = {}
    for sensor, bus in _SENSOR_BUSES.items():
        volts = supply_v.copy()
        volts[0] -= drop_v * min(bus, int(FAULT_BUS))  # the source is like one more line
        amps = volts / 40_000
        amps[0] += fault_a * (bus == 1)
        noise = random.normal(size=(6, len(time_s))) * np.repeat([1.0, 0.005], 3)[:, None]
        layout = Layout(THREE_PHASE, rate_hz, 50.0)
        records[sensor] = Record(layout, ONSET_NS, np.vstack([volts, amps]) + noise)
    return records


@functools.cache
def _fault_reports():
    return reports_on_event(fault_records(), 20.0)


class FakeGateways:
    """Speaks for any gateway, and receives all that locators send or announce."""

    def __init__(self, mqtt):
        topics = [f"{ROOT}/+/+/down", f"{ROOT}/+/events", f"{ROOT}/+/alarms"]
        self.link = MqttLink(mqtt, "test-gateways", topics)
        self._payloads = defaultdict(list)
        assert self.link.wait_connected(PATIENCE_S)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.link.close()

    def send(self, sensor, message, feeder="north", retain=False):
        payload = message if isinstance(message, bytes) else encode(message)
        return self.link.publish(GatewayId(feeder, sensor).uplink_topic, payload, retain=retain)

    def deliver(self, sensor, finding, feeder="north"):
        """Send it again and again until it is acknowledged, as an outbox does."""
        message = delivery(finding)
        before = self.acknowledged(sensor, feeder).count(message.id)

        def acknowledged():
            self.send(sensor, message, feeder)
            for _ in range(10):
                if self.acknowledged(sensor, feeder, wait_s=0.05).count(message.id) > before:
                    return True
            return False

        wait_until(acknowledged, f"an acknowledgement to {sensor}")

    def deliver_event(self, onset_ns=ONSET_NS, feeder="north"):
        for sensor in _SENSOR_BUSES:
            self.deliver(sensor, report(sensor, onset_ns), feeder)

    def acknowledged(self, sensor, feeder="north", wait_s=0):
        acks = self.received(sensor, Acknowledgement, feeder, wait_s)
        return [delivery_id for ack in acks for delivery_id in ack.ids]

    def received(self, sensor, kind, feeder="north", wait_s=0):
        payloads = self.payloads_on(GatewayId(feeder, sensor).downlink_topic, wait_s)
        return [message for message in map(decode_downlink, payloads) if isinstance(message, kind)]

    def payloads_on(self, topic, wait_s=0):
        for message in self.link.receive(wait_s):
            self._payloads[message.topic].append(message.payload)
        return self._payloads[topic]


def heartbeat(**changes):
    plain = Heartbeat(ONSET_NS, {"software": "1.0"}, GPS_CLOCK, 0, 0, 10**9, 40.0)
    return replace(plain, **changes)


def located(store, count=1, where=lambda event: True):
    """Wait for so many events that meet a condition, and return all events, oldest first."""
    wait_until(lambda: sum(map(where, store.latest_events(1000))) >= count, f"{count} events")
    return store.latest_events(1000)[::-1]


def complete(event):
    return event.sensors == len(_SENSOR_BUSES)


def count_rows(store, table):
    with store.database.reading() as sql:
        return sql.value(f"SELECT count(*) FROM {table}")


def metric(locator, name, **labels):
    return locator.metrics.registry.get_sample_value(f"wavegate_{name}", labels) or 0
