"""Installs the firmware on a board that runs MicroPython, through mpremote.

Each release goes into a folder of its own and is tried there. Then one rename of main.py switches
to it, so a power cut at any time leaves a working firmware, old or new.
"""

import hashlib
import io
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path

from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport
from msgspec import Struct
from serial.tools.list_ports import comports

from firmware_interface.frames import DeviceStatus, Frame, FrameDecoder, Kind
from waveform.errors import DeviceError, InputError

BUNDLED_FIRMWARE = Path(__file__).with_name("firmware")

_MICROPYTHON_ON_PICO = (0x2E8A, 0x0005)  # USB vendor and product
# Before 1.25, UART.init drops the receive buffer's size; before 1.24, machine.idle() may hang.
_LEAST_MICROPYTHON = (1, 25)
_MAX_FIRMWARE_BYTES = 256_000  # two releases must fit in the board's flash together
_RELEASE = re.compile(r"wavegate-[0-9a-f]{12}")
_LAUNCHER = 'import sys\nsys.path.insert(0, "/{release}")\nimport main\n'
_EXCEPTION = re.compile(rb"^(\w*(?:Error|Exception)\b.*?)\r?\n", re.MULTILINE)
_WATCHDOG_MS = 8_000  # near the RP2040's longest, 8.3 s
_FEED_EVERY_BYTES = 2_048  # written well within the watchdog's time
_TIMEOUT_S = 15  # long enough for the watchdog to fire and the board to restart
_SOFT_RESET = b"\x04"
# It holds no Ctrl-C, which would interrupt a board that is still booting.
_IDENTIFY = Frame(Kind.IDENTIFY, 0, 0).encode()


class Flashed(Struct, frozen=True):
    """What a board now runs. `changed` is false if it had these very files already."""

    port: str
    board: str
    firmware_version: str
    release: str
    changed: bool


def flash(port: str, folder: Path = BUNDLED_FIRMWARE) -> Flashed:
    """Install a folder's .py files in place of the old firmware, if they run and answer.

    The port must be the board's USB port, and not in use. Raises DeviceError or InputError.
    """
    files = read_firmware(folder)
    release = _release_name(files)
    with _connect(port) as board:
        board.take_control()
        name = board.name()
        previous = board.current_release()
        changed = previous != release or not board.holds(release, files)
        if changed:
            board.remove_releases_but(previous)
            board.write_release(release, files)
            board.try_out(release)
            board.launch(release)
        status = board.restart()
    return Flashed(port, name, status.firmware_version, release, changed)


def find_port() -> str:
    """The port of the only Pico with MicroPython that is plugged in."""
    ports = [port.device for port in comports() if (port.vid, port.pid) == _MICROPYTHON_ON_PICO]
    if not ports:
        raise DeviceError(
            "No Pico with MicroPython is plugged in. Install MicroPython on a new board first"
            " (docs/hardware.md), or name its port with --port."
        )
    if len(ports) > 1:
        raise DeviceError(f"Choose one of {', '.join(sorted(ports))} with --port.")
    return ports[0]


def read_firmware(folder: Path) -> dict[str, bytes]:
    paths = sorted(folder.glob("*.py"))
    if folder / "main.py" not in paths:
        raise InputError(folder, "there is no main.py, so this is not a firmware folder")
    try:
        if sum(path.stat().st_size for path in paths) > _MAX_FIRMWARE_BYTES:
            raise InputError(folder, f"a firmware may have at most {_MAX_FIRMWARE_BYTES:,} bytes")
        return {path.name: path.read_bytes() for path in paths}
    except OSError as error:
        raise InputError(error.filename, error.strerror or "it cannot be read") from error


def _release_name(files: Mapping[str, bytes]) -> str:
    return f"wavegate-{hashlib.sha256(repr(files).encode()).hexdigest()[:12]}"


@contextmanager
def _connect(port: str) -> Iterator["_Board"]:
    if not Path(port).exists():
        raise DeviceError(f"{port} does not exist. Is the board plugged in?")
    try:
        transport = SerialTransport(port, timeout=_TIMEOUT_S)
    except TransportError as error:
        raise DeviceError(
            f"{port} cannot be opened. Stop the gateway if it is running, and check that this"
            " is a serial port and that you are in the group dialout."
        ) from error
    transport.serial.write_timeout = _TIMEOUT_S
    try:
        with redirect_stdout(io.StringIO()):  # mpremote prints whatever it did not expect
            yield _Board(port, transport)
    except (TransportError, OSError) as error:
        raise DeviceError(f"Flashing {port} failed: {_cause(error)}.") from error
    finally:
        with suppress(OSError):
            if transport.in_raw_repl:
                transport.exit_raw_repl()
                transport.serial.write(_SOFT_RESET)
        transport.serial.close()


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return str(error).strip().rpartition("\n")[2]  # the last line of the board's traceback


