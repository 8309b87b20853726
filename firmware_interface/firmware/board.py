"""The board: its clock, its pins, its watchdog and its DMA. docs/hardware.md has the wiring."""

import machine
import rp2

# The PLL makes this exactly from the 12 MHz crystal, and 12,800, 15,360 and 16,000 all divide it.
TICK_HZ = 115_200_000

HOST_TX = 0
HOST_RX = 1
ADC_SCLK = 2
ADC_CS = 3  # must follow ADC_SCLK: one side-set drives both
ADC_DOUT = 4
ADC_BUSY = 5
ADC_CONVST = 6
ADC_RESET = 7
GPS_TX = 8
GPS_RX = 9
GPS_PPS = 10
HOST_CTS = 14  # the only free pin that UART 0 can take it on
SPI_MOSI = 16
SPI_CS = 17
SPI_SCK = 18
SPI_MISO = 19
SPI_READY = 20

_WATCHDOG_MS = 8_000  # the RP2040 counts to 8,388 at most
_CHIP_ID = 0x4000_0000
_WATCHDOG_CTRL_BY_PART = {2: 0x4005_8000, 4: 0x400D_8000}  # RP2040, RP2350
_CLEAR_BITS_ALIAS = 0x3000
_WATCHDOG_ENABLE = 1 << 30


class Watchdog:
    """Restarts the board unless it is fed."""

    def __init__(self) -> None:
        self.feed = machine.WDT(timeout=_WATCHDOG_MS).feed

    def disable(self) -> None:
        """MicroPython has no call for this, and a soft reset leaves the watchdog running."""
        part = machine.mem32[_CHIP_ID] >> 12 & 0xFFFF
        machine.mem32[_WATCHDOG_CTRL_BY_PART[part] + _CLEAR_BITS_ALIAS] = _WATCHDOG_ENABLE


def tx_request(state_machine: int) -> int:
    """The DMA request that a state machine raises while its TX FIFO has room."""
    return state_machine // 4 * 8 + state_machine % 4


def rx_request(state_machine: int) -> int:
    """The DMA request that a state machine raises while its RX FIFO holds a word."""
    return tx_request(state_machine) + 4


def transfers_left(channel: rp2.DMA) -> int:
    count: int = channel.count  # type: ignore[attr-defined]  # the stubs lack DMA's registers
    return count
