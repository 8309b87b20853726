"""The state folder: its lock, and the files in which other programs read how the gateway fares."""

import contextlib
import os
import time
import traceback
from collections.abc import Iterator
from pathlib import Path

import msgspec

from waveform.errors import InputError
from waveform.files.atomic import write_atomically
from waveform.protocol.health import Heartbeat
from waveform.runtime.locks import hold, is_held

STATUS_VERSION = 1
STATUS_FILE = "status.json"
_CRASH_FILE = "crash.json"
IN_USE = "another gateway is running on this state folder"


class GpsTime(msgspec.Struct, frozen=True):
    """One instant by two clocks. Any process can tell the time from it, until the next boot."""

    utc_ns: int
    monotonic_ns: int

    def now_ns(self) -> int:
        return self.utc_ns + time.monotonic_ns() - self.monotonic_ns


class GatewayStatus(msgspec.Struct, frozen=True, kw_only=True):
    """Written when a condition in it changes. Its figures may be some minutes old."""

    version: int = STATUS_VERSION
    pid: int
    connected: bool  # to the broker
    heard_locator: bool  # since the start
    model_loaded: bool
    outbox_durable: bool
    gps_time: GpsTime | None = None
    heartbeat: Heartbeat


def write_status(state: Path, status: GatewayStatus) -> None:
    write_atomically(state / STATUS_FILE, msgspec.json.format(msgspec.json.encode(status)) + b"\n")


def read_status(state: Path) -> GatewayStatus | None:
    """The status of the gateway that runs on this folder, or None if there is none yet."""
    path = state / STATUS_FILE
    try:
        if not is_running(state):
            return None
        status = msgspec.json.decode(path.read_bytes(), type=GatewayStatus)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(path, error.strerror or str(error)) from error
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(path, str(error)) from error
    if status.version != STATUS_VERSION:
        raise InputError(path, f"this release reads version {STATUS_VERSION}, not {status.version}")
    return status


class Crash(msgspec.Struct, frozen=True, kw_only=True):
    version: int = STATUS_VERSION
    pid: int
    error: str


@contextlib.contextmanager
def noting_crash(state: Path) -> Iterator[None]:
    """Leave an exception where the updater finds it, which tells the centre."""
    try:
        yield
    except Exception as error:
        cause = error.__cause__ or error
        frame = traceback.extract_tb(cause.__traceback__)[-1]
        place = f"{Path(frame.filename).name}, line {frame.lineno}"
        crash = Crash(pid=os.getpid(), error=f"{type(cause).__name__}: {cause} ({place})")
        with contextlib.suppress(OSError):
            write_atomically(state / _CRASH_FILE, msgspec.json.encode(crash))
        raise


def read_crash(state: Path) -> Crash | None:
    with contextlib.suppress(OSError, ValueError):
        return msgspec.json.decode((state / _CRASH_FILE).read_bytes(), type=Crash)
    return None


def is_running(state: Path) -> bool:
    return is_held(state)


@contextlib.contextmanager
def claim(state: Path) -> Iterator[None]:
    """Hold the folder for one gateway."""
    with contextlib.ExitStack() as stack:
        try:
            state.mkdir(parents=True, exist_ok=True)
            # Not yet exclusively, or the last gateway's status would pass for ours.
            with hold(state, IN_USE, shared=True):
                for stale in state / STATUS_FILE, *state.glob(".*.tmp"):
                    with contextlib.suppress(OSError):
                        stale.unlink()
            stack.enter_context(hold(state, IN_USE))
        except OSError as error:
            raise InputError(state, f"it cannot be the state folder: {error.strerror}") from error
        yield
