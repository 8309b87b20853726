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
from tests.support.updates.office import tiny_wheels, write_wheel
from tests.support.updates.pole import Pole
from waveform.errors import InputError


@pytest.fixture
def on_v1(office, pole):
    office.publish_tiny("1")
    office.do(releases.promote)
    pole.update()


def begin_long_trial(pole, release):
    pole.configure(healthy_s=600, trial_s=900)
    updater = pole.start_updater()
    wait_until(lambda: pole.running() == release, "the trial")
    return updater


def kill(process):
    process.kill()
    process.join()


@pytest.fixture
def hurry(pole, monkeypatch):
    """A trial's time runs out once the gateway has settled in the spare slot."""

    def clock_s():
        yield 0
        launch = None
        while not (launch and launch.slot == pole.ledger.spare and settled(launch)):
            launch = slots.live_launch(pole.site.state)
            yield 0
        yield 0  # the trial last looked before it had settled
        yield from itertools.repeat(math.inf)

    def settled(launch):
        status = trial.status_of(pole.site.state)
        return (status and status.pid == launch.pid) or (pole.site.state / "hanging").exists()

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
        ("crashes", "the gateway stopped 3 times in its trial"),
        ("no broker", "it did not reach the broker in a trial of 90 s"),
        ("hangs", "it gave no status in a trial of 90 s"),
    ],
)
def test_a_bad_release_is_rolled_back_once_and_for_all(
    office, pole, hurry, monkeypatch, fault, reason
):
    office.publish_tiny("2", fault)
    hurry()
    rollout = pole.update()
    assert (rollout.state, rollout.release, rollout.offered) == ("rolled_back", "v1", "v2")
    assert rollout.reason == reason

    pid = pole.status().pid
    office.do(releases.set_canaries, ["south/*"])
    assert pole.update().state == "current"
    office.do(releases.promote)
    assert pole.update().reason == reason
    assert pole.status().pid == pid

    monkeypatch.undo()
    office.do(releases.set_canaries, ["*"])
    office.publish_tiny("3")
    assert pole.update().release == "v3"


def test_a_wheel_cannot_write_outside_its_slot(tmp_path, office, pole):
    wheels = tiny_wheels(tmp_path / "wheels")
    write_wheel(wheels, "helper", "1", {"helper.py": "", "../../../../../escaped.py": ""})
    office.publish("v1", wheels=wheels)
    assert "cannot be installed" in pole.update().reason
    assert not list(tmp_path.rglob("escaped.py"))


def test_what_did_not_work_before_is_not_asked_of_a_release(office, pole):
    pole.cut_power()
    (pole.site.state / "no-broker").touch()
    pole.boot()
    office.publish_tiny("1", "no broker")
    assert pole.update().release == "v1"


def test_a_stopped_service_or_a_typo_in_its_file_does_not_fail_a_release(office, pole):
    office.publish_tiny("1")
    pole.config.write_text("typo = 1\n" + pole.config.read_text())
    with pytest.raises(UpdateError, match="no key 'typo'"):
        pole.update()
    pole.cut_power()
    pole.configure(trial_s=0.1)
    for _ in range(4):
        with pytest.raises(UpdateError, match="is its service stopped"):
            pole.update()
    pole.configure()
    pole.boot()
    assert pole.update().release == "v1"


@pytest.mark.usefixtures("on_v1")
def test_a_power_cut_in_a_trial_starts_the_proven_release_and_three_end_the_trials(office, pole):
    office.publish_tiny("2")
    for _ in range(3):
        updater = begin_long_trial(pole, "v2")
        assert pole.rollout.state == "trial"
        with pytest.raises(InputError, match="another updater is running"):
            pole.update()
        kill(updater)
        pole.cut_power()
        assert pole.boot() == "v1"
    rollout = pole.update()
    assert (rollout.state, rollout.release) == ("rolled_back", "v1")
    assert "cut short 3 times" in rollout.reason


@pytest.mark.usefixtures("on_v1")
def test_a_trial_that_lost_its_updater_is_ended_and_held_to_the_same_standard(office, pole, hurry):
    office.publish_tiny("2", "no broker")
    kill(begin_long_trial(pole, "v2"))
    pole.configure()
    (pole.site.state / "no-broker").touch()  # as if the old release had not yet connected again
    timestamp = office.public / "metadata/timestamp.json"
    timestamp.rename(aside := timestamp.with_suffix(".aside"))
    with pytest.raises(UpdateError, match="404"):
        pole.update()
    assert pole.running() == "v1"
    aside.rename(timestamp)
    hurry()
    assert "did not reach the broker" in pole.update().reason


