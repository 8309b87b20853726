"""A real Mosquitto on loopback, which can be killed and started again."""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path
from typing import Self

from waveform.errors import WavegateError
from waveform.protocol.mqtt import MqttConfig

_START_TIMEOUT_S = 60.0  # generous, for a loaded machine
_RELOADING = "Reloading config"
_ANONYMOUS = """\
listener {port} 127.0.0.1
allow_anonymous true
set_tcp_nodelay true
max_queued_messages 10000
"""


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


class Mosquitto:
    """It keeps nothing on disk, so a restart forgets every client and message.

    `settings` is the text of a configuration that listens on `port`. Without it, anyone on
    loopback may connect.
    """

    def __init__(self, folder: Path, port: int | None = None, settings: str | None = None) -> None:
        self.port = port or free_port()
        self.log_path = folder / "mosquitto.log"
        self._config_path = folder / "launched.conf"
        self._process: subprocess.Popen[bytes] | None = None
        folder.mkdir(parents=True, exist_ok=True)
        # Started by root, it would change to a user who cannot read the folder.
        user = f"user {getpass.getuser()}\n"
        self._config_path.write_text(user + (settings or _ANONYMOUS.format(port=self.port)))

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def mqtt(self) -> MqttConfig:
        """A client's settings for plain MQTT, with prompt reconnection."""
        return MqttConfig(port=self.port, max_retry_s=0.2)

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def start(self) -> None:
        """Start it, and wait until it listens."""
        with self.log_path.open("wb") as log:
            command = [_program(), "-c", str(self._config_path)]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        self._wait_for_log(" running", 1)

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def restart(self) -> None:
        self.kill()
        self.start()

    def reload(self) -> None:
        """Have it read its ACL, certificates and revocation list again."""
        if self._process:
            reloads = self._log().count(_RELOADING)
            self._process.send_signal(signal.SIGHUP)
            self._wait_for_log(_RELOADING, reloads + 1)  # it serves nobody until it is done

    def _log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def _wait_for_log(self, words: str, times: int) -> None:
        deadline_s = time.monotonic() + _START_TIMEOUT_S
        while self._log().count(words) < times:
            if (
                not self._process
                or self._process.poll() is not None
                or time.monotonic() > deadline_s
            ):
                self.kill()
                raise WavegateError(f"Mosquitto failed: {self._log().strip()}")
            time.sleep(0.01)


def _program() -> str:
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    if program := shutil.which("mosquitto", path=path):
        return program
    raise WavegateError("Mosquitto is not installed; on Debian, run: apt install mosquitto")
