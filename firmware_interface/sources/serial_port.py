"""A serial port that one process owns, and that is found again after it has been unplugged."""

import errno
import fcntl
import os
import select
import termios
from contextlib import suppress
from pathlib import Path

import serial

from firmware_interface.sources.device import POLL_S
from waveform.errors import DeviceError

BY_ID = Path("/dev/serial/by-id")
_READ_BYTES = 4_096  # all that a tty gives at once; asking for more only fragments the heap
_IN_USE = "is in use by another process; stop that first"
_CAUSES = {
    errno.EAGAIN: _IN_USE,
    errno.EBUSY: _IN_USE,
    errno.ENOENT: f"does not exist; check the cable, and look in {BY_ID}",
    errno.EACCES: "may not be opened by this user; add the user to the group dialout",
}


class SerialPort:
    def __init__(self, path: str, baud: int, *, flow_control: bool = False) -> None:
        self._path = Path(path)
        self._port = serial.Serial(baudrate=baud, rtscts=flow_control, timeout=0, exclusive=True)

    def open(self) -> None:
        self._port.port = str(self._path)
        try:
            self._port.open()
        except (OSError, ValueError, termios.error) as error:
            cause = _CAUSES.get(getattr(error, "errno", 0), f"is not a usable serial port: {error}")
            raise DeviceError(f"{self._path} {cause}.") from error
        # pyserial's lock binds only those who ask for it. This binds the rest, but a pty would
        # keep it after its holder had died.
        if self._path.resolve().parent != Path("/dev/pts"):
            fcntl.ioctl(self._port.fileno(), termios.TIOCEXCL)
        self._path = _lasting_name(self._path)

    def read(self) -> bytes:
        if not select.select([self._port], [], [], POLL_S)[0]:
            return b""
        try:
            return self._port.read(_READ_BYTES)
        except serial.SerialException as error:
            raise DeviceError(f"{self._path} has been disconnected.") from error

    def write(self, data: bytes) -> None:
        # pyserial would wait for a device that has stopped listening. Commands are repeated.
        with suppress(BlockingIOError):
            os.write(self._port.fileno(), data)

    def close(self) -> None:
        self._port.close()


def _lasting_name(path: Path) -> Path:
    """The by-id link of a numbered port, since the number may change when it is plugged in."""
    if path.is_symlink():
        return path
    return next((link for link in sorted(BY_ID.glob("*")) if link.resolve() == path), path)
