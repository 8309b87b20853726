"""The pty that a simulated device talks through, and the pace at which it lives."""

import os
import select
import time
import tty
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from threading import Event, Lock, Thread
from typing import Self

IDLE_S = 0.05


class Pace:
    """Simulated time, which devices may share. At a speed of 0 they wait only for their reader.

    Time stands still until `start`, which the first ADC to run calls unless it is `held`.
    """

    def __init__(self, speed: float = 1.0, *, held: bool = False) -> None:
        self.speed = speed
        self.held = held
        self._began_s: float | None = None

    def start(self) -> None:
        self._began_s = self._began_s or time.monotonic()

    def now_s(self) -> float:
        return (time.monotonic() - self._began_s) * self.speed if self._began_s else 0.0

    def wait_s(self, time_s: float) -> float:
        """The real seconds until a simulated time."""
        if self._began_s is None:
            return IDLE_S
        return (time_s - self.now_s()) / self.speed if self.speed else 0.0


class PtyDevice(ABC):
    """While entered, `path` is a link to the device's port, as in /dev/serial/by-id."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._unsent = bytearray()
        self._ends: tuple[int, int] | None = None
        self._lock = Lock()
        self._stopping = Event()
        self._thread = Thread(target=self._run, name=path.name, daemon=True)

    def __enter__(self) -> Self:
        self.plug_in()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()
        self.unplug()

    def plug_in(self) -> None:
        """Appear on a new pty, in place of any that it had."""
        near, far = os.openpty()  # opened before the old one closes, to get another number
        tty.setraw(far)
        os.set_blocking(near, False)
        self.unplug()
        with self._lock:
            self._ends = near, far
            self._unsent.clear()
            self.path.symlink_to(os.ttyname(far))

    def unplug(self) -> None:
        with self._lock:
            ends, self._ends = self._ends, None
            self.path.unlink(missing_ok=True)
            for end in ends or ():
                os.close(end)

    @property
    def is_backed_up(self) -> bool:
        """Whether bytes are waiting for room in the port."""
        with self._lock:
            return bool(self._unsent)

    @abstractmethod
    def _work(self, received: bytes) -> float:
        """Add whatever is due to `_unsent`, and return the seconds until more may be."""

    def _run(self) -> None:
        while not self._stopping.is_set():
            with self._lock:
                wait_s = min(self._work(self._receive()), IDLE_S)
                self._send()
                ports = list(self._ends[:1]) if self._ends else []
            with suppress(OSError):  # unplugged meanwhile
                select.select(ports, ports if self._unsent else [], [], max(wait_s, 0.0))

    def _receive(self) -> bytes:
        with suppress(BlockingIOError):
            return os.read(self._ends[0], 4096) if self._ends else b""
        return b""

    def _send(self) -> None:
        if self._ends and self._unsent:
            with suppress(BlockingIOError):
                del self._unsent[: os.write(self._ends[0], self._unsent)]
