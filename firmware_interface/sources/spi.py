"""The microcontroller's byte stream over SPI, paced by its READY line."""

from contextlib import ExitStack
from typing import Any

from firmware_interface.config import SpiSource
from firmware_interface.frames import SPI_TRANSFER_BYTES
from firmware_interface.sources.device import POLL_S
from waveform.errors import DeviceError

_SPI_MODE = 3


class SpiPort:
    def __init__(self, config: SpiSource) -> None:
        self._config = config
        self._resources = ExitStack()
        self._bus: Any = None
        self._ready: Any = None
        self._command = b""

    def open(self) -> None:
        try:
            import gpiod
            import spidev
            from gpiod.line import Bias, Direction, Edge
        except ImportError as error:
            raise DeviceError("An SPI source needs `pip install 'wavegate[spi]'`.") from error
        config = self._config
        self._bus = spidev.SpiDev()
        self._resources.callback(self._bus.close)
        self._bus.open_path(config.device)
        self._bus.mode = _SPI_MODE
        self._bus.max_speed_hz = config.speed_hz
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
        outgoing, self._command = self._command.ljust(SPI_TRANSFER_BYTES, b"\0"), b""
        return bytes(self._bus.xfer2(list(outgoing)))

    def write(self, data: bytes) -> None:
        """Keep a command for the next transfer. Only the latest is sent."""
        self._command = data

    def close(self) -> None:
        self._resources.close()
