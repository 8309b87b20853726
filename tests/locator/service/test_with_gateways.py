"""Real gateways and a real locator, under the shipped Mosquitto configuration and its ACL."""

import json
from contextlib import ExitStack

import pytest
from msgspec.structs import replace

from bench.harness.mosquitto import Mosquitto, free_port
from locator.config import LocatorConfig, TimingConfig
from locator.pki.folder import Fleet
from locator.pki.members import Member
from locator.pki.register import Broker
from locator.service import Locator
from tests.support.gateway import gateway_config, gateway_thread, replay_of
from tests.support.locator import located, make_feeder
from tests.support.mosquitto import PATIENCE_S, receive, wait_until
from waveform.files.records import open_record
from waveform.protocol.mqtt import MqttLink


def test_an_event_is_announced_and_its_waveforms_are_fetched(tmp_path):
    fleet, port = Fleet(tmp_path / "fleet"), free_port()
    fleet.create(Broker(("127.0.0.1",), port))
    members = [Member("gateway", sensor, "north") for sensor in ("head", "end")]
    members += [Member("locator", "centre"), Member("reader", "scada")]
    mqtt = {member.name: fleet.enrol(member, tmp_path / member.name).mqtt for member in members}
    head, _, end = (feeder := make_feeder()).sensors
    config = LocatorConfig(
        database=str(tmp_path / "locator.db"), mqtt=mqtt["centre"], timing=TimingConfig(0, 300)
    )
    with ExitStack() as running:
        running.enter_context(Mosquitto(tmp_path, port, fleet.mosquitto_conf.read_text()))
        reader = running.enter_context(MqttLink(mqtt["scada"], "", ["wavegate/v1/+/events"]))
        assert reader.wait_connected(PATIENCE_S)
        locator = running.enter_context(Locator(config, [replace(feeder, sensors=(head, end))]))
        for sensor, faults in ("end", 0), ("head", 1):
            source = replay_of(tmp_path, faults)
            settings = gateway_config(tmp_path / sensor, mqtt[sensor], source, sensor=sensor)
            running.enter_context(gateway_thread(settings))

        [event] = located(locator.store)
        triggered = {s: report.triggered for s, report in locator.store.reports(event).items()}
        assert triggered == {"head": True, "end": False}
        assert json.loads(receive(reader)[0].payload)["id"] == event.id

        locator.store.request_waveforms(event)
        for sensor, peak_a in ("head", 1000), ("end", 100):
            zipped = wait_until(lambda sensor=sensor: locator.store.waveform(event.id, sensor))
            (path := tmp_path / f"{sensor}.zip").write_bytes(zipped)
            assert open_record(path).read().samples[3].max() == pytest.approx(peak_a, rel=0.02)
