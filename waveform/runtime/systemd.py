"""Life under systemd: the notifications of sd_notify(3), and stopping in order."""

import ctypes
import logging
import os
import signal
import socket
import threading
import time

_log = logging.getLogger(__name__)

_M_ARENA_MAX = -8  # from glibc's malloc.h
_MAX_STATUS_CHARACTERS = 1_000  # systemd ignores a datagram of over 4,096 bytes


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
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_s = int(os.environ.get("WATCHDOG_USEC", 0)) / 1e6
        self._feed_every_s = watchdog_s / 4 or float("inf")
        self._fed_s = time.monotonic()
        self._status = ""

    def ready(self) -> None:
        self._notify("READY=1")

    def feed_watchdog(self) -> None:
        """Call on each turn of the loop whose progress matters; most calls cost nothing."""
        now_s = time.monotonic()
        if now_s - self._fed_s >= self._feed_every_s:
            self._fed_s = now_s
            self._notify("WATCHDOG=1")

    def show_status(self, text: str) -> None:
        """Set the line that `systemctl status` shows."""
        if text != self._status:
            self._status = text
            self._notify("STATUS=" + " ".join(text.split())[:_MAX_STATUS_CHARACTERS])

    def stopping(self) -> None:
        self._notify("STOPPING=1")

    def _notify(self, message: str) -> None:
        if not self._address:
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                # A busy systemd must not hold up the loop that measures.
                channel.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)
        except OSError as error:
            _log.warning("systemd was not told %s: %s", message.partition("=")[0], error)
