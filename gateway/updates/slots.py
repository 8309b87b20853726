"""The two slots. Each holds one release, ready to run."""

import contextlib
from pathlib import Path
from typing import Any, NamedTuple, Self

from gateway.locks import hold, is_held
from gateway.updates.formats import Release, Versioned, read_document
from gateway.updates.ledger import Ledger, SlotName


class Contents(Versioned, frozen=True):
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

    def contents(self) -> Contents:
        return read_document(self.contents_file, Contents)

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
