"""Sentences and pulses from a GPS receiver that is wired to this computer."""

import re
import socket
import time
from pathlib import Path

from firmware_interface.config import FROM_FRAMES, GPSD_SCHEME, GpsConfig
from firmware_interface.readings import HostPulse, HostText, Reading
from firmware_interface.sources.device import POLL_S, InputDevice
from firmware_interface.sources.serial_port import SerialPort
from waveform.errors import DeviceError
from waveform.timebase import NS_PER_S

PPS_CLASS = Path("/sys/class/pps")
_WATCH = b'?WATCH={"enable":true,"nmea":true};\n'
_CONNECT_S = 2.0  # gpsd is local or nearby, and a longer wait would delay shutdown
_GPSD_SILENCE_S = 30.0  # it sends every second, so the connection is dead by then
_ASSERT = re.compile(rb"(\d+)\.(\d{9})#(\d+)\s*")


def gps_devices(config: GpsConfig) -> list[InputDevice[Reading]]:
    devices: list[InputDevice[Reading]] = []
    if config.nmea.startswith(GPSD_SCHEME):
        devices.append(Gpsd(*config.gpsd_address()))
    elif config.nmea != FROM_FRAMES:
        devices.append(NmeaPort(config.nmea, config.baud))
    if config.pps != FROM_FRAMES:
        devices.append(KernelPps(config.pps))
    return devices


class NmeaPort(InputDevice[Reading]):
    def __init__(self, path: str, baud: int) -> None:
        self.name = path
        self._port = SerialPort(path, baud)

    def open(self) -> None:
        self._port.open()

    def read(self) -> list[Reading]:
        text = self._port.read()
        return [HostText(text, time.time_ns())] if text else []

    def close(self) -> None:
        self._port.close()


class Gpsd(InputDevice[Reading]):
    """Asks gpsd for NMEA, which it passes on or makes up from a receiver's binary protocol."""

    def __init__(self, host: str, port: int) -> None:
        self.name = f"gpsd at {host}:{port}"
        self._address = (host, port)
        self._socket: socket.socket | None = None
        self._heard_s = 0.0

    def open(self) -> None:
        self._socket = socket.create_connection(self._address, _CONNECT_S)
        self._socket.sendall(_WATCH)
        self._socket.settimeout(POLL_S)
        self._heard_s = time.monotonic()

    def read(self) -> list[Reading]:
        assert self._socket is not None
        try:
            text = self._socket.recv(4096)
        except TimeoutError:
            if time.monotonic() - self._heard_s > _GPSD_SILENCE_S:
                raise DeviceError(f"{self.name} has fallen silent.") from None
            return []
        if not text:
            raise DeviceError(f"{self.name} has closed the connection.")
        self._heard_s = time.monotonic()
        return [HostText(text, time.time_ns())]

    def close(self) -> None:
        if self._socket:
            self._socket.close()


class KernelPps(InputDevice[Reading]):
    """The kernel stamps each edge in its interrupt, so reading the stamp later costs nothing."""

    def __init__(self, path: str) -> None:
        self.name = path
        self._assert = Path()
        self._latest = b""

    def open(self) -> None:
        self._assert = PPS_CLASS / Path(self.name).resolve().name / "assert"
        self._latest = self._assert.read_bytes()  # an edge from before now may be very old

    def read(self) -> list[Reading]:
        time.sleep(POLL_S)
        previous, self._latest = self._latest, self._assert.read_bytes()
        if self._latest == previous or not (match := _ASSERT.fullmatch(self._latest)):
            return []
        return [HostPulse(int(match[1]) * NS_PER_S + int(match[2]))]

    def close(self) -> None:
        self._latest = b""
