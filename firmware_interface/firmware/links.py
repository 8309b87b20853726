"""The serial links to the gateway. The device listens on all, and talks on the last one heard."""

import select
import sys
from time import ticks_diff, ticks_ms

import board
from machine import UART, Pin
from wire import MAX_COMMAND_BYTES, Command, CommandReader

STALL_MS = 500  # how long MicroPython lets a USB write wait; the other links do likewise
_UART_BAUD = 3_000_000  # the most that the 48 MHz peripheral clock gives
_PAUSE_MS = 200
_CTRL_C = b"\x03"


class Link:
    bytes_per_s = 0  # the most that it could carry

    def __init__(self) -> None:
        self._commands = CommandReader()

    def receive(self) -> Command | None:
        """The next command, without waiting. Must be called often."""
        raise NotImplementedError

    def send(self, frame: memoryview) -> bool:
        """Wait until the frame is on its way. False if the gateway stopped taking it."""
        raise NotImplementedError


class UsbLink(Link):
    """The port that also carries MicroPython's prompt."""

    bytes_per_s = 250_000  # far below the bus's own rate, as MicroPython writes packet by packet

    def __init__(self) -> None:
        super().__init__()
        self._input = select.poll()
        self._input.register(sys.stdin, select.POLLIN)
        self._heard_ms = ticks_ms()
        self._amid_data = False

    def receive(self) -> Command | None:
        # A byte at a time, because what follows a Ctrl-C belongs to the prompt.
        for _ in range(MAX_COMMAND_BYTES):
            if not self._has_input():
                break
            byte = sys.stdin.buffer.read(1)
            self._watch_for_ctrl_c(byte)
            self._commands.feed(byte)
            command = self._commands.take()
            if command:
                self._amid_data = False
                return command
        return None

    def send(self, frame: memoryview) -> bool:
        return bool(sys.stdout.buffer.write(frame) == len(frame))

    def _has_input(self) -> bool:
        for _ in self._input.ipoll(0):  # unlike poll, this allocates nothing
            return True
        # Only a port that is seen to be empty has paused: we may have been busy ourselves.
        if self._amid_data and ticks_diff(ticks_ms(), self._heard_ms) > _PAUSE_MS:
            self._amid_data = False
        return False

    def _watch_for_ctrl_c(self, byte: bytes) -> None:
        """A Ctrl-C counts after a pause or a whole command, but not amid noise or a command."""
        if byte == _CTRL_C and not self._amid_data:
            raise KeyboardInterrupt
        if byte not in b"\r\n":
            self._amid_data = True
        self._heard_ms = ticks_ms()


class UartLink(Link):
    bytes_per_s = _UART_BAUD // 10

    def __init__(self) -> None:
        super().__init__()
        self._uart = UART(
            0,
            _UART_BAUD,
            tx=Pin(board.HOST_TX),
            rx=Pin(board.HOST_RX, Pin.IN, Pin.PULL_UP),
            cts=Pin(board.HOST_CTS, Pin.IN, Pin.PULL_DOWN),  # unwired, it means "go on"
            flow=UART.CTS,
            txbuf=8_192,
            timeout=STALL_MS,
            timeout_char=STALL_MS,
        )

    def receive(self) -> Command | None:
        command = self._commands.take()
        waiting = self._uart.any()
        if command or not waiting:
            return command
        self._commands.feed(self._uart.read(waiting) or b"")
        return self._commands.take()

    def send(self, frame: memoryview) -> bool:
        return self._uart.write(frame) == len(frame)
