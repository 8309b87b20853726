"""TOML files read into typed structs."""

from pathlib import Path
from typing import TypeVar

import msgspec

from waveform.errors import InputError

_Struct = TypeVar("_Struct")


def load_toml(path: Path, shape: type[_Struct]) -> _Struct:
    """Read a file as `shape`. A ValueError from a struct's `__post_init__` becomes the cause."""
    try:
        return msgspec.toml.decode(path.read_bytes(), type=shape)
    except OSError as error:
        raise InputError(path, error.strerror or str(error)) from error
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(path, str(error)) from error