@pytest.mark.parametrize(
    ("fault", "first", "stride"), [*((None, first, 4) for first in (1, 2, 3, 4)), ("crashes", 1, 1)]
)
def test_a_kill_at_any_step_leaves_a_gateway_that_starts_and_an_update_that_ends(
    tmp_path, office, pole, fault, first, stride
):
    for version in "12":  # so that there are a slot, software and downloads to clear away
        office.publish_tiny(version)
        pole.update()
    office.publish_tiny("3", fault)
    (pole.site.state / "outbox.db").write_bytes(b"findings")
    folder = pole.site.folder
    before = shutil.copytree(folder, tmp_path / "before", symlinks=True)
    outcome = "v2" if fault else "v3"
    for step in itertools.count(first, stride):
        pole.cut_power()
        shutil.rmtree(folder)
        shutil.copytree(before, folder, symlinks=True)
        pole.boot()
        updater = pole.start_updater(killed_at_step=step, skip_staging=bool(fault))
        updater.join()
        if updater.exitcode == 0:
            break
        assert updater.exitcode == -signal.SIGKILL
        pole.cut_power()
        assert pole.boot() in ("v2", outcome), step
        assert pole.update().release == outcome, step
        assert (pole.site.state / "outbox.db").read_bytes() == b"findings"
    assert step > (4 if fault else 30)


@pytest.mark.usefixtures("on_v1")
@pytest.mark.parametrize("lost", ["ledger.json", "slots/a/contents.json", "**/helper.py"])
def test_a_decayed_card_is_mended_from_the_downloads(office, pole, lost):
    office.files_served()
    pid = pole.status().pid
    for path in pole.site.folder.glob(lost):
        path.write_bytes(b"\0\0\0")
    os.kill(pid, signal.SIGKILL)
    wait_until(lambda: slots.last_launch(pole.site.state).pid != pid)
    assert pole.update().state == "current"
    assert pole.running() == "v1"
    assert office.files_served() == []


def firmware(folder, old, new):
    shutil.copytree(BUNDLED_FIRMWARE, folder)
    (folder / "device.py").write_text((folder / "device.py").read_text().replace(old, new))
    return folder


def test_the_firmware_follows_the_release_there_and_back(tmp_path, office):
    def on_board():
        pole.running()
        while pico.terminal("spi").read():  # the fake stalls once this fills
            pass
        return pico.terminal().ask(Kind.IDENTIFY).firmware_version

    with (
        Pico(tmp_path, installed={}) as pico,
        Pole(tmp_path / "pole", office, port=pico.usb) as pole,
    ):
        office.publish_tiny(
            "1", firmware=firmware(tmp_path / "7", 'VERSION = b"', 'VERSION = b"7+')
        )
        assert pole.update().release == "v1"
        assert on_board().startswith("7+")

        office.publish_tiny("2", firmware=firmware(tmp_path / "bad", "import", "import gone,"))
        assert "its firmware was not installed" in pole.update().reason
        assert on_board().startswith("7+")

        newer = firmware(tmp_path / "8", 'VERSION = b"', 'VERSION = b"8+')
        office.publish_tiny("3", "crashes", firmware=newer)
        assert "stopped 3 times" in pole.update().reason
        assert on_board().startswith("7+")


def test_an_absent_board_is_reported_and_tried_again(office, pole):
    (pole.site.state / "no-samples").touch()
    pole.cut_power()
    pole.boot()
    office.publish_tiny("1", firmware=BUNDLED_FIRMWARE)
    assert pole.update().release == "v1"
    pid = pole.status().pid
    with pytest.raises(UpdateError, match=r"the board lacks the firmware of v1: .*adc does not"):
        pole.update()
    assert pole.status().pid != pid


@pytest.mark.parametrize(
    ("old", "new"), [("[updates]", "[updates]\nfirmware = false"), (', port = "adc"', "")]
)
def test_a_gateway_whose_board_is_out_of_reach_leaves_the_firmware_out(office, pole, old, new):
    pole.config.write_text(pole.config.read_text().replace(old, new))
    office.publish_tiny("1", firmware=BUNDLED_FIRMWARE)
    assert pole.update().release == "v1"
    assert not list(Slot.named(pole.site.folder, "a").firmware.iterdir())
