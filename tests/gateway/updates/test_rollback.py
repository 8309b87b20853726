"""Releases that fail, and updaters that die."""

import itertools
import math
import os
import shutil
import signal
import time
from types import SimpleNamespace

import pytest

from firmware_interface.flashing import BUNDLED_FIRMWARE
from firmware_interface.frames import Kind
from gateway.updates import slots, trial
from gateway.updates.errors import UpdateError
from gateway.updates.publishing import releases
from gateway.updates.slots import Slot
from tests.support.mosquitto import wait_until
from tests.support.pico import Pico
from tests.support.updates.gateway_host import GatewayHost
from tests.support.updates.release_server import tiny_wheels, write_wheel
from waveform.errors import InputError


@pytest.fixture
def on_v1(server, host):
    server.publish_tiny("1")
    server.do(releases.promote)
    host.update()


def begin_long_trial(host, release):
    host.configure(healthy_s=600, trial_s=900)
    updater = host.start_updater()
    wait_until(lambda: host.running() == release, "the trial")
    return updater


def kill(process):
    process.kill()
    process.join()


@pytest.fixture
def hurry(host, monkeypatch):
    """A trial's time runs out once the gateway has settled in the spare slot."""

    def clock_s():
        yield 0
        launch = None
        while not (launch and launch.slot == host.ledger.spare and settled(launch)):
            launch = slots.live_launch(host.site.state)
            yield 0
        yield 0  # the trial last looked before it had settled
        yield from itertools.repeat(math.inf)

    def settled(launch):
        status = trial.status_of(host.site.state)
        return (status and status.pid == launch.pid) or (host.site.state / "hanging").exists()

    def from_now():
        ticks = clock_s()
        hurried = SimpleNamespace(**vars(time) | {"monotonic": lambda: next(ticks)})
        monkeypatch.setattr(trial, "time", hurried)
        monkeypatch.setattr(slots, "_STOP_WITHIN_S", 3)

    return from_now


@pytest.mark.usefixtures("on_v1")
@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("cannot start", "it cannot start: ImportError: libopenblas.so is missing"),
        ("crashes", "the gateway stopped 3 times in its trial: KeyError: 7"),
        ("hangs", "it gave no status in a trial of 90 s"),
    ],
)
def test_a_bad_release_is_rolled_back_once_and_for_all(
    server, host, hurry, monkeypatch, fault, reason
):
    server.publish_tiny("2", fault)
    hurry()
    rollout = host.update()
    assert (rollout.state, rollout.release, rollout.offered) == ("rolled_back", "v1", "v2")
    assert rollout.reason == reason

    pid = host.status().pid
    server.do(releases.set_canaries, ["south/*"])
    assert host.update().state == "current"
    server.do(releases.promote)
    assert host.update().reason == reason
    assert host.status().pid == pid

    monkeypatch.undo()
    server.do(releases.set_canaries, ["*"])
    server.publish_tiny("3")
    assert host.update().release == "v3"


@pytest.mark.usefixtures("on_v1")
def test_a_trial_that_an_outage_spoilt_is_repeated_when_the_outage_is_over(
    server, host, hurry, monkeypatch
):
    server.publish_tiny("2")
    outage = host.site.state / "no-broker"
    outage.touch()  # the gateway that runs has yet to notice
    hurry()
    with pytest.raises(UpdateError, match=r"did not reach the broker .* will be repeated"):
        host.update()
    monkeypatch.undo()
    pid = host.status().pid
    with pytest.raises(UpdateError, match="the trial of v2 waits"):
        host.update()
    assert (host.status().pid, host.rollout.state) == (pid, "blocked")

    outage.unlink()
    host.cut_power()
    host.boot()
    assert host.update().release == "v2"


@pytest.mark.usefixtures("on_v1")
def test_a_release_that_twice_has_no_link_where_the_old_one_has_is_blamed(server, host, hurry):
    server.publish_tiny("2", "no broker")
    hurry()
    with pytest.raises(UpdateError, match="will be repeated"):
        host.update()
    assert host.running() == "v1"
    hurry()
    assert host.update().reason == "it did not reach the broker in a trial of 90 s"


def test_a_wheel_cannot_write_outside_its_slot(tmp_path, server, host):
    wheels = tiny_wheels(tmp_path / "wheels")
    write_wheel(wheels, "helper", "1", {"helper.py": "", "../../../../../escaped.py": ""})
    server.publish("v1", wheels=wheels)
    assert "cannot be installed" in host.update().reason
    assert not list(tmp_path.rglob("escaped.py"))


def test_what_did_not_work_before_is_not_asked_of_a_release(server, host):
    host.cut_power()
    (host.site.state / "no-broker").touch()
    host.boot()
    server.publish_tiny("1", "no broker")
    assert host.update().release == "v1"


def test_a_stopped_service_or_a_typo_in_its_file_does_not_fail_a_release(server, host):
    server.publish_tiny("1")
    host.config.write_text("typo = 1\n" + host.config.read_text())
    with pytest.raises(UpdateError, match="no key 'typo'"):
        host.update()
    host.cut_power()
    host.configure(trial_s=0.1)
    for _ in range(4):
        with pytest.raises(UpdateError, match="is its service stopped"):
            host.update()
    host.configure()
    host.boot()
    assert host.update().release == "v1"


