"""The central side of a fleet: Mosquitto, PostgreSQL and `wavegate locator` processes."""

import os
import resource
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from bench.harness.mosquitto import Mosquitto
from bench.harness.postgres import PostgresCluster
from locator.feeder.files import write_feeder
from locator.feeder.model import Feeder
from locator.storage.store import Store

_OPEN_FILES = 8_192  # a socket at each end for every gateway


class Centre:
    """Everything that it starts ends with `running`."""

    def __init__(
        self, running: ExitStack, folder: Path, feeders: Sequence[Feeder], locators: int
    ) -> None:
        _allow_open_files()
        self._folder = folder
        self.broker = running.enter_context(Mosquitto(folder / "mosquitto"))
        self._postgres = running.enter_context(PostgresCluster())
        self._database = self._postgres.create_database()
        self.store = running.enter_context(Store(self._database))
        for number, feeder in enumerate(feeders):
            write_feeder(folder / f"feeder-{number}.toml", feeder)
        self.locators = [self._launch(running, f"locator-{n}") for n in range(locators)]

    def shares(self) -> list[int]:
        """How many feeders each locator holds."""
        query = "SELECT count(*) FROM feeders WHERE owner IS NOT NULL GROUP BY owner"
        with self.store.database.reading() as sql:
            return [count for (count,) in sql.rows(query)]

    def cpu_s(self) -> dict[str, float]:
        """The processor time that each part has used so far."""
        return {
            "locators": sum(_cpu_s(process.pid) for process in self.locators),
            "PostgreSQL": _cpu_s(self._postgres.pid),
            "Mosquitto": _cpu_s(self.broker.pid),
        }

    def stored_bytes(self) -> int:
        with self.store.database.reading() as sql:
            return int(sql.value("SELECT pg_database_size(current_database())"))

    def _launch(self, running: ExitStack, name: str) -> subprocess.Popen[bytes]:
        config = self._folder / f"{name}.toml"
        config.write_text(
            f'name = "{name}"\nfeeders = ["feeder-*.toml"]\ndatabase = "{self._database}"\n'
            f"[mqtt]\nport = {self.broker.port}\n"
        )
        command = [sys.executable, "-P", "-m", "wavegate", "locator", "--config", str(config)]
        with config.with_suffix(".log").open("wb") as log:
            process = running.enter_context(subprocess.Popen(command, stderr=log))
        running.callback(process.kill)
        return process


def _allow_open_files() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(_OPEN_FILES, hard)), hard))


def _cpu_s(pid: int | None) -> float:
    """Of a process and its children, living or dead."""
    ticks = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            fields = path.read_text().rpartition(")")[2].split()
        except OSError:
            continue  # it has just ended
        if pid in (int(path.parent.name), int(fields[1])):
            ticks += sum(map(int, fields[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")
