"""Life as a service: logs that fit the journal, systemd's notifications, and stopping in order."""

import atexit
import contextlib
import ctypes
import logging
import os
import queue
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import sdnotify

_M_ARENA_MAX = -8
_MAX_LINE_CHARACTERS = 2_000
_QUEUED_LINES = 200
_SYSLOG_PRIORITIES = {"DEBUG": 7, "INFO": 6, "WARNING": 4, "ERROR": 3, "CRITICAL": 2}


@dataclass
class TokenBucket:
    """Allows a burst at once, and after it a steady rate."""

    burst: float
    per_s: float
    _spent: float = 0.0
    _updated_s: float | None = None

    def take(self, now_s: float, amount: float = 1) -> bool:
        if self._updated_s is not None:
            self._spent = max(0.0, self._spent - max(0.0, now_s - self._updated_s) * self.per_s)
        self._updated_s = now_s
        if self._spent + amount > self.burst:
            return False
        self._spent += amount
        return True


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


def share_one_heap() -> None:
    """Keep glibc from giving each thread a heap, which Python's threads have no use for."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)


def stop_on_signals() -> threading.Event:
    """An event that SIGTERM and SIGINT set."""
    stop = threading.Event()
    for number in signal.SIGTERM, signal.SIGINT:
        # Set from another thread: the interrupted one may be holding the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


class Systemd:
    """The notifications of a `Type=notify` unit. Outside systemd they do nothing."""

    def __init__(self) -> None:
        self._notifier = sdnotify.SystemdNotifier()
        if self._notifier.socket:
            self._notifier.socket.setblocking(False)
        watchdog_s = int(os.environ.get("WATCHDOG_USEC", 0)) / 1e6
        self._feed_every_s = watchdog_s / 4 or float("inf")
        self._fed_s = time.monotonic()
        self._status = ""

    def ready(self) -> None:
        self._notifier.notify("READY=1")

    def feed_watchdog(self) -> None:
        """Call on each turn of the loop whose progress matters; most calls cost nothing."""
        now_s = time.monotonic()
        if now_s - self._fed_s >= self._feed_every_s:
            self._fed_s = now_s
            self._notifier.notify("WATCHDOG=1")

    def show_status(self, text: str) -> None:
        """Set the line that `systemctl status` shows."""
        if text != self._status:
            self._status = text
            line = " ".join(text.split())[:_MAX_LINE_CHARACTERS]
            # sdnotify encodes as Latin-1, and systemd wants UTF-8.
            self._notifier.notify(f"STATUS={line}".encode(errors="replace").decode("latin-1"))

    def stopping(self) -> None:
        self._notifier.notify("STOPPING=1")