@pytest.mark.usefixtures("on_v1")
def test_a_power_cut_in_a_trial_starts_the_proven_release_and_three_end_the_trials(server, host):
    server.publish_tiny("2")
    for _ in range(3):
        updater = begin_long_trial(host, "v2")
        assert host.rollout.state == "trial"
        with pytest.raises(InputError, match="another updater is running"):
            host.update()
        kill(updater)
        host.cut_power()
        assert host.boot() == "v1"
    rollout = host.update()
    assert (rollout.state, rollout.release) == ("rolled_back", "v1")
    assert "cut short 3 times" in rollout.reason


@pytest.mark.usefixtures("on_v1")
def test_a_trial_that_lost_its_updater_is_ended_and_held_to_the_same_standard(server, host, hurry):
    server.publish_tiny("2", "no broker")
    kill(begin_long_trial(host, "v2"))
    host.configure()
    (host.site.state / "no-broker").touch()  # as if the old release had not yet connected again
    timestamp = server.public / "metadata/timestamp.json"
    timestamp.rename(aside := timestamp.with_suffix(".aside"))
    with pytest.raises(UpdateError, match="404"):
        host.update()
    assert host.running() == "v1"
    aside.rename(timestamp)
    with pytest.raises(UpdateError, match="waits, as even now it did not reach the broker"):
        host.update()
    (host.site.state / "no-broker").unlink()
    host.cut_power()
    host.boot()
    hurry()
    assert "did not reach the broker" in host.update().reason


@pytest.mark.parametrize(
    ("fault", "first", "stride"), [*((None, first, 4) for first in (1, 2, 3, 4)), ("crashes", 1, 1)]
)
def test_a_kill_at_any_step_leaves_a_gateway_that_starts_and_an_update_that_ends(
    tmp_path, server, host, fault, first, stride
):
    for version in "12":  # so that there are a slot, software and downloads to clear away
        server.publish_tiny(version)
        host.update()
    server.publish_tiny("3", fault)
    (host.site.state / "outbox.db").write_bytes(b"findings")
    folder = host.site.folder
    before = shutil.copytree(folder, tmp_path / "before", symlinks=True)
    outcome = "v2" if fault else "v3"
    for step in itertools.count(first, stride):
        host.cut_power()
        shutil.rmtree(folder)
        shutil.copytree(before, folder, symlinks=True)
        host.boot()
        updater = host.start_updater(killed_at_step=step, skip_staging=bool(fault))
        updater.join()
        if updater.exitcode == 0:
            break
        assert updater.exitcode == -signal.SIGKILL
        host.cut_power()
        assert host.boot() in ("v2", outcome), step
        assert host.update().release == outcome, step
        assert (host.site.state / "outbox.db").read_bytes() == b"findings"
    assert step > (4 if fault else 30)


@pytest.mark.usefixtures("on_v1")
@pytest.mark.parametrize("lost", ["ledger.json", "slots/a/contents.json", "**/helper.py"])
def test_a_corrupt_sd_card_is_mended_from_the_downloads(server, host, lost):
    server.files_served()
    pid = host.status().pid
    for path in host.site.folder.glob(lost):
        path.write_bytes(b"\0\0\0")
    os.kill(pid, signal.SIGKILL)
    wait_until(lambda: slots.last_launch(host.site.state).pid != pid)
    assert host.update().state == "current"
    assert host.running() == "v1"
    assert server.files_served() == []


def firmware(folder, old, new):
    shutil.copytree(BUNDLED_FIRMWARE, folder)
    (folder / "device.py").write_text((folder / "device.py").read_text().replace(old, new))
    return folder


def test_the_firmware_follows_the_release_there_and_back(tmp_path, server):
    def on_board():
        host.running()
        while pico.terminal("spi").read():  # the fake stalls once this fills
            pass
        return pico.terminal().ask(Kind.IDENTIFY).firmware_version

    with (
        Pico(tmp_path, installed={}) as pico,
        GatewayHost(tmp_path / "host", server, port=pico.usb) as host,
    ):
        server.publish_tiny(
            "1", firmware=firmware(tmp_path / "7", 'VERSION = b"', 'VERSION = b"7+')
        )
        assert host.update().release == "v1"
        assert on_board().startswith("7+")

        server.publish_tiny("2", firmware=firmware(tmp_path / "bad", "import", "import gone,"))
        assert "its firmware was not installed" in host.update().reason
        assert on_board().startswith("7+")

        newer = firmware(tmp_path / "8", 'VERSION = b"', 'VERSION = b"8+')
        server.publish_tiny("3", "crashes", firmware=newer)
        assert "stopped 3 times" in host.update().reason
        assert on_board().startswith("7+")


def test_an_absent_board_is_reported_and_tried_again(server, host):
    (host.site.state / "no-samples").touch()
    host.cut_power()
    host.boot()
    server.publish_tiny("1", firmware=BUNDLED_FIRMWARE)
    assert host.update().release == "v1"
    pid = host.status().pid
    with pytest.raises(UpdateError, match=r"the board lacks the firmware of v1: .*adc does not"):
        host.update()
    assert host.status().pid != pid


@pytest.mark.parametrize(
    ("old", "new"), [("[updates]", "[updates]\nfirmware = false"), (', port = "adc"', "")]
)
def test_a_gateway_whose_board_is_out_of_reach_leaves_the_firmware_out(server, host, old, new):
    host.config.write_text(host.config.read_text().replace(old, new))
    server.publish_tiny("1", firmware=BUNDLED_FIRMWARE)
    assert host.update().release == "v1"
    assert not list(Slot.named(host.site.folder, "a").firmware.iterdir())
