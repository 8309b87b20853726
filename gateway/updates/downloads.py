"""A release's files, kept under their hashes. None comes twice, and a cut one is resumed."""

import http.client
import shutil
import urllib.request
from collections.abc import Iterable
from http import HTTPStatus
from pathlib import Path

from gateway.updates.client import root_cause
from gateway.updates.errors import UpdateError
from gateway.updates.formats import File
from gateway.updates.settings import Site

_SILENCE_S = 60.0
_CHUNK_BYTES = 65_536
_OUTBOX_ROOM_BYTES = 100_000_000


class Downloads:
    def __init__(self, site: Site) -> None:
        self._url = site.settings.url.rstrip("/")
        self._at_hand = site.settings.wheels
        self._folder = site.folder / "downloads"
        self._folder.mkdir(exist_ok=True)

    def fetch(self, file: File) -> Path:
        """The path of a copy that has just been verified."""
        if self._at_hand and file.is_at(local := Path(self._at_hand, file.name)):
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
            with urllib.request.urlopen(request, timeout=_SILENCE_S) as response:
                resumes = response.status == HTTPStatus.PARTIAL_CONTENT and start > 0
                with path.open("ab" if resumes else "wb") as stream:
                    # No more than was signed, however much the server sends.
                    while left := file.size - stream.tell():
                        if not (chunk := response.read1(min(left, _CHUNK_BYTES))):
                            raise ConnectionError("it ended early")
                        stream.write(chunk)
        except (OSError, http.client.HTTPException) as error:
            cause = root_cause(error.__context__ or error)
            raise UpdateError(f"{file.name} could not be downloaded: {cause}") from error


def require_room(folder: Path, size_bytes: int) -> None:
    needed_bytes = size_bytes + _OUTBOX_ROOM_BYTES
    if shutil.disk_usage(folder).free < needed_bytes:
        raise UpdateError(f"the disk needs {needed_bytes / 1e6:,.0f} MB free for this release")
