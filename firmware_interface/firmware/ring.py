"""Two DMA buffers that fill in turn, for ever, with no help from the processor."""

from time import ticks_diff, ticks_ms

import rp2
import uctypes
from board import transfers_left

_BUFFER_BITS = 14
_BUFFER_BYTES = 1 << _BUFFER_BITS
_BUFFER_WORDS = _BUFFER_BYTES // 2
_RING_WORDS = 2 * _BUFFER_WORDS
_MARGIN_WORDS = 256  # the DMA moves on while we look at it
_HALFWORDS = 1


class Ring:
    """The 16-bit words from a state machine. Each buffer's DMA channel starts the other's.

    All the numbers here stay below 2 ** 30, past which MicroPython allocates its integers.
    """

    def __init__(self, source: rp2.StateMachine, request: int) -> None:
        # A channel returns to the start of its buffer by itself, if that is aligned to its size.
        memory = bytearray(3 * _BUFFER_BYTES)
        start = -uctypes.addressof(memory) % _BUFFER_BYTES
        self._bytes = memoryview(memory)[start : start + 2 * _BUFFER_BYTES]
        self._source = source
        self._request = request
        self._first, self._second = rp2.DMA(), rp2.DMA()
        self._words_per_100_ms = 0
        self._seen_ms = ticks_ms()
        self._write_at = 0
        self.unread_words = 0

    def start(self, words_per_s: int) -> None:
        self._configure(self._first, self._second, 0)
        self._configure(self._second, self._first, _BUFFER_BYTES)
        self._first.active(True)
        self._words_per_100_ms = words_per_s // 10
        self._seen_ms = ticks_ms()
        self._write_at = 0
        self.unread_words = 0

    def stop(self) -> None:
        # Erratum RP2350-E5: an aborted channel may start its chain unless both are disabled first.
        for channel in (self._first, self._second):
            channel.config(ctrl=channel.pack_ctrl(enable=False))
        for channel in (self._first, self._second):
            channel.active(False)

    def refresh(self) -> None:
        """Bring `unread_words` up to date, however many laps the DMA has made meanwhile.

        The DMA tells the place in the ring, and the time, from the same crystal, tells the laps.
        """
        while True:
            now_ms = ticks_ms()
            write_at = self._dma_position()
            if ticks_diff(ticks_ms(), now_ms) <= 1:
                break
        moved = (write_at - self._write_at) % _RING_WORDS
        expected = ticks_diff(now_ms, self._seen_ms) * self._words_per_100_ms // 100
        laps = (expected - moved + _RING_WORDS // 2) // _RING_WORDS
        self.unread_words += moved + laps * _RING_WORDS
        self._write_at = write_at
        self._seen_ms = now_ms

    def copy_oldest(self, target: memoryview) -> bool:
        """Fill the target with the oldest unread words. False if the DMA overwrote any first."""
        start = (self._write_at - self.unread_words) % _RING_WORDS * 2
        before_wrap = min(len(target), len(self._bytes) - start)
        target[:before_wrap] = self._bytes[start : start + before_wrap]
        target[before_wrap:] = self._bytes[: len(target) - before_wrap]
        self.refresh()
        return self.unread_words <= _RING_WORDS - _MARGIN_WORDS

    def _configure(self, channel: rp2.DMA, successor: rp2.DMA, offset: int) -> None:
        control = channel.pack_ctrl(
            size=_HALFWORDS,
            inc_read=False,
            ring_sel=True,
            ring_size=_BUFFER_BITS,
            treq_sel=self._request,
            chain_to=successor.channel,  # type: ignore[attr-defined]
            high_pri=True,
        )
        buffer = self._bytes[offset : offset + _BUFFER_BYTES]
        channel.config(read=self._source, write=buffer, count=_BUFFER_WORDS, ctrl=control)

    def _dma_position(self) -> int:
        remaining = transfers_left(self._first)
        if remaining:
            return _BUFFER_WORDS - remaining
        return (_RING_WORDS - transfers_left(self._second)) % _RING_WORDS
