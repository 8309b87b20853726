"""A throwaway PostgreSQL cluster on loopback, from Debian's binaries."""

import os
import pwd
import secrets
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, Self

import psycopg

from bench.harness.mosquitto import free_port
from waveform.errors import WavegateError

_START_TIMEOUT_S = 120  # generous, for a loaded machine


class PostgresCluster:
    """`durable` keeps fsync on, as in the field; tests go without."""

    def __init__(self, *, durable: bool = True) -> None:
        self._binaries = _find_binaries()
        self._account = _server_account()
        self._fsync = "on" if durable else "off"
        self._password = secrets.token_hex(16)
        self._port = free_port()
        self._folder = Path(tempfile.mkdtemp(prefix="wavegate-postgres-"))
        self._server: subprocess.Popen[str] | None = None

    def __enter__(self) -> Self:
        try:
            self._initialise()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self._folder)

    @property
    def pid(self) -> int | None:
        return self._server.pid if self._server else None

    def create_database(self) -> str:
        """Return the URL of a new, empty database."""
        name = f"wavegate_{secrets.token_hex(6)}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}".encode())
        return self._url(name)

    def start(self) -> None:
        log_path = self._folder / "server.log"
        command = [f"{self._binaries}/postgres", "-D", "data", "-h", "127.0.0.1", "-k", ""]
        options = ["-p", str(self._port), "-c", f"fsync={self._fsync}"]
        with log_path.open("ab") as log:
            self._server = subprocess.Popen(
                [*command, *options], cwd=self._folder, stdout=log, stderr=log, **self._account
            )
        deadline_s = time.monotonic() + _START_TIMEOUT_S
        while not self._accepts_connections():
            if self._server.poll() is not None or time.monotonic() > deadline_s:
                raise WavegateError(f"PostgreSQL did not start: {log_path.read_text()[-500:]}")
            time.sleep(0.05)

    def stop(self) -> None:
        if self._server:
            self._server.send_signal(signal.SIGINT)  # its "fast shutdown"
            self._server.wait()
            self._server = None

    def _initialise(self) -> None:
        (self._folder / "password").write_text(self._password)
        if self._account:
            for path in (self._folder, self._folder / "password"):
                os.chown(path, self._account["user"], self._account["group"])
        command = [f"{self._binaries}/initdb", "-D", "data", "-U", "wavegate", "--no-sync"]
        options = ["--auth=scram-sha-256", "--pwfile=password", "--encoding=UTF8", "--locale=C"]
        done = subprocess.run(
            [*command, *options], cwd=self._folder, capture_output=True, text=True, **self._account
        )
        if done.returncode:
            raise WavegateError(f"initdb failed: {done.stderr.strip()}")

    def _accepts_connections(self) -> bool:
        try:
            psycopg.connect(self._url("postgres"), connect_timeout=5).close()
        except psycopg.OperationalError:
            return False
        return True

    def _url(self, database: str) -> str:
        return f"postgresql://wavegate:{self._password}@127.0.0.1:{self._port}/{database}"


def _find_binaries() -> Path:
    """Debian keeps them off the PATH, in a folder for each major version."""
    packaged = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    initdb = max(packaged, key=lambda path: float(path.parts[-3]), default=shutil.which("initdb"))
    if initdb is None:
        raise WavegateError("PostgreSQL is not installed: `apt-get install postgresql`")
    return Path(initdb).resolve().parent


def _server_account() -> dict[str, Any]:
    """PostgreSQL refuses to run as root, so root starts it as `nobody`."""
    if os.geteuid() != 0:
        return {}
    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
