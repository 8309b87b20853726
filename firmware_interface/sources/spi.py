"""The microcontroller's byte stream over SPI, paced by its READY line."""

import fcntl
import os
import struct
from array import array
from contextlib import ExitStack
from typing import Any

from firmware_interface.config import SpiSource
from firmware_interface.frames import SPI_TRANSFER_BYTES
from firmware_interface.sources.device import POLL_S
from waveform.errors import DeviceError

_SPI_MODE = 3
# From linux/spi/spidev.h. The spidev package has no wheel, so an offline Pi could not install it.
SET_MODE, TRANSFER_ONE = 0x4001_6B01, 0x4020_6B00
TRANSFER = struct.Struct("=QQII8x")  # where to send from and receive to, bytes, speed in Hz


class SpiPort:
    def __init__(self, config: SpiSource) -> None:
        self._config = config
        self._resources = ExitStack()
        self._bus = -1
        self._ready: Any = None
        self._command = b""

    def open(self) -> None:
        try:
            import gpiod
            from gpiod.line import Bias, Direction, Edge
        except ImportError as error:
            raise DeviceError("An SPI source needs `pip install 'wavegate[spi]'`.") from error
        config = self._config
        self._bus = os.open(config.device, os.O_RDWR)
        self._resources.callback(os.close, self._bus)
        fcntl.ioctl(self._bus, SET_MODE, bytes([_SPI_MODE]))
        line = gpiod.LineSettings(
            direction=Direction.INPUT, edge_detection=Edge.RISING, bias=Bias.PULL_DOWN
        )
        try:  # The kernel gives a line to one process only, which makes the link exclusive too.
            self._ready = gpiod.request_lines(
                config.ready_chip, consumer="wavegate", config={config.ready_line: line}
            )
        except (OSError, ValueError) as error:
            where = f"line {config.ready_line} of {config.ready_chip}"
            raise DeviceError(f"READY, {where}, cannot be used: {error}.") from error
        self._resources.callback(self._ready.release)

    def read(self) -> bytes:
        # The level decides. Edges only wake us, and one may be left from the last transfer.
        while not self._ready.get_value(self._config.ready_line):
            if not self._ready.wait_edge_events(POLL_S):
                return b""
            self._ready.read_edge_events()
        data, self._command = array("B", self._command.ljust(SPI_TRANSFER_BYTES, b"\0")), b""
        address, size = data.buffer_info()
        fcntl.ioctl(
            self._bus, TRANSFER_ONE, TRANSFER.pack(address, address, size, self._config.speed_hz)
        )
        return data.tobytes()

    def write(self, data: bytes) -> None:
        """Keep a command for the next transfer. Only the latest is sent."""
        self._command = data

    def close(self) -> None:
        self._resources.close()
