"""Posts events and alarms to a URL, from its own thread, so a slow receiver holds up nothing."""

import hmac
import logging
import threading
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit, urlunsplit

from locator.config import WebhookConfig
from locator.metrics import Metrics
from locator.storage import announcements
from locator.storage.database import StorageError
from locator.storage.leases import Lease
from waveform.errors import InputError
from waveform.runtime.pacing import BackOff

_log = logging.getLogger(__name__)

_BATCH = 20  # notices are posted one by one, so a larger read would gain nothing
_POLL_S = 0.25  # trades a notice's delay against idle queries
_RETRY = BackOff(first_s=0.5, longest_s=60.0)  # a receiver that is back waits a minute at most
# These reject one message. Any other failure would affect the next too, so it is retried.
_REFUSALS = (
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.CONFLICT,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    HTTPStatus.UNPROCESSABLE_ENTITY,
)


class Webhook:
    def __init__(self, config: WebhookConfig, lease: Lease, metrics: Metrics) -> None:
        self._url = urlsplit(config.url)
        self._timeout_s = config.timeout_s
        self._secret = _read_secret(Path(config.secret_file)) if config.secret_file else None
        self._lease = lease
        self._metrics = metrics
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="webhook", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join(timeout=1)  # a request that is cut off is made again after the restart

    def _run(self) -> None:
        pause_s, failures = 0.0, 0
        while not self._stopping.wait(pause_s):
            try:
                pause_s = 0.0 if self._post_waiting() else _POLL_S
                failures = 0
            except (OSError, ValueError, HTTPException, StorageError) as error:
                failures += 1
                pause_s = _RETRY.pause_s(failures)
                self._metrics.errors.labels("webhook").inc()
                _log.warning("the webhook to %s failed: %s; retrying", self._url.hostname, error)

    def _post_waiting(self) -> bool:
        """False if nothing was waiting."""
        database = self._lease.database
        with database.reading() as sql:
            waiting = announcements.waiting_announcements(sql, "webhook", self._lease.token, _BATCH)
        for key, announcement in waiting.items():
            if self._stopping.is_set():
                break
            self._deliver(announcement.body.encode())
            with database.writing() as sql:
                announcements.remove_announcements(sql, [key])
        return bool(waiting)

    def _deliver(self, body: bytes) -> None:
        status = self._post(body)
        if status in _REFUSALS:
            self._metrics.abandoned.inc()
            _log.warning("the webhook refused a message with status %d; it is dropped", status)
        elif HTTPStatus.OK <= status < HTTPStatus.MULTIPLE_CHOICES:
            self._metrics.announced.labels("webhook").inc()
        else:
            raise HTTPException(f"status {status}")

    def _post(self, body: bytes) -> int:
        """Redirects are not followed, and the reply's body is not read."""
        headers = {"Content-Type": "application/json", "User-Agent": "wavegate"}
        if self._secret:
            signature = hmac.new(self._secret, body, "sha256").hexdigest()
            headers["X-Wavegate-Signature"] = f"sha256={signature}"
        connect = HTTPSConnection if self._url.scheme == "https" else HTTPConnection
        target = urlunsplit(("", "", self._url.path or "/", self._url.query, ""))
        with closing(connect(self._url.netloc, timeout=self._timeout_s)) as connection:
            connection.request("POST", target, body, headers)
            with connection.getresponse() as response:
                return response.status


def _read_secret(path: Path) -> bytes:
    try:
        secret = path.read_bytes().strip()
    except OSError as error:
        raise InputError(path, error.strerror or str(error)) from error
    if not secret:
        raise InputError(path, "the webhook's secret is empty")
    return secret
