"""A TUF repository in a folder. timestamp.json is written last, so a change is whole or unseen."""

import contextlib
from collections.abc import Collection, Iterator
from copy import deepcopy
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple, Self

from securesystemslib.signer import Signer
from tuf.api.exceptions import RepositoryError
from tuf.api.metadata import Metadata, MetaFile, Root, Snapshot, TargetFile, Targets, Timestamp

from gateway.updates.errors import file_errors
from gateway.updates.formats import File
from gateway.updates.publishing.keys import Keys
from waveform.errors import InputError
from waveform.files.atomic import write_atomically
from waveform.runtime.locks import hold

# Short for the keys of the daily refresh, so that a stale repository is soon noticed; long for
# those that can be kept offline.
LIFETIMES = {
    "root": timedelta(days=3_650),
    "targets": timedelta(days=730),
    "snapshot": timedelta(days=90),
    "timestamp": timedelta(days=14),
}
_FIRST_ROOT = "root.json"


class RoleState(NamedTuple):
    role: str
    version: int
    expires: datetime
    is_due: bool  # for a new signature
    has_key: bool


class Repository:
    """`public/` is for the web server. It is verified when read, so that no forgery gets signed."""

    def __init__(self, folder: Path, now: datetime | None = None) -> None:
        self.public = folder / "public"
        self.first_root = folder / _FIRST_ROOT
        self._rotating = folder / "rotating"  # exists from the start of a rotation to its end
        self._keys = Keys(folder / "keys")
        self._now = (now or datetime.now(UTC)).replace(microsecond=0)
        self._roles: dict[str, Metadata[Any]] = {}
        self._stale: set[str] = set()  # changed here, or signed by a key that has been replaced

    @classmethod
    @contextlib.contextmanager
    def opened(cls, folder: Path, now: datetime | None = None) -> Iterator[Self]:
        if not (folder / _FIRST_ROOT).is_file():
            raise InputError(folder, "it is no repository; make one with `wavegate update init`")
        with file_errors(folder), hold(folder, "another `wavegate update` is at work on it"):
            repository = cls(folder, now)
            repository._load()
            yield repository

    @classmethod
    @contextlib.contextmanager
    def created(cls, folder: Path, now: datetime | None = None) -> Iterator[Self]:
        """It is signed, and counts as a repository, once the caller has added its first targets."""
        with file_errors(folder):
            folder.mkdir(parents=True, exist_ok=True)
            if any(folder.iterdir()):
                raise InputError(folder, "it is not empty; a new repository needs a new folder")
            repository = cls(folder, now)
            root = Root(consistent_snapshot=True)
            for role in LIFETIMES:
                root.add_key(repository._keys.create(role).public_key, role)
            for signed in root, Targets(), Snapshot(), Timestamp():
                repository._roles[signed.type] = Metadata(signed)
            yield repository
            repository.commit(LIFETIMES)
            write_atomically(repository.first_root, repository._roles["root"].to_bytes())

    def __contains__(self, target: str) -> bool:
        return target in self._targets

    def target_path(self, target: str) -> Path:
        """Of a copy that has just been verified."""
        path = self.public / "targets" / self._targets[target].get_prefixed_paths()[0]
        with _verifying(path):
            self._targets[target].verify_length_and_hashes(path.read_bytes())
        return path

    def add_target(self, target: str, content: bytes) -> None:
        self._targets[target] = TargetFile.from_data(target, content, ["sha256"])
        self._write(f"targets/{self._targets[target].get_prefixed_paths()[0]}", content)
        self._stale.add("targets")

    def add_file(self, name: str, content: bytes) -> File:
        file = File.of(name, content)
        if not file.is_at(self.public / file.address):
            self._write(file.address, content)
        return file

    def roles(self) -> list[RoleState]:
        states = []
        for role, lifetime in LIFETIMES.items():
            signed = self._roles[role].signed
            is_due = role in self._stale or signed.expires - self._now < lifetime / 2
            has_key = self._keys.path(role, self._root).exists()
            states.append(RoleState(role, signed.version, signed.expires, is_due, has_key))
        return states

    def refresh(self) -> None:
        """Sign a new timestamp, and whatever else is past half its life and has its key here."""
        self.commit([state.role for state in self.roles() if state.is_due and state.has_key])

    def rotate(self, role: str) -> None:
        before = deepcopy(self._root)
        outgoing = self._keys.signer("root", before)
        self._root.revoke_key(before.roles[role].keyids[0], role)
        self._root.add_key(self._keys.create(role).public_key, role)
        write_atomically(self._rotating, b"")
        try:
            self.commit({"root", role}, outgoing)
        except InputError:  # another key is missing, and nothing was written
            self._keys.path(role, self._root).unlink()
            if not self._stale:
                self._rotating.unlink()
            raise
        self._keys.path(role, before).unlink(missing_ok=True)

    def commit(self, roles: Collection[str] = (), outgoing_root: Signer | None = None) -> None:
        """Sign what has changed, and these roles. Nothing is written if a key is missing."""
        due = {*roles, *self._stale, "timestamp"}
        if "targets" in due:
            due.add("snapshot")
        signers = {role: self._keys.signer(role, self._root) for role in LIFETIMES if role in due}
        for role, signer in signers.items():
            metadata = self._roles[role]
            metadata.signed.version += bool(metadata.signatures)
            metadata.signed.expires = self._now + LIFETIMES[role]
            if role == "snapshot":
                metadata.signed.meta["targets.json"] = self._pin("targets")
            elif role == "timestamp":
                metadata.signed.snapshot_meta = self._pin("snapshot")
            metadata.sign(signer)
            if role == "root" and outgoing_root:
                metadata.sign(outgoing_root, append=True)
            self._write(_metadata_name(role, metadata.signed.version), metadata.to_bytes())
        self._stale.clear()
        self._rotating.unlink(missing_ok=True)

    @property
    def _root(self) -> Root:
        root: Root = self._roles["root"].signed
        return root

    @property
    def _targets(self) -> dict[str, TargetFile]:
        targets: Targets = self._roles["targets"].signed
        return targets.targets

    def _pin(self, role: str) -> MetaFile:
        metadata = self._roles[role]
        return MetaFile.from_data(metadata.signed.version, metadata.to_bytes(), ["sha256"])

    def _load(self) -> None:
        with _verifying(self.first_root):
            self._roles["root"] = Metadata.from_bytes(self.first_root.read_bytes())
        previous = self._root
        while (self.public / _metadata_name("root", self._root.version + 1)).exists():
            previous = self._root
            self._roles["root"] = self._read("root", previous.version + 1, previous)
        version = 0
        for role in "timestamp", "snapshot", "targets":
            try:
                self._roles[role] = self._read(role, version, self._root)
            except InputError:
                if not self._rotating.exists():
                    raise
                self._roles[role] = self._read(role, version, previous)
                self._stale.add(role)
            signed = self._roles[role].signed
            if role != "targets":
                pin = signed.snapshot_meta if role == "timestamp" else signed.meta["targets.json"]
                version = pin.version

    def _read(self, role: str, version: int, root: Root) -> Metadata[Any]:
        path = self.public / _metadata_name(role, version)
        with _verifying(path):
            metadata: Metadata[Any] = Metadata.from_bytes(path.read_bytes())
            root.verify_delegate(role, metadata.signed_bytes, metadata.signatures)
            if role != "timestamp" and metadata.signed.version != version:
                raise RepositoryError(f"it holds version {metadata.signed.version}")
        return metadata

    def _write(self, name: str, content: bytes) -> None:
        path = self.public / name
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)


def _metadata_name(role: str, version: int) -> str:
    return "metadata/timestamp.json" if role == "timestamp" else f"metadata/{version}.{role}.json"


@contextlib.contextmanager
def _verifying(path: Path) -> Iterator[None]:
    try:
        yield
    except RepositoryError as error:
        raise InputError(path, f"it is not as it was signed ({error}); restore it") from error
