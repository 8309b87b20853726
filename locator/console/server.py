"""The console's web server, in a thread beside the locator's loop."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from locator.config import ConsoleConfig
from locator.console.app import make_app
from locator.console.logins import Logins
from locator.storage.store import Store
from waveform.errors import InputError, WavegateError

_log = logging.getLogger(__name__)

_MOST_CONNECTIONS = 200  # bounds the sockets and memory that browsers can take from the locator
_SHUTDOWN_S = 2  # lets a page finish, while a long download cannot delay the stop


@contextmanager
def serve_console(config: ConsoleConfig, store: Store) -> Iterator[str]:
    """Yield its URL, at which connections are accepted at once."""
    server = uvicorn.Server(_settings(config, store))
    if config.demands_login and not Logins(store.database).everyone():
        _log.warning("nobody can log in to the console until you run `wavegate operator add`")
    with _listen(config) as listener:
        host = f"[{config.host}]" if ":" in config.host else config.host
        url = f"{'https' if config.certificate else 'http'}://{host}:{listener.getsockname()[1]}"
        thread = threading.Thread(
            target=server.run, args=([listener],), name="console", daemon=True
        )
        thread.start()
        _log.info("the console is at %s", url)
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()


def _settings(config: ConsoleConfig, store: Store) -> uvicorn.Config:
    settings = uvicorn.Config(
        make_app(config, store),
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
        limit_concurrency=_MOST_CONNECTIONS,
        timeout_graceful_shutdown=_SHUTDOWN_S,
        ssl_certfile=config.certificate,
        ssl_keyfile=config.key,
    )
    try:
        settings.load()
    except OSError as error:
        cause = f"it and {config.key} do not load as a PEM certificate and key: {error.strerror}"
        raise InputError(str(config.certificate), cause) from error
    return settings


def _listen(config: ConsoleConfig) -> socket.socket:
    family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
    try:
        listener = socket.create_server((config.host, config.port), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        address = f"{config.host}:{config.port}"
        raise WavegateError(f"cannot serve the console on {address}: {error}") from error
    # Connections inherit this. Without it, a small reply waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
