"""`wavegate firmware flash`, through the real mpremote to a raw prompt on a pty."""

import json
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
import serial
from click.testing import CliRunner

from firmware_interface import flashing
from firmware_interface.flashing import BUNDLED_FIRMWARE, find_port, flash
from firmware_interface.frames import Frame, Kind
from tests.support.pico import Pico
from waveform.errors import DeviceError, InputError
from wavegate.cli import cli


@pytest.fixture(autouse=True)
def no_pauses_between_chunks(monkeypatch):
    """mpremote pauses for a real board's small buffer, which would add seconds to each test."""
    quick = SimpleNamespace(monotonic=time.monotonic, sleep=lambda _: None)
    monkeypatch.setattr("mpremote.transport_serial.time", quick)


def firmware_copy(folder, old="", new=""):
    shutil.copytree(BUNDLED_FIRMWARE, folder)
    device = folder / "device.py"
    device.write_text(device.read_text().replace(old, new))
    return folder


def mpremote(pico, *arguments):
    command = [sys.executable, "-m", "mpremote", "connect", pico.usb, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_a_new_board_is_flashed_once_and_keeps_its_own_program(tmp_path):
    (tmp_path / "blink.py").write_text("print('blink')")
    with Pico(tmp_path, installed={"main.py": tmp_path / "blink.py"}) as pico:
        command = ["firmware", "flash", "--port", pico.usb]
        first = CliRunner().invoke(cli, [*command, "--json"])
        second = CliRunner().invoke(cli, command)
        assert json.loads(first.stdout)["changed"] is True
        assert "already had firmware" in second.stdout
        assert mpremote(pico, "cat", "main.py.orig") == "print('blink')"
    with Pico(tmp_path, installed={}) as powered_again:
        assert powered_again.terminal().ask(Kind.START).running


def test_a_streaming_board_is_updated_and_only_two_releases_stay(tmp_path):
    with Pico(tmp_path, installed={}) as pico:
        releases = [flash(pico.usb).release]
        for version in ("7.0", "8.0"):
            folder = firmware_copy(tmp_path / version, 'VERSION = b"', f'VERSION = b"{version}+')
            pico.terminal().ask(Kind.START)
            flashed = flash(pico.usb, folder)
            assert flashed.firmware_version.startswith(version)
            releases.append(flashed.release)
        listing = mpremote(pico, "ls")
        assert [release in listing for release in releases] == [False, True, True]
        assert not pico.events("watchdog")


def test_a_board_with_an_old_micropython_is_refused(tmp_path):
    with (
        Pico(tmp_path, installed={}, micropython=[1, 24, 1]) as pico,
        pytest.raises(DeviceError, match=r"1\.25 or later, but .* with 1\.24"),
    ):
        flash(pico.usb)


def test_a_firmware_that_crashes_is_not_installed(tmp_path):
    broken = firmware_copy(tmp_path / "broken", "import struct", "import absent")
    with Pico(tmp_path, installed={}) as pico:
        flash(pico.usb)
        with pytest.raises(DeviceError, match=r"not installed: ImportError.*absent"):
            flash(pico.usb, broken)
        assert pico.terminal().ask(Kind.START).running


def test_a_firmware_that_hangs_gives_way_to_the_old_one(tmp_path, monkeypatch):
    hang = "import machine\nwhile True: machine.idle()"
    hanging = firmware_copy(tmp_path / "hanging", "import struct", hang)
    identify = flashing._Board._identify

    def identify_impatiently(board, complaint):
        monkeypatch.setattr(flashing, "_TIMEOUT_S", 0)
        return identify(board, complaint)

    with Pico(tmp_path, installed={}, idle_us=10_000, speed=4) as pico:
        flash(pico.usb)
        monkeypatch.setattr(flashing._Board, "_identify", identify_impatiently)
        with pytest.raises(DeviceError, match="not installed: it gave no answer"):
            flash(pico.usb, hanging)
        pico.wait_for("watchdog")
        pico.terminal().write(Frame(Kind.IDENTIFY, 0, 0).encode())
        assert pico.terminal().next(Kind.STATUS)


def test_a_full_board_says_so_and_keeps_running_the_old_firmware(tmp_path):
    large = firmware_copy(tmp_path / "large", "import struct", "import struct\n" + "#\n" * 50_000)
    with Pico(tmp_path, installed={}, flash_bytes=32 * 4_096) as pico:
        flash(pico.usb)
        with pytest.raises(DeviceError, match="No space"):
            flash(pico.usb, large)
        assert pico.terminal().ask(Kind.START).running


def test_a_board_that_is_left_in_mid_flash_returns_to_the_old_firmware(tmp_path, monkeypatch):
    newer = firmware_copy(tmp_path / "newer", 'VERSION = b"', 'VERSION = b"9+')

    def die(board, path, content):
        board._transport.fs_writefile(path, content[:100])
        board._transport.in_raw_repl = False  # as if killed: no tidying up
        raise SystemExit

    with Pico(tmp_path, installed={}, prompt_speed=2) as pico:
        version = flash(pico.usb).firmware_version
        monkeypatch.setattr(flashing._Board, "_write", die)
        with pytest.raises(SystemExit):
            flash(pico.usb, newer)
        pico.wait_for("watchdog")
        assert pico.terminal().ask(Kind.IDENTIFY).firmware_version == version


def test_a_port_in_use_an_absent_port_and_a_wrong_folder_are_named(tmp_path):
    with (
        Pico(tmp_path) as pico,
        serial.Serial(pico.usb, exclusive=True),
        pytest.raises(DeviceError, match="Stop the gateway"),
    ):
        flash(pico.usb)
    with pytest.raises(DeviceError, match="ttyACM9 does not exist"):
        flash(str(tmp_path / "ttyACM9"))
    with pytest.raises(InputError, match=r"no main\.py"):
        flash(str(tmp_path / "ttyACM9"), tmp_path)


def test_the_port_is_found_only_if_there_is_exactly_one(monkeypatch):
    ports = [SimpleNamespace(device="/dev/ttyACM0", vid=0x1546, pid=0x01A8)]
    monkeypatch.setattr(flashing, "comports", lambda: ports)
    with pytest.raises(DeviceError, match="No Pico"):
        find_port()
    ports.append(SimpleNamespace(device="/dev/ttyACM1", vid=0x2E8A, pid=5))
    assert find_port() == "/dev/ttyACM1"
    ports.append(SimpleNamespace(device="/dev/ttyACM2", vid=0x2E8A, pid=5))
    with pytest.raises(DeviceError, match="ttyACM1, /dev/ttyACM2"):
        find_port()
