"""What every device offers, and the thread that keeps one open and read."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Event, Thread
from typing import Generic, TypeVar

from waveform.errors import DeviceError

POLL_S = 0.1
SILENCE_S = 3.0  # without samples, before that is reported
_FIRST_RETRY_S = 0.05
_LONGEST_RETRY_S = 1.0

_Item = TypeVar("_Item")
_log = logging.getLogger(__name__)


class Device(ABC, Generic[_Item]):
    """`open` and `read` raise OSError or DeviceError, after which it is closed and opened again."""

    name: str  # as the subject of a sentence
    firmware_version: str | None = None
    overruns = 0
    crc_errors = 0
    problem: str | None = None  # a fault that opening it again would not cure

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def read(self) -> Sequence[_Item]:
        """What has arrived, after waiting for about `POLL_S` at most."""

    @abstractmethod
    def close(self) -> None: ...


class Pump(Generic[_Item]):
    """Reads a device on its own thread, so that a busy gateway neither loses nor delays data."""

    def __init__(self, device: Device[_Item], deliver: Callable[[Sequence[_Item]], None]) -> None:
        self.device = device
        self.failure: str | None = None
        self._deliver = deliver
        self._retry_s = _FIRST_RETRY_S
        self._stopping = Event()
        self._thread = Thread(target=self._run, name=device.name, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._read_until_stopped()
            except DeviceError as error:
                self._fail(str(error))
            except OSError as error:
                self._fail(f"{self.device.name} cannot be read: {error.strerror or error}.")
            except Exception as error:  # a driver's own kind, which must not end the measuring
                self._fail(f"{self.device.name} has failed: {error!r}.")
            finally:
                with suppress(OSError):
                    self.device.close()
            self._stopping.wait(self._retry_s)
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)

    def _read_until_stopped(self) -> None:
        self.device.open()
        while not self._stopping.is_set():
            items = self.device.read()
            if self.failure:
                _log.info("%s is open again.", self.device.name)
            self.failure, self._retry_s = None, _FIRST_RETRY_S
            if items:
                self._deliver(items)

    def _fail(self, failure: str) -> None:
        if failure != self.failure:
            _log.warning("%s", failure)
        self.failure = failure
