"""The link on which the gateway clocks out blocks by SPI, whenever READY is high."""

from time import ticks_diff, ticks_ms

import board
import machine
import programs
import rp2
from links import STALL_MS, Link
from machine import Pin
from wire import MAX_COMMAND_BYTES, Command

_TRANSFER_BYTES = 4_096
_IDLE_MS = 50  # an empty block goes this often, so that commands have a way in
_STATE_MACHINE = 4  # the sampler's programs fill the first PIO
_BYTES = 0


class SpiLink(Link):
    """One block is on offer to the gateway while the other is being filled."""

    bytes_per_s = 600_000

    def __init__(self) -> None:
        super().__init__()
        self._offered = memoryview(bytearray(_TRANSFER_BYTES))
        self._filling = memoryview(bytearray(_TRANSFER_BYTES))
        self._received = memoryview(bytearray(_TRANSFER_BYTES))
        self._zeros = memoryview(bytes(_TRANSFER_BYTES))
        self._filled_bytes = 0
        self._on_offer = False
        self._taken_ms = ticks_ms()
        self._chip_select = Pin(board.SPI_CS, Pin.IN, Pin.PULL_UP)
        Pin(board.SPI_SCK, Pin.IN, Pin.PULL_UP)
        self._program = programs.spi_peripheral(board.SPI_CS, board.SPI_SCK)
        self._machine = rp2.StateMachine(_STATE_MACHINE)
        self._tx, self._rx = rp2.DMA(), rp2.DMA()

    def receive(self) -> Command | None:
        if self._is_free() and (
            self._filled_bytes or ticks_diff(ticks_ms(), self._taken_ms) >= _IDLE_MS
        ):
            self._offer()
        return self._commands.take()

    def send(self, frame: memoryview) -> bool:
        while len(frame):
            if self._filled_bytes == _TRANSFER_BYTES:
                if not self._wait_until_free():
                    return False
                self._offer()
            size = min(len(frame), _TRANSFER_BYTES - self._filled_bytes)
            self._filling[self._filled_bytes : self._filled_bytes + size] = frame[:size]
            self._filled_bytes += size
            frame = frame[size:]
        return True

    def close(self) -> None:
        self._halt()
        Pin(board.SPI_READY, Pin.OUT, value=0)

    def _wait_until_free(self) -> bool:
        started_ms = ticks_ms()
        while not self._is_free():
            if ticks_diff(ticks_ms(), started_ms) > STALL_MS:
                return False
            machine.idle()
        return True

    def _is_free(self) -> bool:
        """Whether a block can be offered. A transfer that broke off counts as over."""
        begun = self._on_offer and board.transfers_left(self._rx) < _TRANSFER_BYTES
        if begun and self._chip_select.value():
            self._halt()
            if self._received[0]:  # zeros would push out a command that is yet to be taken
                self._commands.feed(bytes(self._received[:MAX_COMMAND_BYTES]))
            self._taken_ms = ticks_ms()
        return not self._on_offer

    def _halt(self) -> None:
        self._machine.active(False)
        self._tx.active(False)
        self._rx.active(False)
        self._on_offer = False

    def _offer(self) -> None:
        self._filling[self._filled_bytes :] = self._zeros[self._filled_bytes :]
        self._received[:MAX_COMMAND_BYTES] = self._zeros[:MAX_COMMAND_BYTES]
        self._offered, self._filling = self._filling, self._offered
        self._filled_bytes = 0
        # Starting afresh each time keeps a stray clock edge from shifting all later blocks.
        self._machine.init(
            self._program,
            in_base=Pin(board.SPI_MOSI, Pin.IN, Pin.PULL_DOWN),
            out_base=Pin(board.SPI_MISO),
            sideset_base=Pin(board.SPI_READY),
        )
        self._start_dma()
        self._machine.active(True)
        self._on_offer = True

    def _start_dma(self) -> None:
        tx, rx, port = self._tx, self._rx, self._machine
        to_port = tx.pack_ctrl(
            size=_BYTES, inc_write=False, treq_sel=board.tx_request(_STATE_MACHINE)
        )
        from_port = rx.pack_ctrl(
            size=_BYTES, inc_read=False, treq_sel=board.rx_request(_STATE_MACHINE)
        )
        tx.config(read=self._offered, write=port, count=_TRANSFER_BYTES, ctrl=to_port)
        rx.config(read=port, write=self._received, count=_TRANSFER_BYTES, ctrl=from_port)
        tx.active(True)
        rx.active(True)
