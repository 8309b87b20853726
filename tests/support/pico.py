"""A Pico on ptys: the real MicroPython interpreter and littlefs, with faked hardware."""

import json
import os
import select
import subprocess
import sys
import time
import tty
from pathlib import Path

import numpy as np

from firmware_interface.flashing import BUNDLED_FIRMWARE
from firmware_interface.frames import DeviceStatus, Frame, FrameDecoder, Kind

TICK_HZ = 115_200_000
PATIENCE_S = 60
NOISE = np.random.default_rng(0).integers(-32768, 32768, 100_003).astype("<i2")

_POWER_ON = Path(__file__).with_name("pico_hardware") / "power_on.py"
_HEAP = "heapsize=320k"  # a Pico has about 220k, but its objects are half the size and no fakes
_SCENARIO = {
    "chip": "RP2040",
    "speed": 1,
    "prompt_speed": 1,
    "idle_us": 2_000,
    "stalls_ms": [],  # (when in the run, for how long) the processor does nothing
    "converter_lives": [],  # for each run, the samples after which BUSY stays low
    "gps_baud": 9_600,
    "gps_split": False,  # each sentence's first byte is read by itself
    "micropython": None,  # the version that it claims, if not its own
    "first_pulse_tick": 23_456_789,
    "ticks_per_true_second": TICK_HZ + 5_761,
    "first_pulse_utc_s": 1_900_000_000,
}


class Pico:
    """`usb`, `uart` and `spi` are the paths of its ports. The converter repeats `counts`."""

    def __init__(self, folder, *, counts=NOISE, installed=None, flash_bytes=1 << 20, **scenario):
        if installed is None:
            installed = {path.name: path for path in BUNDLED_FIRMWARE.glob("*.py")}
        self.scenario = _SCENARIO | scenario
        self._folder = folder
        (folder / "counts").write_bytes(counts.tobytes())
        (folder / "log").write_bytes(b"")
        if not (folder / "flash").exists():
            (folder / "flash").write_bytes(b"\xff" * flash_bytes)
        self._ptys = {name: _raw_pty() for name in ("usb", "uart", "spi")}
        self.usb, self.uart, self.spi = (os.ttyname(far) for _, far in self._ptys.values())
        uart_fd, spi_fd = self._ptys["uart"][0], self._ptys["spi"][0]
        files = {name: str(folder / name) for name in ("counts", "log", "flash")}
        setup = {
            "files": files | {"uart": uart_fd, "spi": spi_fd},
            "installed": {name: str(path) for name, path in installed.items()},
        }
        (folder / "scenario.json").write_text(json.dumps(self.scenario | setup))
        micropython = [sys.executable, "-m", "micropython_unix", "-X", _HEAP]
        self._process = subprocess.Popen(
            [*micropython, _POWER_ON, folder / "scenario.json"],
            stdin=self._ptys["usb"][0],
            stdout=self._ptys["usb"][0],
            pass_fds=(uart_fd, spi_fd),
        )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._process.kill()
        self._process.wait()
        for ends in self._ptys.values():
            for end in ends:
                os.close(end)

    def terminal(self, link="usb"):
        return Terminal(self._ptys[link][1])

    def events(self, kind):
        lines = (self._folder / "log").read_text().split("\n")[:-1]
        return [event for event in map(json.loads, lines) if event["event"] == kind]

    def wait_for(self, kind):
        """The first event of a kind. USB is drained meanwhile."""
        terminal = self.terminal()
        for _ in patiently():
            if found := self.events(kind):
                return found[0]
            terminal.read()
        return None

    def true_time_ns(self, tick):
        """The UTC of a tick of the current run."""
        since_pulse = tick - self.scenario["first_pulse_tick"]
        elapsed_ns = since_pulse * 10**9 // self.scenario["ticks_per_true_second"]
        return self.scenario["first_pulse_utc_s"] * 10**9 + elapsed_ns


class Terminal:
    """The gateway's end of a serial link, one frame at a time."""

    def __init__(self, fd):
        self._fd = fd
        self._sequence = 0
        self._frames = []
        self.decoder = FrameDecoder()

    def write(self, data):
        os.write(self._fd, data)

    def read(self):
        return os.read(self._fd, 65_536) if select.select([self._fd], [], [], 0.05)[0] else b""

    def next(self, kind):
        for _ in patiently():
            while self._frames:
                if (frame := self._frames.pop(0)).kind == kind:
                    return frame
            self._frames = self.decoder.feed(self.read())
        return None

    def ask(self, kind, payload=b""):
        self._sequence += 1
        self.write(Frame(kind, 0, self._sequence, payload).encode())
        status = DeviceStatus.decode(self.next(Kind.STATUS).payload)
        assert status.command_sequence == self._sequence
        return status


def patiently():
    """Loop on this while waiting for something, to fail if it never comes."""
    deadline_s = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline_s:
        yield
    raise TimeoutError


def _raw_pty():
    near, far = os.openpty()
    tty.setraw(far)
    return near, far
