"""A thread that does the waiting on disk and network, so that the reading of samples does not."""

import logging
import threading
import time
from abc import ABC, abstractmethod

_log = logging.getLogger(__name__)

_STOP_TIMEOUT_S = 10.0  # enough to finish a write, without letting a dead disk block the stop


class Worker(ABC):
    def __init__(self, name: str) -> None:
        self.name = name
        self.failure: Exception | None = None
        self._turned_s = time.monotonic()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=self.name, daemon=True)

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    @property
    def stalled_s(self) -> float:
        return time.monotonic() - self._turned_s

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Let it finish the work in hand, but do not wait for ever on a dead disk."""
        self._stopping.set()
        self._wake()
        self._thread.join(_STOP_TIMEOUT_S)
        if self.is_alive:
            _log.error("the %s did not finish within %g s", self.name, _STOP_TIMEOUT_S)

    @abstractmethod
    def _turn(self) -> None:
        """Wait briefly for work, and do it."""

    @abstractmethod
    def _wake(self) -> None: ...

    @abstractmethod
    def _finish(self) -> None: ...

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                self._turn()
                self._turned_s = time.monotonic()
            self._finish()
        except Exception as error:
            self.failure = error
            _log.exception("the %s failed", self.name)
