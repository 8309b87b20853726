"""JSON files that carry the version of their format."""

from pathlib import Path
from typing import Protocol, TypeVar

import msgspec

from waveform.errors import InputError

_Document = TypeVar("_Document")


class _Header(Protocol):
    @property
    def version(self) -> int: ...


def read_versioned(
    path: Path, shape: type[_Document], header: type[_Header], known_version: int
) -> _Document:
    """Raises OSError, or InputError for what the file holds.

    `header` is read first, so that a newer file is refused for its version and not for its shape.
    """
    content = path.read_bytes()
    try:
        version = msgspec.json.decode(content, type=header).version
        if version != known_version:
            raise InputError(path, f"this release reads version {known_version}, not {version}")
        return msgspec.json.decode(content, type=shape)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(path, str(error)) from error