class _Board:
    """A board at MicroPython's raw prompt."""

    def __init__(self, port: str, transport: SerialTransport) -> None:
        self._port = port
        self._transport = transport

    def take_control(self) -> None:
        # The firmware ignores a Ctrl-C that follows stray bytes, so one try may not be enough.
        for _ in range(2):
            with suppress(TransportError):
                self._transport.enter_raw_repl(timeout_overall=_TIMEOUT_S)
                break
        else:
            raise DeviceError(f"{self._port} gives no MicroPython prompt. Is it the USB port?")
        self._transport.exec(
            "import hashlib, machine, os, sys\n"
            "try:\n from rp2 import DMA\n"
            "except ImportError:\n DMA = None"
        )
        version = self._transport.eval("sys.implementation.version[:2]")
        if self._transport.eval("DMA is None") or version < _LEAST_MICROPYTHON:
            raise DeviceError(
                "The firmware needs an RP2040 or RP2350 with MicroPython 1.25 or later, but"
                f" {self._port} is {self.name()} with {version[0]}.{version[1]}."
            )
        self._feed_watchdog()

    def name(self) -> str:
        return str(self._transport.eval("sys.implementation._machine"))

    def current_release(self) -> str | None:
        if not self._transport.fs_exists("/main.py"):
            return None
        launcher = self._transport.eval("open('/main.py', 'rb').read(200)").decode("latin-1")
        found = _RELEASE.search(launcher)
        return found[0] if found else None

    def holds(self, release: str, files: Mapping[str, bytes]) -> bool:
        for name, content in files.items():
            self._feed_watchdog()
            path = f"/{release}/{name}"
            digest = f"hashlib.sha256(open({path!r}, 'rb').read()).digest()"
            if not self._transport.fs_exists(path):
                return False
            if self._transport.eval(digest) != hashlib.sha256(content).digest():
                return False
        return True

    def remove_releases_but(self, kept: str | None) -> None:
        for name in self._transport.eval("os.listdir('/')"):
            if _RELEASE.fullmatch(name) and name != kept:
                self._feed_watchdog()
                for file in self._transport.eval(f"os.listdir('/{name}')"):
                    self._transport.fs_rmfile(f"/{name}/{file}")
                self._transport.fs_rmdir(f"/{name}")

    def write_release(self, release: str, files: Mapping[str, bytes]) -> None:
        if not self._transport.fs_exists(f"/{release}"):
            self._transport.fs_mkdir(f"/{release}")
        for name, content in files.items():
            self._write(f"/{release}/{name}", content)
        if not self.holds(release, files):
            raise DeviceError(f"The files on {self._port} differ from those that were sent.")

    def launch(self, release: str) -> None:
        self._write("/main.new", _LAUNCHER.format(release=release).encode())
        if self._transport.fs_exists("/main.py") and self.current_release() is None:
            self._transport.exec("os.rename('/main.py', '/main.py.orig')")  # someone's own program
        self._transport.exec("os.rename('/main.new', '/main.py')")

    def try_out(self, release: str) -> None:
        """Run it once and break in again. If it hangs, the watchdog brings back the old one."""
        self._transport.exec_raw_no_follow(_LAUNCHER.format(release=release))
        self._identify(f"The new firmware did not start on {self._port}, so it was not installed")
        self.take_control()

    def restart(self) -> DeviceStatus:
        """A soft reset, so that the port stays open."""
        self._feed_watchdog()
        self._transport.exit_raw_repl()
        self._transport.serial.write(_SOFT_RESET)
        self._transport.read_until(1, b"soft reboot\r\n", timeout_overall=_TIMEOUT_S)
        return self._identify(f"The firmware on {self._port} did not start")

    def _identify(self, failure: str) -> DeviceStatus:
        serial = self._transport.serial
        serial.write(_IDENTIFY)  # it waits in the board's buffer until the firmware has started
        decoder, received = FrameDecoder(), b""
        deadline_s = time.monotonic() + _TIMEOUT_S
        while time.monotonic() < deadline_s:
            data = serial.read(serial.in_waiting or 1)
            received += data
            for frame in decoder.feed(data):
                if frame.kind == Kind.STATUS:
                    return DeviceStatus.decode(frame.payload)
            if crash := _EXCEPTION.search(received):
                raise DeviceError(f"{failure}: {crash[1].decode(errors='replace')}.")
        raise DeviceError(f"{failure}: it gave no answer.")

    def _write(self, path: str, content: bytes) -> None:
        def on_progress(written_bytes: int, _: int) -> None:
            if written_bytes % _FEED_EVERY_BYTES == 0:
                self._feed_watchdog()

        self._feed_watchdog()
        self._transport.fs_writefile(path, content, progress_callback=on_progress)

    def _feed_watchdog(self) -> None:
        """This also starts it, so that the board restarts by itself if we are cut off."""
        self._transport.exec(f"machine.WDT(timeout={_WATCHDOG_MS})")
