"""Which gateway runs: a file that the launcher writes and locks, for the updater to read."""

import contextlib
import os
import signal
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import msgspec

from gateway.locks import hold, is_held
from gateway.state import IN_USE
from gateway.updates.errors import UpdateError
from gateway.updates.formats import Versioned, read_document
from gateway.updates.slots import Slot
from waveform.errors import InputError
from waveform.files.atomic import write_atomically

LAUNCH_FILE = "launch.json"
_STOP_WITHIN_S = 30.0


class Launch(Versioned, frozen=True):
    pid: Annotated[int, msgspec.Meta(gt=0)]  # to kill, 0 and -1 mean many processes
    monotonic_ns: int
    slot: str | None

    def is_of(self, slot: Slot | None) -> bool:
        return self.slot == (slot.path.name if slot else None)


@contextlib.contextmanager
def announced(state: Path, slot: Slot | None) -> Iterator[None]:
    """The lock passes on through exec, and ends with the process."""
    name = slot.path.name if slot else None
    launch = Launch(pid=os.getpid(), monotonic_ns=time.monotonic_ns(), slot=name)
    state.mkdir(parents=True, exist_ok=True)
    write_atomically(state / LAUNCH_FILE, launch.encode())
    with hold(state / LAUNCH_FILE, IN_USE) as descriptor:
        os.set_inheritable(descriptor, True)
        yield


def last_launch(state: Path) -> Launch | None:
    try:
        return read_document(state / LAUNCH_FILE, Launch)
    except (FileNotFoundError, InputError):
        return None


def live_launch(state: Path) -> Launch | None:
    launch = last_launch(state)
    # Read again, as the lock may be that of a launch which came in between.
    return launch if is_held(state / LAUNCH_FILE) and last_launch(state) == launch else None


def stop_unless_in(state: Path, slot: Slot | None) -> None:
    """Stop a gateway that runs from any other slot. systemd then starts the right one."""
    launch = live_launch(state)
    if launch and not launch.is_of(slot):
        stop(state, launch)


def stop(state: Path, launch: Launch) -> None:
    for number in signal.SIGTERM, signal.SIGKILL:
        with contextlib.suppress(ProcessLookupError):
            os.kill(launch.pid, number)
        deadline_s = time.monotonic() + _STOP_WITHIN_S
        while time.monotonic() < deadline_s:
            if live_launch(state) != launch:
                return
            time.sleep(0.02)
    raise UpdateError(f"the gateway, process {launch.pid}, does not stop")
