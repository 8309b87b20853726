"""The two ways in which an update fails."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from waveform.errors import InputError, WavegateError


class UpdateError(WavegateError):
    """Something is in the way, such as the link or the disk. The next run tries again."""


class ReleaseError(WavegateError):
    """The release itself is at fault, and is not tried again."""


@contextlib.contextmanager
def file_errors(path: Path) -> Iterator[None]:
    """Turn an OSError into a sentence. It names `path`, unless it has a file of its own."""
    try:
        yield
    except OSError as error:
        raise InputError(error.filename or path, error.strerror or str(error)) from error
