"""The real wavegate wheel, installed by the updater, and run as a real gateway."""

import importlib.metadata
import sys
import sysconfig
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder
from msgspec.structs import replace

from bench.devices.adc import SimulatedAdc, wire
from bench.devices.port import Pace
from firmware_interface.config import SerialSource
from gateway.config import write_config
from gateway.updates.publishing import releases
from gateway.updates.settings import UpdateSettings
from gateway.updates.wheels import read_wheel
from models.classifier import GATEWAY_MODEL
from tests.support.cli import run, run_json
from tests.support.gateway import (
    RATE_HZ,
    START_NS,
    FakeLocator,
    faulty_supply,
    gateway_config,
    gateway_thread,
    replay_of,
    wait_for_status,
)
from tests.support.mosquitto import PATIENCE_S, broker  # noqa: F401
from tests.support.updates.gateway_host import GatewayHost
from tests.support.updates.release_server import write_wheel
from waveform.protocol.health import Heartbeat, Offline
from waveform.signals import THREE_PHASE

PROJECT = Path(__file__).parents[3]
CHANNELS = tuple(wire(THREE_PHASE, full_scale_v=16_000, full_scale_a=2_000))


def real_wheels(folder):
    """To save 100 MB, the dependencies' wheels only point to this environment's packages."""
    folder.mkdir()
    [built] = map(Path, WheelBuilder(str(PROJECT)).build(directory=folder, versions=["standard"]))
    pointer = {"packages.pth": sysconfig.get_path("purelib")}
    for need in read_wheel(built, built.name).requirements:
        if need.marker is None:
            version = importlib.metadata.version(need.name)
            write_wheel(folder, need.name.replace("-", "_"), version, pointer)
    return folder


def test_a_real_gateway_is_updated_and_rolled_back_and_its_reports_wait_throughout(
    tmp_path,
    server,
    broker,  # noqa: F811
):
    def restart():
        host.cut_power()
        locator.expect(Offline, lambda will: not will.orderly)
        locator.heard.clear()
        release = host.boot()
        assert locator.reports(2) == waiting
        return release

    host = GatewayHost(tmp_path / "host", server, python=sys.executable)
    updates = UpdateSettings(server.url, folder="updater", healthy_s=0.5, trial_s=PATIENCE_S)
    config = gateway_config(host.folder, broker.mqtt, replay_of(tmp_path, 2), updates=updates)
    write_config(host.config, config)
    with FakeLocator(broker.mqtt, acknowledging=False) as locator, host:
        waiting = locator.reports(2)
        # From now on there is no ADC, so these reports can come only from the outbox.
        config = replace(config, source=SerialSource("adc"), channels=CHANNELS)
        patient = replace(updates, healthy_s=600, trial_s=900)
        write_config(host.config, replace(config, updates=patient))
        restart()

        (tmp_path / "all.toml").write_text("heartbeat_s = 0.3")
        wheels = real_wheels(tmp_path / "wheels")
        server.publish("v1", wheels=wheels, model=GATEWAY_MODEL, settings=tmp_path / "all.toml")
        server.do(releases.promote)
        updater = host.start_updater()
        locator.expect(Heartbeat, lambda beat: beat.rollout.state == "trial")
        updater.kill()
        updater.join()
        write_config(host.config, config)
        assert restart() == "installed"

        [rollout] = run_json("update", "apply", "--config", host.config)
        assert (rollout["state"], rollout["release"]) == ("current", "v1")
        beat = locator.expect(
            Heartbeat, lambda b: (b.rollout.state, b.rollout.release) == ("current", "v1")
        )
        assert beat.interval_s == 0.3
        assert "release:  v1" in run("update", "status", "--config", host.config).stdout
        assert Path(f"/proc/{host.status().pid}/cmdline").read_text().startswith(str(host.folder))

        (tmp_path / "all.toml").write_text("calibration = 'absent.toml'")
        server.publish("v2", settings=tmp_path / "all.toml")
        assert run("update", "apply", "--config", host.config).exit_code == 1  # by v1's updater
        beat = locator.expect(Heartbeat, lambda b: b.rollout.state == "rolled_back")
        assert (beat.rollout.release, beat.rollout.offered) == ("v1", "v2")
        assert "absent.toml" in beat.rollout.reason

        assert restart() == "v1"

    [package] = host.site.folder.glob("packages/*/wavegate")
    assert list(package.glob("cli/__pycache__/update.*"))
    unpacked = {path.name.split("-")[0] for path in host.site.folder.glob("packages/*/*-info")}
    assert "numpy" in unpacked and not {"scipy", "matplotlib", "iotcore"} & unpacked
    shipped = sorted(path.name for path in (PROJECT / "systemd").iterdir())
    assert sorted(path.name for path in (package / "systemd").iterdir()) == shipped


def test_the_status_file_tells_the_updater_the_time_by_gps(tmp_path, broker):  # noqa: F811
    source = SerialSource(str(tmp_path / "adc"), RATE_HZ)
    config = gateway_config(tmp_path, broker.mqtt, source, channels=CHANNELS)
    supply = [faulty_supply([], 8)]
    with SimulatedAdc(tmp_path / "adc", supply, CHANNELS, pace=Pace(0)), gateway_thread(config):
        gps_time = wait_for_status(config, lambda status: status.gps_time).gps_time
    assert 0 < gps_time.now_ns() - START_NS < (8 + PATIENCE_S) * 1e9
