"""Locks on files and folders. The kernel lets go of them however a process ends."""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path

from waveform.errors import InputError

_ATTEMPTS = 20


def is_held(path: Path) -> bool:
    try:
        with _opened(path) as descriptor:
            return not _try_lock(descriptor, fcntl.LOCK_SH)
    except FileNotFoundError:
        return False


@contextlib.contextmanager
def hold(path: Path, if_taken: str, *, shared: bool = False) -> Iterator[int]:
    """Yields the descriptor that holds the lock. `if_taken` is the cause of the InputError."""
    with _opened(path) as descriptor:
        for _ in range(_ATTEMPTS):  # `is_held` takes the lock too, for a moment
            if _try_lock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX):
                break
            time.sleep(0.05)
        else:
            raise InputError(path, if_taken)
        yield descriptor


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
