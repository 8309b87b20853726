"""A record played as if it were live."""

import time
from pathlib import Path

from firmware_interface.assembler import BLOCK_S
from firmware_interface.config import ReplaySource
from firmware_interface.health import DeviceHealth
from waveform.errors import InputError
from waveform.signals import Block
from waveform.timebase import GPS_CLOCK, to_seconds


class RecordPlayer:
    def __init__(self, config: ReplaySource) -> None:
        from waveform.files.records import open_record  # which a live gateway need not load

        record = open_record(Path(config.path))
        self.layout = record.layout
        self.finished = False
        self._config = config
        self._start_ns = record.start_ns
        self._size = max(1, round(BLOCK_S * self.layout.rate_hz))
        self._pieces = (
            block.between(first, min(first + self._size, block.end_index))
            for block in record.blocks()
            for first in range(block.first_index, block.end_index, self._size)
        )
        self._began_s: float | None = None
        self._next: Block | None = None
        self._latest: Block | None = None
        self._gaps = self._lost_samples = 0
        self._problems: tuple[str, ...] = ()

    def read(self, timeout_s: float) -> list[Block]:
        block = self._next = self._next or self._fetch()
        wait_s = self._wait_s(block) if block else float("inf")
        time.sleep(max(min(wait_s, timeout_s), 0.0))
        if block is None or wait_s > timeout_s:
            return []
        if self._latest and block.first_index != self._latest.end_index:
            self._gaps += 1
            self._lost_samples += block.first_index - self._latest.end_index
        self._latest, self._next = block, None
        return [block]

    def health(self) -> DeviceHealth:
        return DeviceHealth(
            connected=not self.finished,
            clock=self._latest.clock if self._latest else GPS_CLOCK,
            rate_hz=self.layout.rate_hz,
            gaps=self._gaps,
            lost_samples=self._lost_samples,
            problems=self._problems,
        )

    def close(self) -> None:
        self._pieces.close()

    def _fetch(self) -> Block | None:
        try:
            block = next(self._pieces, None)
        except InputError as error:
            block, self._problems = None, (str(error),)
        self.finished = block is None
        return block

    def _wait_s(self, block: Block) -> float:
        self._began_s = self._began_s or time.monotonic()
        if not self._config.speed:
            return 0.0
        played_s = to_seconds(block.time_ns(block.end_index) - self._start_ns)
        return self._began_s + played_s / self._config.speed - time.monotonic()
