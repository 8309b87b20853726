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
from tests.support.updates.office import tiny_wheels, write_wheel
from tests.support.updates.pole import Pole

HELPER = "helper-1-py3-none-any.whl"


def software(pole):
    return Path(pole.status().heartbeat.versions["software"])


def test_canaries_go_first_and_the_rest_follow_a_promotion(tmp_path, office, pole):
    with Pole(tmp_path / "other", office, feeder="south") as other:
        office.publish_tiny("1")
        first, second = pole.update(), other.update()
        assert (first.state, first.release, first.canary) == ("current", "v1", True)
        assert (second.state, second.release, second.canary) == ("current", "installed", False)
        assert software(pole).is_relative_to(pole.site.folder)

        office.do(releases.promote)
        assert other.update().release == "v1"


def test_withdrawing_and_promoting_an_earlier_release_go_back(office, pole):
    office.publish_tiny("1")
    office.do(releases.promote)
    office.publish_tiny("2")
    assert pole.update().release == "v2"
    office.do(releases.withdraw)
    assert pole.update().release == "v1"
    office.do(releases.promote, "installed")
    assert pole.update().release == "installed"
    assert software(pole) == pole.folder / "first"


def test_with_nothing_new_it_asks_for_two_small_files_and_restarts_nothing(office, pole):
    office.publish_tiny("1")
    pole.update()
    pid = pole.status().pid
    office.requests.clear()
    pole.update()
    assert [path for path, _ in office.requests] == [
        "/metadata/2.root.json",
        "/metadata/timestamp.json",
    ]
    assert pole.status().pid == pid


def test_only_what_changed_is_downloaded_or_installed_and_old_files_go(tmp_path, office, pole):
    pole.configure('wheels = "wheels"\n')
    for version in "123":
        office.publish_tiny(version)
        pole.update()
        assert office.files_served() == [f"wavegate-{version}-py3-none-any.whl"]
        office.do(releases.promote)
    assert len(list((pole.site.folder / "software").iterdir())) == 2
    assert len(list((pole.site.folder / "downloads").iterdir())) == 2

    before = software(pole)
    office.publish("new-model", model=GATEWAY_MODEL)
    assert pole.update().release == "new-model"
    assert office.files_served() == ["model.tflite"]
    assert software(pole) == before
    slot = Slot.named(pole.site.folder, pole.ledger.slot)
    assert slot.model.read_bytes() == GATEWAY_MODEL.read_bytes()


def test_a_gateway_gets_only_its_own_settings_and_wheels(tmp_path, office, pole):
    wheels = tiny_wheels(tmp_path / "wheels")
    here = f"py3-none-{sysconfig.get_platform().replace('-', '_')}"
    for tag in here, "py3-none-win_amd64":
        write_wheel(wheels, "helper", "1", {"helper.py": ""}, tag=tag)
    for feeder, seconds in ("north", 7), ("south", 8):
        (tmp_path / "each" / feeder).mkdir(parents=True)
        (tmp_path / "each" / feeder / "head.toml").write_text(f"heartbeat_s = {seconds}")
    office.publish("v1", wheels=wheels, gateways=tmp_path / "each")
    assert pole.update().release == "v1"
    assert office.files_served() == [
        f"helper-1-{here}.whl",
        "settings.json",
        "wavegate-1-py3-none-any.whl",
    ]
    assert Slot.named(pole.site.folder, "a").contents().settings == ({"heartbeat_s": 7},)


def test_a_dependency_for_this_machine_that_is_missing_fails_the_release(tmp_path, office, pole):
    needs = "helper", f"driver; platform_machine == '{platform.machine()}'", "x; extra == 'dev'"
    office.publish("v1", wheels=tiny_wheels(tmp_path / "wheels", requires=needs))
    rollout = pole.update()
    assert (rollout.state, rollout.release) == ("rolled_back", "installed")
    assert rollout.reason.startswith("it has no wheel for driver")


@pytest.mark.parametrize("honours_ranges", [True, False])
def test_a_cut_download_is_resumed_where_the_server_can(office, pole, honours_ranges):
    office.publish_tiny("1")
    office.honours_ranges, office.cut_after_bytes = honours_ranges, 15_000
    with pytest.raises(UpdateError, match=f"{HELPER} could not be downloaded"):
        pole.update()
    assert pole.rollout.state == "blocked"
    if not honours_ranges:
        office.cut_after_bytes = None
    assert pole.update().state == "current"
    assert [wanted for path, wanted in office.requests if HELPER in path] == [None, "bytes=15000-"]


def test_a_part_that_a_power_cut_spoilt_is_fetched_again(office, pole):
    [helper, _] = office.publish_tiny("1").wheels
    (pole.site.folder / "downloads").mkdir(parents=True)
    (pole.site.folder / "downloads" / helper.sha256).write_bytes(bytes(100))
    assert pole.update().release == "v1"


def test_a_release_that_does_not_fit_waits_and_is_not_blamed(office, pole, monkeypatch):
    office.publish_tiny("1")
    pole.configure("max_release_mb = 0.01\n")
    with pytest.raises(UpdateError, match="larger than max_release_mb"):
        pole.update()
    pole.configure()
    with monkeypatch.context() as patch:
        patch.setattr(client, "_OUTBOX_ROOM_BYTES", shutil.disk_usage(pole.folder).total)
        with pytest.raises(UpdateError, match="MB free"):
            pole.update()
    assert office.files_served() == []
    assert pole.update().release == "v1"


@pytest.mark.parametrize(("fault", "release"), [(None, "v1"), ("broken updater", "v2")])
def test_the_proven_release_updates_and_the_first_install_stands_in(
    office, pole, monkeypatch, fault, release
):
    office.publish_tiny("1", fault)
    pole.update()
    office.publish_tiny("2")
    monkeypatch.setattr(sys, "executable", pole.python)
    updater.apply_with_newest(pole.site)
    assert (pole.folder / "asked-to-update").exists()
    assert pole.running() == release
