"""Logs that fit the journal: one bounded line a message, with repeats left out."""

import atexit
import contextlib
import logging
import os
import queue
import threading
import time
from collections.abc import Callable

from waveform.runtime.pacing import TokenBucket

_MAX_LINE_CHARACTERS = 2_000  # a gateway's text must not flood the journal
_QUEUED_LINES = 200  # held while the journal stalls; later ones are dropped
_SYSLOG_PRIORITIES = {"DEBUG": 7, "INFO": 6, "WARNING": 4, "ERROR": 3, "CRITICAL": 2}


class RepeatFilter(logging.Filter):
    """Limits each logging call in the source to a burst, then one line in ten minutes."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._buckets: dict[tuple[str, int], TokenBucket] = {}
        self._left_out: dict[tuple[str, int], int] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        call = record.pathname, record.lineno
        if not self._buckets.setdefault(call, TokenBucket(20, 1 / 600)).take(self._clock()):
            self._left_out[call] = self._left_out.get(call, 0) + 1
            return False
        if count := self._left_out.pop(call, 0):
            record.msg, record.args = f"{record.getMessage()} ({count} like it left out)", None
        return True


class JournalFormatter(logging.Formatter):
    """One bounded line a message. The journal adds the time, and reads the priority's prefix."""

    def __init__(self, to_journal: bool) -> None:
        super().__init__()
        self._to_journal = to_journal

    def format(self, record: logging.LogRecord) -> str:
        if self._to_journal:
            prefix = f"<{_SYSLOG_PRIORITIES.get(record.levelname, 6)}>"
        else:
            prefix = time.strftime("%Y-%m-%dT%H:%M:%SZ ", time.gmtime(record.created))
            prefix += f"{record.levelname.lower()}: "
        text = record.getMessage()[:_MAX_LINE_CHARACTERS]
        lines = ["".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)]
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        return "\n".join(prefix + line for line in lines)


class _BackgroundHandler(logging.Handler):
    """Writes from its own thread, so that a stalled journal stalls nobody else."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str | None] = queue.Queue(_QUEUED_LINES)
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()
        atexit.register(self._drain)

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(self.format(record))

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            with contextlib.suppress(OSError):
                os.write(2, f"{line}\n".encode(errors="replace"))

    def _drain(self) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put(None, timeout=1)
        self._thread.join(timeout=1)


def start_logging(level: int = logging.INFO) -> None:
    """Send this process's logs to standard error."""
    handler = _BackgroundHandler()
    handler.addFilter(RepeatFilter())
    handler.setFormatter(JournalFormatter(to_journal="JOURNAL_STREAM" in os.environ))
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
