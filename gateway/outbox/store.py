"""The outbox: findings wait here until the locator has committed them. It outlives a bad disk."""

import contextlib
import logging
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from gateway.health import Counters
from gateway.outbox.entry import OutboxEntry, salvage
from gateway.outbox.table import OutboxTable, is_damage
from waveform.errors import InputError

_log = logging.getLogger(__name__)

FILE_NAME = "outbox.db"
_MEMORY_BYTES = 4 * 2**20  # about 3,000 reports while the disk fails, at little cost in memory
_RETRY_S = 2.0  # findings in memory are at risk, so the disk is tried again soon
_BATCH = 64  # entries per commit: more need fewer syncs, but more room in the log


class Outbox:
    """No fault of the disk is raised from here.

    While the file cannot be written, findings wait in memory and are sent from there. A damaged
    file is set aside, and what is whole in it moves to a new one.
    """

    def __init__(
        self,
        folder: Path,
        limit_bytes: int,
        counters: Counters,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.problem: str | None = None
        self._path = folder / FILE_NAME
        self._limit_bytes = limit_bytes
        self._counters = counters
        self._clock = clock
        self._retry_at_s = clock()
        self._disk: OutboxTable | None = None
        self._memory = OutboxTable(None, min(limit_bytes, _MEMORY_BYTES))
        self.persist()
        if self.problem:  # if that was damage, the new file can be made at once
            self._retry_at_s = clock()
            self.persist()

    def __len__(self) -> int:
        count = len(self._memory)
        with self._handling_disk_faults():
            count += 0 if self._disk is None else len(self._disk)
        return count

    def add(self, entries: Sequence[OutboxEntry]) -> None:
        if self._disk is not None and not self.problem:
            with self._handling_disk_faults():
                self._counters.add("findings_evicted", self._disk.add(entries))
                return
        self._counters.add("findings_evicted", self._memory.add(entries))

    def first(self, count: int) -> list[bytes]:
        """The ids to send first: the highest priority, and among equals the oldest."""
        entries = self._memory.first(count)
        with self._handling_disk_faults():
            entries = ([] if self._disk is None else self._disk.first(count)) + entries
        entries.sort(key=lambda entry: -entry[0])
        return [identity for _, identity in entries[:count]]

    def get(self, identity: bytes) -> OutboxEntry | None:
        with self._handling_disk_faults():
            if self._disk is not None and (entry := self._disk.get(identity)):
                return entry
        return self._memory.get(identity)

    def acknowledge(self, ids: Sequence[bytes]) -> None:
        self._memory.mark_delivered(ids)
        self._memory.delete_delivered()
        if self._disk is not None:
            with self._handling_disk_faults():
                self._disk.mark_delivered(ids)

    def persist(self) -> None:
        """Bring the file up to date, and after a fault try it again. Call it often."""
        if self._clock() < self._retry_at_s:
            return
        with self._handling_disk_faults():
            if self._disk is None:
                self._disk = OutboxTable(self._path, self._limit_bytes)
                self._salvage_into(self._disk)
            self._disk.delete_delivered()
            if self.problem:
                self._recover(self._disk)

    def close(self) -> None:
        self._retry_at_s = self._clock()
        self.persist()
        if lost := len(self._memory):
            _log.error("%d findings could not be written to %s and are lost", lost, self._path)
        self._memory.close()
        if self._disk is not None:
            self._disk.close()

    def _recover(self, disk: OutboxTable) -> None:
        self._salvage_into(disk)
        while ids := [identity for _, identity in self._memory.first(_BATCH)]:
            self._counters.add(
                "findings_evicted", disk.add(filter(None, map(self._memory.get, ids)))
            )
            self._memory.mark_delivered(ids)
            self._memory.delete_delivered()
        disk.prove_writable()
        self.problem = None
        _log.info("%s is in use again", self._path)

    @contextlib.contextmanager
    def _handling_disk_faults(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, InputError, UnicodeDecodeError) as error:
            cause = error.cause if isinstance(error, InputError) else error
            self.problem = f"{self._path} cannot be used ({cause}); findings wait in memory only"
            self._retry_at_s = self._clock() + _RETRY_S
            if is_damage(error):
                self._set_aside(str(cause))

    def _set_aside(self, cause: str) -> None:
        if self._disk is not None:
            self._disk.close()
            self._disk = None
        with contextlib.suppress(OSError):  # then the same damage is met, and this tried, again
            # The log goes first: left behind, it would be deleted as belonging to no database.
            for suffix in "-wal", "":
                if (part := self._path.with_name(FILE_NAME + suffix)).exists():
                    part.rename(self._path.with_name(f"unsalvaged-{time.time_ns()}{suffix}"))
            self._counters.add("outboxes_set_aside")
            _log.error("%s is damaged (%s), and was set aside", self._path, cause)

    def _salvage_into(self, disk: OutboxTable) -> None:
        """A file keeps its name until it is done, so a power cut here only repeats the work."""
        for path in sorted(self._path.parent.glob("unsalvaged-*")):
            entries = salvage(path)
            while batch := list(islice(entries, _BATCH)):
                self._counters.add("findings_evicted", disk.add(batch))
            kept = self._path.with_name("damaged.db" + "-wal" * path.name.endswith("-wal"))
            path.replace(kept)
            _log.warning("salvaged what was whole in a damaged outbox, now kept as %s", kept)
