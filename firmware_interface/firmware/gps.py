"""The GPS receiver's serial line, if one is wired. Its text is passed on unread."""

from time import ticks_diff, ticks_ms

import board
from machine import UART, Pin

_BAUD_RATES = (9_600, 38_400, 115_200, 4_800, 57_600, 19_200)
_TRY_MS = 2_500  # two bursts of sentences
_BATCH_MS = 20
_STALE_MS = 150


class GpsPort:
    """Tries each usual baud rate until sentences come, and again if they cease."""

    def __init__(self) -> None:
        self._attempt = 0
        self._last_byte = b""
        rx = Pin(board.GPS_RX, Pin.IN, Pin.PULL_UP)
        self._uart = UART(1, _BAUD_RATES[0], tx=Pin(board.GPS_TX), rx=rx, rxbuf=2_048)
        self._read_ms = self._heard_ms = ticks_ms()

    def read(self) -> bytes:
        """What has just come."""
        now_ms = ticks_ms()
        age_ms = ticks_diff(now_ms, self._read_ms)
        if age_ms < _BATCH_MS:
            return b""
        self._read_ms = now_ms
        waiting = self._uart.any()
        text = (self._uart.read(waiting) or b"") if waiting else b""
        joined, self._last_byte = self._last_byte + text, text[-1:] or self._last_byte
        if b"$G" in joined:  # a read may end between the two
            self._heard_ms = now_ms
        elif ticks_diff(now_ms, self._heard_ms) > _TRY_MS:
            self._attempt = (self._attempt + 1) % len(_BAUD_RATES)
            self._uart.init(_BAUD_RATES[self._attempt])
            self._heard_ms = now_ms
        # Text that lay here through a stall could be taken to name a later pulse than its own.
        return text if age_ms <= _STALE_MS else b""
