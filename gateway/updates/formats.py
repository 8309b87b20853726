"""What a repository holds. TUF signs the plan and each release, and a release pins its files."""

import hashlib
import re
import unicodedata
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Self, TypeVar

import msgspec

from waveform.files.documents import read_versioned
from waveform.protocol.topics import GatewayId

FORMAT_VERSION = 1
INSTALLED = "installed"  # the empty release, with which a gateway is as its technician left it
PLAN_TARGET = "plan.json"
MAX_MANIFEST_BYTES = 8_000_000  # room for a large fleet's settings, yet safe to read into memory
RELEASE_NAME = r"\A[A-Za-z0-9][A-Za-z0-9._-]{0,63}\Z"
FILE_NAME = r"\A[A-Za-z0-9_][A-Za-z0-9._+!-]{0,179}\Z"

ReleaseName = Annotated[str, msgspec.Meta(pattern=RELEASE_NAME)]


class Versioned(msgspec.Struct, frozen=True, kw_only=True):
    """Fields may be added without a new version: a reader skips those it does not know."""

    version: int = FORMAT_VERSION

    def encode(self) -> bytes:
        return msgspec.json.encode(self, order="deterministic")


_Document = TypeVar("_Document", bound=Versioned)


class File(msgspec.Struct, frozen=True):
    name: Annotated[str, msgspec.Meta(pattern=FILE_NAME)]
    size: Annotated[int, msgspec.Meta(ge=0)]
    sha256: Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{64}\Z")]

    @classmethod
    def of(cls, name: str, content: bytes) -> Self:
        return cls(name, len(content), hashlib.sha256(content).hexdigest())

    @property
    def address(self) -> str:
        """Its path in the repository. Web servers disagree about a plus sign."""
        return f"files/{self.sha256}.{re.sub(r'[+!]', '_', self.name)}"

    def is_at(self, path: Path) -> bool:
        if not path.is_file() or path.stat().st_size != self.size:
            return False
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest() == self.sha256


class Release(Versioned, frozen=True):
    """All that differs from the first install. A name stands for one release for ever."""

    name: ReleaseName
    wheels: tuple[File, ...] = ()
    model: File | None = None
    firmware: tuple[File, ...] = ()
    settings: File | None = None  # for every gateway
    gateways: dict[str, File] = {}  # further settings, by login
    centre_only: tuple[str, ...] = ()  # projects among `wheels` that a gateway leaves out

    def settings_for(self, gateway: GatewayId) -> list[File]:
        return [file for file in (self.settings, self.gateways.get(gateway.login)) if file]


class Plan(Versioned, frozen=True):
    """Which gateways are offered which release."""

    promoted: Annotated[tuple[ReleaseName, ...], msgspec.Meta(min_length=1)] = (INSTALLED,)
    candidate: ReleaseName | None = None
    canaries: tuple[str, ...] = ()  # FEEDER/SENSOR, where * stands for any text

    @property
    def stable(self) -> str:
        return self.promoted[-1]

    def is_canary(self, gateway: GatewayId) -> bool:
        return any(fnmatchcase("/".join(gateway), _only_stars(name)) for name in self.canaries)

    def offer(self, gateway: GatewayId) -> str:
        return self.candidate if self.candidate and self.is_canary(gateway) else self.stable


def release_target(name: str) -> str:
    return f"releases/{name}.json"


def read_document(path: Path, shape: type[_Document]) -> _Document:
    """Raises OSError, or InputError for what the file holds."""
    return read_versioned(path, shape, Versioned, FORMAT_VERSION)


def _only_stars(pattern: str) -> str:
    return re.sub(r"[\[?]", r"[\g<0>]", unicodedata.normalize("NFC", pattern))
