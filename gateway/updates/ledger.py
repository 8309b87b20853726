"""The updater's stored state. One atomic write of it switches from one release to another."""

import logging
from pathlib import Path
from typing import Literal

import msgspec

from gateway.updates.formats import INSTALLED, Versioned, read_document
from waveform.errors import InputError
from waveform.files.atomic import write_atomically
from waveform.protocol.health import Rollout, RolloutState

_log = logging.getLogger(__name__)

LEDGER_FILE = "ledger.json"

SlotName = Literal["a", "b"]


class Ledger(Versioned, frozen=True):
    slot: SlotName | None = None  # the proven one; None before the first update
    release: str = INSTALLED  # in that slot
    offered: str = INSTALLED
    canary: bool = False
    trials: int = 0  # of the offered release, begun and not ended
    demands: tuple[str, ...] = ()  # what those trials asked of it
    failed: dict[str, str] = msgspec.field(default_factory=dict)  # why, by release
    problem: str | None = None  # what stopped the last run
    checked_ns: int | None = None

    @property
    def spare(self) -> SlotName:
        return "b" if self.slot == "a" else "a"

    def rollout(self, running: str) -> Rollout:
        state: RolloutState = "current" if self.offered == self.release else "pending"
        reason = None
        if running != self.release and running == self.offered:
            state = "trial"
        elif running != self.release:
            state, reason = "blocked", f"release {self.release} should run, and does not"
        elif self.problem:
            state, reason = "blocked", self.problem
        elif self.offered in self.failed:
            state, reason = "rolled_back", self.failed[self.offered]
        return Rollout(state, running, self.offered, self.canary, reason, self.checked_ns)


def read_ledger(folder: Path) -> Ledger:
    """A damaged one counts as none: the gateway runs as installed, and is then updated again."""
    try:
        return _read(folder)
    except (OSError, InputError) as error:
        _log.error("starting afresh, as the updater's ledger cannot be read: %s", error)
        return Ledger()


def read_rollout(folder: Path, running: str) -> Rollout:
    """For the heartbeat. It never raises or logs."""
    try:
        return _read(folder).rollout(running)
    except (OSError, InputError):
        return Rollout("blocked", running, running, reason="the updater's ledger cannot be read")


def write_ledger(folder: Path, ledger: Ledger) -> None:
    write_atomically(folder / LEDGER_FILE, ledger.encode())


def _read(folder: Path) -> Ledger:
    try:
        return read_document(folder / LEDGER_FILE, Ledger)
    except FileNotFoundError:
        return Ledger()
