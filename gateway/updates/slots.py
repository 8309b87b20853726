"""The two slots, each holding one release, and the locked file that says which of them runs."""

import contextlib
import os
import signal
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import msgspec

from gateway.state import IN_USE
from gateway.updates.errors import UpdateError
from gateway.updates.formats import Release, Versioned, read_document
from gateway.updates.ledger import Ledger, SlotName
from waveform.errors import InputError
from waveform.files.atomic import write_atomically
from waveform.runtime.locks import hold, is_held

_LAUNCH_FILE = "launch.json"
_STOP_WITHIN_S = 30.0  # per signal: time for the gateway's three workers to stop


class SlotContents(Versioned, frozen=True):
    """A slot's share of a release."""

    release: Release  # with only this gateway's wheels, and no other gateway's settings
    settings: tuple[dict[str, Any], ...] = ()  # each is laid over those before it


class Slot(NamedTuple):
    path: Path

    @classmethod
    def named(cls, folder: Path, name: SlotName) -> Self:
        return cls(folder / "slots" / name)

    @property
    def contents_file(self) -> Path:
        return self.path / "contents.json"

    @property
    def software(self) -> Path:
        """A link to a virtual environment, which both slots share while their wheels are alike."""
        return self.path / "software"

    @property
    def model(self) -> Path:
        return self.path / "model.tflite"

    @property
    def firmware(self) -> Path:
        return self.path / "firmware"

    def contents(self) -> SlotContents:
        return read_document(self.contents_file, SlotContents)

    def python(self, installed: str) -> str:
        return (
            str(self.software.resolve() / "bin/python") if self.software.is_symlink() else installed
        )

    def on_trial(self) -> contextlib.AbstractContextManager[int]:
        """A trial is a lock, so it cannot outlast the updater that watches it, or a power cut."""
        return hold(self.path, "it is on trial already")


def proven_slot(folder: Path, ledger: Ledger) -> Slot | None:
    return Slot.named(folder, ledger.slot) if ledger.slot else None


def slot_to_run(folder: Path, ledger: Ledger) -> Slot | None:
    spare = Slot.named(folder, ledger.spare)
    return spare if is_held(spare.path) else proven_slot(folder, ledger)


def wavegate_command(python: str, *arguments: str | Path) -> list[str]:
    """Isolated, so that no environment variable or working folder brings in other code."""
    return [python, "-I", "-m", "wavegate", *map(str, arguments)]


def gateway_command(python: str, config: Path, slot: Slot | None) -> list[str]:
    """Every release must understand this, and the same with --check."""
    if slot is None:
        return wavegate_command(python, "gateway", "--config", config)
    return wavegate_command(slot.python(python), "gateway", "--config", config, "--slot", slot.path)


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
    write_atomically(state / _LAUNCH_FILE, launch.encode())
    with hold(state / _LAUNCH_FILE, IN_USE) as descriptor:
        os.set_inheritable(descriptor, True)
        yield


def last_launch(state: Path) -> Launch | None:
    try:
        return read_document(state / _LAUNCH_FILE, Launch)
    except (FileNotFoundError, InputError):
        return None


def live_launch(state: Path) -> Launch | None:
    launch = last_launch(state)
    # Read again, as the lock may be that of a launch which came in between.
    return launch if is_held(state / _LAUNCH_FILE) and last_launch(state) == launch else None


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
