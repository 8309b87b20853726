"""What every device offers, and the thread that keeps one open and read."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Event, Thread
from typing import Generic, TypeVar

from waveform.errors import DeviceError
from waveform.runtime.pacing import BackOff

POLL_S = 0.1  # the longest wait in a read, and so the time that stopping takes
SILENCE_S = 3.0  # without samples before that is reported; lets the handshake retry first
_BACK_OFF = BackOff(0.05, 1.0)  # reopening is cheap, and every pause loses samples

_Item = TypeVar("_Item")
_log = logging.getLogger(__name__)


class InputDevice(ABC, Generic[_Item]):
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


class DeviceReader(Generic[_Item]):
    """Reads a device on its own thread, so that a busy gateway neither loses nor delays data."""

    def __init__(
        self, device: InputDevice[_Item], deliver: Callable[[Sequence[_Item]], None]
    ) -> None:
        self.device = device
        self.failure: str | None = None
        self._deliver = deliver
        self._failures = 0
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
            self._failures += 1
            self._stopping.wait(_BACK_OFF.pause_s(self._failures))

    def _read_until_stopped(self) -> None:
        self.device.open()
        while not self._stopping.is_set():
            items = self.device.read()
            if self.failure:
                _log.info("%s is open again.", self.device.name)
            self.failure, self._failures = None, 0
            if items:
                self._deliver(items)

    def _fail(self, failure: str) -> None:
        if failure != self.failure:
            _log.warning("%s", failure)
        self.failure = failure
