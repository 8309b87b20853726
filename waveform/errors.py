"""The errors that reach a user. Each reads as one sentence and needs no traceback."""

from os import PathLike


class WavegateError(Exception):
    """Something the user can act on went wrong."""


class InputError(WavegateError):
    """A file cannot be used. The message names the file, the place in it and the cause."""

    def __init__(self, path: str | PathLike[str], cause: str, place: str | None = None) -> None:
        super().__init__(path, cause, place)
        self.path = str(path)
        self.cause = cause
        self.place = place

    def __str__(self) -> str:
        where = f"{self.path}, {self.place}" if self.place else self.path
        return f"{where}: {self.cause}"


class DeviceError(WavegateError):
    """A port, ADC or receiver cannot be used."""


class MessageError(WavegateError):
    """A message from the network is malformed, oversized or of an unknown version."""
