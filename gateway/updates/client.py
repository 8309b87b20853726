"""What the repository offers, as python-tuf verifies it, and downloads that resume when cut."""

import contextlib
import http.client
import shutil
import time
import urllib.request
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from http import HTTPStatus
from pathlib import Path
from typing import TypeVar

from tuf.api import exceptions
from tuf.ngclient import Updater
from urllib3.exceptions import HTTPError

from gateway.state import GpsTime
from gateway.updates.errors import UpdateError
from gateway.updates.formats import (
    MAX_MANIFEST_BYTES,
    PLAN_TARGET,
    File,
    Plan,
    Release,
    Versioned,
    read_document,
    release_target,
)
from gateway.updates.settings import UpdateSite
from waveform.errors import InputError
from waveform.files.atomic import write_atomically

_READ_TIMEOUT_S = 60.0  # outlasts a stall of a cellular link; a cut download resumes anyway
_CHUNK_BYTES = 65_536  # small, so that a download takes little memory
_OUTBOX_ROOM_BYTES = 100_000_000  # left free: more than an outbox of the default size

_Document = TypeVar("_Document", bound=Versioned)


class Downloads:
    def __init__(self, site: UpdateSite) -> None:
        self._url = site.settings.url.rstrip("/")
        self._local_wheels = site.settings.wheels
        self._folder = site.folder / "downloads"
        self._folder.mkdir(exist_ok=True)

    def fetch(self, file: File) -> Path:
        """The path of a copy that has just been verified."""
        if self._local_wheels and file.is_at(local := Path(self._local_wheels, file.name)):
            return local
        path = self._folder / file.sha256
        if file.is_at(path):
            return path
        require_room(self._folder, file.size)
        resumed = path.exists() and path.stat().st_size < file.size
        # What a power cut left may be wrong, so a resumed file gets a second try from its start.
        for start in [path.stat().st_size, 0] if resumed else [0]:
            self._download(file, path, start)
            if file.is_at(path):
                return path
        path.unlink()
        raise UpdateError(f"the repository is refused: {file.name} is not the file that was signed")

    def keep_only(self, files: Iterable[File]) -> None:
        kept = {file.sha256 for file in files}
        for path in self._folder.iterdir():
            if path.name not in kept:
                path.unlink()

    def _download(self, file: File, path: Path, start: int) -> None:
        headers = {"Range": f"bytes={start}-"} if start else {}
        request = urllib.request.Request(f"{self._url}/{file.address}", headers=headers)
        try:
            with urllib.request.urlopen(request, timeout=_READ_TIMEOUT_S) as response:
                resumes = response.status == HTTPStatus.PARTIAL_CONTENT and start > 0
                with path.open("ab" if resumes else "wb") as stream:
                    # No more than was signed, however much the server sends.
                    while left := file.size - stream.tell():
                        if not (chunk := response.read1(min(left, _CHUNK_BYTES))):
                            raise ConnectionError("it ended early")
                        stream.write(chunk)
        except (OSError, http.client.HTTPException) as error:
            cause = _root_cause(error.__context__ or error)
            raise UpdateError(f"{file.name} could not be downloaded: {cause}") from error


def require_room(folder: Path, size_bytes: int) -> None:
    needed_bytes = size_bytes + _OUTBOX_ROOM_BYTES
    if shutil.disk_usage(folder).free < needed_bytes:
        raise UpdateError(f"the disk needs {needed_bytes / 1e6:,.0f} MB free for this release")


class _FieldUpdater(Updater):
    """python-tuf has no public way to tell it the time, or to make it sync what it trusts."""

    def check_expiry_at(self, now: datetime) -> None:
        self._trusted_set.reference_time = now

    def _persist_file(self, filename: str, data: bytes) -> None:
        path = Path(filename)
        if not (path.is_file() and path.read_bytes() == data):
            write_atomically(path, data)


class Client:
    """Making one checks the repository. Every refusal is an UpdateError."""

    def __init__(self, site: UpdateSite, gps_time: GpsTime | None) -> None:
        self._url = site.settings.url.rstrip("/")
        self._manifests = site.folder / "manifests"
        self._clock = "GPS" if gps_time else "the system clock"
        self.now_ns = gps_time.now_ns() if gps_time else time.time_ns()
        self._now = datetime.fromtimestamp(self.now_ns / 1e9, UTC)
        root, metadata = Path(site.settings.root), site.folder / "metadata"
        for folder in metadata, self._manifests:
            folder.mkdir(exist_ok=True)
        try:
            self._updater = _FieldUpdater(
                str(metadata),
                f"{self._url}/metadata/",
                target_base_url=f"{self._url}/targets/",
                bootstrap=root.read_bytes(),
            )
        except exceptions.RepositoryError as error:
            raise InputError(root, "it is not the root.json of `wavegate update init`") from error
        self._updater.check_expiry_at(self._now)
        with self._refusals():
            self._updater.refresh()

    def plan(self) -> Plan:
        return self._fetch(PLAN_TARGET, "plan.json", Plan)

    def release(self, name: str) -> Release:
        release = self._fetch(release_target(name), "release.json", Release)
        if release.name != name:
            raise UpdateError(f"the repository's release {name} calls itself {release.name}")
        return release

    def _fetch(self, target: str, file: str, shape: type[_Document]) -> _Document:
        path = self._manifests / file
        with self._refusals():
            if (signed := self._updater.get_targetinfo(target)) is None:
                raise UpdateError(f"the repository has no {target}")
            if signed.length > MAX_MANIFEST_BYTES:
                raise UpdateError(f"{target} is over the limit of {MAX_MANIFEST_BYTES:,} bytes")
            if not self._updater.find_cached_target(signed, str(path)):
                self._updater.download_target(signed, str(path))
        return read_document(path, shape)

    @contextlib.contextmanager
    def _refusals(self) -> Iterator[None]:
        try:
            yield
        except (exceptions.RepositoryError, exceptions.DownloadLengthMismatchError) as error:
            raise UpdateError(f"the repository is refused: {self._fault(error)}") from error
        except (exceptions.DownloadError, HTTPError) as error:
            raise UpdateError(f"{self._url} cannot be read: {_root_cause(error)}") from error

    def _fault(self, error: Exception) -> str:
        match error:
            case exceptions.ExpiredMetadataError():
                return f"{error}, as it is {self._now:%Y-%m-%d} by {self._clock}"
            case exceptions.UnsignedMetadataError():
                return f"its signature does not hold ({error})"
            case exceptions.BadVersionNumberError():
                return f"it is older than one seen before, or mixed with one ({error})"
            case exceptions.LengthOrHashMismatchError() | exceptions.DownloadLengthMismatchError():
                return "a file is not the one that was signed"
        return f"its metadata is malformed ({error})"


def _root_cause(error: BaseException) -> str:
    """Such as "Connection refused", from under the libraries' wrappers."""
    while error.__cause__:
        error = error.__cause__
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
