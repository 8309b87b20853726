"""The state folder: its lock, and the status file by which other programs judge the gateway."""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec

from waveform.errors import InputError
from waveform.files.atomic import write_atomically
from waveform.health import Heartbeat

STATUS_VERSION = 1
STATUS_FILE = "status.json"
_LOCK_ATTEMPTS = 20


class Status(msgspec.Struct, frozen=True, kw_only=True):
    """Written when a verdict in it changes. Its figures may be some minutes old."""

    version: int = STATUS_VERSION
    pid: int
    connected: bool  # to the broker
    heard_locator: bool  # since the start
    model_loaded: bool
    outbox_durable: bool
    heartbeat: Heartbeat


def write_status(state: Path, status: Status) -> None:
    write_atomically(state / STATUS_FILE, msgspec.json.format(msgspec.json.encode(status)) + b"\n")


def read_status(state: Path) -> Status | None:
    """The status of the gateway that runs on this folder, or None if there is none yet."""
    path = state / STATUS_FILE
    try:
        if not is_running(state):
            return None
        status = msgspec.json.decode(path.read_bytes(), type=Status)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(path, error.strerror or str(error)) from error
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(path, str(error)) from error
    if status.version != STATUS_VERSION:
        raise InputError(path, f"this release reads version {STATUS_VERSION}, not {status.version}")
    return status


def is_running(state: Path) -> bool:
    try:
        with _opened(state) as descriptor:
            return not _try_lock(descriptor, fcntl.LOCK_SH)
    except FileNotFoundError:
        return False


@contextlib.contextmanager
def claim(state: Path) -> Iterator[None]:
    """Hold the folder for one gateway. The kernel lets go of it however the process ends."""
    with contextlib.ExitStack() as stack:
        try:
            state.mkdir(parents=True, exist_ok=True)
            descriptor = stack.enter_context(_opened(state))
        except OSError as error:
            raise InputError(state, f"it cannot be the state folder: {error.strerror}") from error
        _wait_for_lock(state, descriptor, fcntl.LOCK_SH)  # which no running gateway would allow
        for stale in state / STATUS_FILE, *state.glob(".*.tmp"):
            with contextlib.suppress(OSError):
                stale.unlink()
        _wait_for_lock(state, descriptor, fcntl.LOCK_EX)
        yield


def _wait_for_lock(state: Path, descriptor: int, mode: int) -> None:
    for _ in range(_LOCK_ATTEMPTS):  # `is_running` holds the lock too, for a moment
        if _try_lock(descriptor, mode):
            return
        time.sleep(0.05)
    raise InputError(state, "another gateway is running on this state folder")


@contextlib.contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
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
