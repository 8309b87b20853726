"""The file of findings that are open, from which the next start takes them up."""

import logging
from collections.abc import Iterable
from pathlib import Path

import msgspec

from waveform.files.atomic import write_atomically
from waveform.protocol.alarms import LastingFinding
from waveform.protocol.messages import Finding

_log = logging.getLogger(__name__)

OPEN_FINDINGS_VERSION = 1
FILE_NAME = "open-findings.json"


class _Stored(msgspec.Struct):
    version: int
    findings: list[LastingFinding]


class OpenFindings:
    """It is written before the outbox, so it is never behind what the locator has been told.

    For that, it also holds the last ends, and a start sends all of it again. No fault of the disk
    is raised: the locator closes what a gateway has forgotten.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self.stored = self._read()
        self._open = {finding.key: finding for finding in self.stored if not finding.final}

    def note(self, findings: Iterable[Finding]) -> None:
        changed: dict[str, LastingFinding] = {}
        for finding in findings:
            if not isinstance(finding, LastingFinding) or finding == self._open.get(finding.key):
                continue
            if not finding.final or finding.key in self._open or finding.key in changed:
                changed[finding.key] = finding
        if not changed:
            return
        latest = self._open | changed
        self._open = {key: finding for key, finding in latest.items() if not finding.final}
        try:
            content = msgspec.json.encode(_Stored(OPEN_FINDINGS_VERSION, list(latest.values())))
            write_atomically(self._path, content)
        except OSError as error:
            _log.warning("cannot write %s: %s", self._path, error.strerror)

    def _read(self) -> list[LastingFinding]:
        try:
            stored = msgspec.json.decode(self._path.read_bytes(), type=_Stored)
        except FileNotFoundError:
            return []
        except (OSError, msgspec.DecodeError, UnicodeDecodeError) as error:
            _log.warning("cannot read %s, so no alarm is taken up: %s", self._path, error)
            return []
        return stored.findings if stored.version == OPEN_FINDINGS_VERSION else []
