"""Releases that are sound: who gets them, and what is downloaded."""

import platform
import shutil
import sys
import sysconfig
from pathlib import Path

import pytest

from gateway.updates import client, updater
from gateway.updates.errors import UpdateError
from gateway.updates.publishing import releases
from gateway.updates.slots import Slot
from models.classifier import GATEWAY_MODEL
from tests.support.updates.gateway_host import GatewayHost
from tests.support.updates.release_server import tiny_wheels, write_wheel

HELPER = "helper-1-py3-none-any.whl"


def software(host):
    return Path(host.status().heartbeat.versions["software"])


def test_canaries_go_first_and_the_rest_follow_a_promotion(tmp_path, server, host):
    with GatewayHost(tmp_path / "other", server, feeder="south") as other:
        server.publish_tiny("1")
        first, second = host.update(), other.update()
        assert (first.state, first.release, first.canary) == ("current", "v1", True)
        assert (second.state, second.release, second.canary) == ("current", "installed", False)
        assert software(host).is_relative_to(host.site.folder)

        server.do(releases.promote)
        assert other.update().release == "v1"


def test_withdrawing_and_promoting_an_earlier_release_go_back(server, host):
    server.publish_tiny("1")
    server.do(releases.promote)
    server.publish_tiny("2")
    assert host.update().release == "v2"
    server.do(releases.withdraw)
    assert host.update().release == "v1"
    server.do(releases.promote, "installed")
    assert host.update().release == "installed"
    assert software(host) == host.folder / "first"


def test_with_nothing_new_it_asks_for_two_small_files_and_restarts_nothing(server, host):
    server.publish_tiny("1")
    host.update()
    pid = host.status().pid
    server.requests.clear()
    host.update()
    assert [path for path, _ in server.requests] == [
        "/metadata/2.root.json",
        "/metadata/timestamp.json",
    ]
    assert host.status().pid == pid


def test_only_what_changed_is_downloaded_or_installed_and_old_files_go(tmp_path, server, host):
    host.configure('wheels = "wheels"\n')
    for version in "123":
        server.publish_tiny(version)
        host.update()
        assert server.files_served() == [f"wavegate-{version}-py3-none-any.whl"]
        server.do(releases.promote)
    assert len(list((host.site.folder / "software").iterdir())) == 2
    assert len(list((host.site.folder / "downloads").iterdir())) == 2
    unpacked = sorted(path.name for path in host.site.folder.glob("packages/*/*.dist-info"))
    assert unpacked == [f"{name}.dist-info" for name in ("helper-1", "wavegate-2", "wavegate-3")]

    before = software(host)
    server.publish("new-model", model=GATEWAY_MODEL)
    assert host.update().release == "new-model"
    assert server.files_served() == ["model.tflite"]
    assert software(host) == before
    slot = Slot.named(host.site.folder, host.ledger.slot)
    assert slot.model.read_bytes() == GATEWAY_MODEL.read_bytes()


def test_a_gateway_gets_only_its_own_settings_and_wheels(tmp_path, server, host):
    wheels = tiny_wheels(tmp_path / "wheels")
    here = f"py3-none-{sysconfig.get_platform().replace('-', '_')}"
    for tag in here, "py3-none-win_amd64":
        write_wheel(wheels, "helper", "1", {"helper.py": ""}, tag=tag)
    for feeder, seconds in ("north", 7), ("south", 8):
        (tmp_path / "each" / feeder).mkdir(parents=True)
        (tmp_path / "each" / feeder / "head.toml").write_text(f"heartbeat_s = {seconds}")
    server.publish("v1", wheels=wheels, gateways=tmp_path / "each")
    assert host.update().release == "v1"
    assert server.files_served() == [
        f"helper-1-{here}.whl",
        "settings.json",
        "wavegate-1-py3-none-any.whl",
    ]
    assert Slot.named(host.site.folder, "a").contents().settings == ({"heartbeat_s": 7},)


def test_a_dependency_for_this_machine_that_is_missing_fails_the_release(tmp_path, server, host):
    needs = "helper", f"driver; platform_machine == '{platform.machine()}'", "x; extra == 'dev'"
    server.publish("v1", wheels=tiny_wheels(tmp_path / "wheels", requires=needs))
    rollout = host.update()
    assert (rollout.state, rollout.release) == ("rolled_back", "installed")
    assert rollout.reason.startswith("it has no wheel for driver")


@pytest.mark.parametrize("honours_ranges", [True, False])
def test_a_cut_download_is_resumed_where_the_server_can(server, host, honours_ranges):
    server.publish_tiny("1")
    server.honours_ranges, server.cut_after_bytes = honours_ranges, 15_000
    with pytest.raises(UpdateError, match=f"{HELPER} could not be downloaded"):
        host.update()
    assert host.rollout.state == "blocked"
    if not honours_ranges:
        server.cut_after_bytes = None
    assert host.update().state == "current"
    assert [wanted for path, wanted in server.requests if HELPER in path] == [None, "bytes=15000-"]


def test_a_part_that_a_power_cut_spoilt_is_fetched_again(server, host):
    [helper, _] = server.publish_tiny("1").wheels
    (host.site.folder / "downloads").mkdir(parents=True)
    (host.site.folder / "downloads" / helper.sha256).write_bytes(bytes(100))
    assert host.update().release == "v1"


def test_a_release_that_does_not_fit_waits_and_is_not_blamed(server, host, monkeypatch):
    server.publish_tiny("1")
    host.configure("max_release_mb = 0.01\n")
    with pytest.raises(UpdateError, match="larger than max_release_mb"):
        host.update()
    host.configure()
    with monkeypatch.context() as patch:
        patch.setattr(client, "_OUTBOX_ROOM_BYTES", shutil.disk_usage(host.folder).total)
        with pytest.raises(UpdateError, match="MB free"):
            host.update()
    assert server.files_served() == []
    assert host.update().release == "v1"


@pytest.mark.parametrize(("fault", "release"), [(None, "v1"), ("broken updater", "v2")])
def test_the_proven_release_updates_and_the_first_install_stands_in(
    server, host, monkeypatch, fault, release
):
    server.publish_tiny("1", fault)
    host.update()
    server.publish_tiny("2")
    monkeypatch.setattr(sys, "executable", host.python)
    updater.apply_with_newest(host.site)
    assert (host.folder / "asked-to-update").exists()
    assert host.running() == release
