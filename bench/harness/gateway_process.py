"""`wavegate gateway` as a process of its own, as it runs in the field."""

import re
import subprocess
import sys
from pathlib import Path
from typing import Self

from gateway.config import GatewayConfig, write_config
from waveform.errors import WavegateError

_STOP_WITHIN_S = 10.0  # time for an orderly stop


class GatewayProcess:
    """Its configuration and its log are kept in `folder`."""

    def __init__(self, config: GatewayConfig, folder: Path) -> None:
        self._sensor = config.sensor
        self._log = folder / f"{config.sensor}.log"
        write_config(path := folder / f"{config.sensor}.toml", config)
        command = [sys.executable, "-P", "-m", "wavegate", "gateway", "--config", str(path)]
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, process_group=0
            )
        self.pid = self._process.pid

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        try:
            self._process.wait(_STOP_WITHIN_S)
        except subprocess.TimeoutExpired:
            self.kill()

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def require_running(self) -> None:
        if self._process.poll() is not None:
            log_tail = self._log.read_text(errors="replace").strip()[-500:]
            raise WavegateError(f"gateway {self._sensor} has stopped: {log_tail}")


def memory_mb(pid: int | str = "self", *, peak: bool = False) -> float:
    """A process's resident memory, in millions of bytes."""
    field = "VmHWM" if peak else "VmRSS"
    [kibibytes] = re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kibibytes) * 1024 / 1e6
