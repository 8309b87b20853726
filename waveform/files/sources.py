"""Where a file's bytes come from: the disk, a zip archive, or a section of another file."""

import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO

from waveform import limits
from waveform.errors import InputError

_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError)
_ZIP_DIRECTORY_BYTES_PER_MEMBER = 1_024  # a 46-byte entry with room for a long path


@dataclass(frozen=True)
class Source:
    """A run of bytes that can be read any number of times."""

    path: Path
    size: int
    member: str | None = None
    offset: int = 0

    @property
    def label(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    @property
    def name(self) -> PurePosixPath:
        return PurePosixPath(self.member or self.path.name)

    @property
    def suffix(self) -> str:
        return self.name.suffix.lower()

    def section(self, start: int, size: int | None = None) -> "Source":
        rest = self.size - start
        size = rest if size is None else min(size, rest)
        return replace(self, offset=self.offset + start, size=size)

    def pieces(self, piece_bytes: int) -> Iterator[bytes]:
        with _plain_errors(self.label), self._open() as stream:
            stream.seek(self.offset)
            for start in range(0, self.size, piece_bytes):
                wanted = min(piece_bytes, self.size - start)
                piece = stream.read(wanted)
                if len(piece) < wanted:
                    raise InputError(self.label, "it became shorter while it was being read")
                yield piece

    def head(self, count: int) -> bytes:
        return next(self.pieces(count), b"")

    def within(self, max_bytes: int) -> "Source":
        if self.size > max_bytes:
            raise InputError(self.label, f"it is larger than the limit of {max_bytes >> 20} MiB")
        return self

    def sibling(self, suffix: str) -> "Source":
        """The file beside this one that has another suffix, in any letter case."""
        wanted = self.name.with_suffix(suffix.upper() if self.name.suffix.isupper() else suffix)
        found = self._beside(str(wanted))
        if found is None:
            raise InputError(self.label, f"its companion file {wanted.name} is missing")
        return found

    def _beside(self, name: str) -> "Source | None":
        if self.member:
            return next(
                (m for m in members(self.path) if str(m.name).lower() == name.lower()), None
            )
        with _plain_errors(self.label):
            if (exact := self.path.with_name(name)).exists():
                return on_disk(exact)
            paths = sorted(self.path.parent.iterdir())
        return next((on_disk(path) for path in paths if path.name.lower() == name.lower()), None)

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        if self.member is None:
            with self.path.open("rb") as stream:
                yield stream
        else:
            with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as member:
                yield member


def find_source(path: Path, suffixes: tuple[str, ...]) -> Source:
    """A file; the one in a zip archive with the earliest of these suffixes; or `a.zip/b.cfg`."""
    archive = next((p for p in (path, *path.parents) if p.suffix.lower() == ".zip"), None)
    if archive is None or archive.is_dir():
        return on_disk(path)
    held = members(archive)
    if archive != path:
        found = [source for source in held if archive / source.name == path]
    else:
        by_suffix = ([source for source in held if source.suffix == s] for s in suffixes)
        found = next(filter(None, by_suffix), [])
    if not found:
        wanted = f"{', '.join(suffixes)} file" if archive == path else path.name
        raise InputError(archive, f"it holds no {wanted}")
    if len(found) > 1:
        raise InputError(path, f"it holds {len(found)} records; name one, as in {found[0].label}")
    return found[0]


def folder_paths(folder: Path) -> list[Path]:
    """What a folder or a zip archive holds, as paths that `find_source` takes."""
    if folder.suffix.lower() == ".zip" and not folder.is_dir():
        return [folder / source.name for source in members(folder)]
    with _plain_errors(str(folder)):
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def on_disk(path: Path) -> Source:
    with _plain_errors(str(path)):
        status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
        raise InputError(path, f"it is {kind}, not a file")
    return Source(path, status.st_size)


def members(path: Path) -> list[Source]:
    """The files in a zip archive, but for the hidden ones that macOS adds."""
    _check_directory_size(on_disk(path))
    with _plain_errors(str(path)), zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename and not entry.is_dir()]
    if len(entries) > limits.MAX_ZIP_MEMBERS:
        raise _too_many_members(path)
    for entry in entries:
        _check_member(path, entry)
    sources = (Source(path, entry.file_size, entry.filename) for entry in entries)
    return [source for source in sources if not source.name.name.startswith(".")]


def _check_directory_size(archive: Source) -> None:
    """Refuse a huge directory from its end record, before `zipfile` loads all of it."""
    tail = archive.section(max(0, archive.size - 2**17)).head(2**17)
    end_record = tail[tail.rfind(b"PK\x05\x06") :]
    directory_bytes = int.from_bytes(end_record[12:16], "little")
    if directory_bytes > limits.MAX_ZIP_MEMBERS * _ZIP_DIRECTORY_BYTES_PER_MEMBER:
        raise _too_many_members(archive.path)


def _too_many_members(path: Path) -> InputError:
    return InputError(path, f"it holds more than the limit of {limits.MAX_ZIP_MEMBERS} files")


def _check_member(path: Path, entry: zipfile.ZipInfo) -> None:
    if entry.flag_bits & 1:
        raise InputError(path, "it is encrypted; unzip it first", entry.filename)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # Only these two are unpacked in bounded memory.
        raise InputError(path, "it is not packed with Deflate; unzip it first", entry.filename)
    packed = min(entry.compress_size, path.stat().st_size)
    if entry.file_size > max(limits.MAX_CONFIG_BYTES, limits.MAX_ZIP_RATIO * packed):
        cause = f"it unzips to more than the limit of {limits.MAX_ZIP_RATIO} times its size"
        raise InputError(path, cause, entry.filename)


@contextmanager
def _plain_errors(label: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(label, error.strerror or str(error)) from error
    except (*_ZIP_ERRORS, ValueError) as error:
        raise InputError(label, f"it cannot be unpacked ({error})") from error
