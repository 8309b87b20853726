"""`wavegate analyze` as a user runs it: on a short and a long record, and how fast it starts."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.benchmarks.speed.signal import SUPPLY, with_faults
from bench.benchmarks.speed.workload import FAULT_EVERY_S
from bench.studies.table import StudyTable
from waveform.errors import WavegateError
from waveform.files.comtrade.writer import write_comtrade
from waveform.signals import Record

# A child's peak memory starts from its parent's, so a small process stands between.
_LAUNCHER = """
import json, resource, subprocess, sys
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([status, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6]))
"""


class _Cost(NamedTuple):
    cpu_s: float
    peak_mb: float
    wall_s: float


def run(*, quick: bool) -> list[StudyTable]:
    lengths_s = (1, 3, 10) if quick else (1, 60, 600)
    with tempfile.TemporaryDirectory() as folder:
        costs = [_measure("analyze", _write(Path(folder), seconds)) for seconds in lengths_s]
    rows: list[tuple[str | float | None, ...]] = [
        (f"analyze, {seconds} s record", cost.cpu_s, cost.wall_s, cost.peak_mb)
        for seconds, cost in zip(lengths_s, costs, strict=True)
    ]
    start = min((_measure("--help") for _ in range(5)), key=lambda cost: cost.wall_s)
    rows.append(("--help, best of 5", start.cpu_s, start.wall_s, start.peak_mb))
    speed = (lengths_s[-1] - lengths_s[0]) / max(costs[-1].cpu_s - costs[0].cpu_s, 1e-3)
    note = (
        "Binary COMTRADE of six channels at 15,360 samples/s. Apart from starting up, analyze "
        f"takes {speed:,.0f} signal seconds per CPU second."
    )
    return [StudyTable("The command line", ("command", "CPU s", "wall s", "peak MB"), rows, note)]


def _write(folder: Path, seconds: int) -> str:
    samples = np.hstack([b.samples for b in with_faults(SUPPLY.blocks(seconds), FAULT_EVERY_S)])
    write_comtrade(path := folder / "record.cfg", Record(SUPPLY.layout, SUPPLY.start_ns, samples))
    return str(path)


def _measure(*arguments: str) -> _Cost:
    command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, "-P", "-m", "wavegate"]
    began_s = time.monotonic()
    output = subprocess.run([*command, *arguments], stdout=subprocess.PIPE, check=True).stdout
    status, cpu_s, peak_mb = json.loads(output)
    if status != os.EX_OK:
        raise WavegateError(f"`wavegate {arguments[0]}` failed with status {status}")
    return _Cost(cpu_s, peak_mb, time.monotonic() - began_s)
