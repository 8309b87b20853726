"""How fast records are read, and in how much memory."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from bench.studies.table import StudyTable
from waveform.files.comtrade.writer import write_comtrade
from waveform.files.records import open_record
from waveform.signals import THREE_PHASE, Layout, Record

_LAYOUT = Layout(THREE_PHASE, 15_360.0, 60.0)


def run(*, quick: bool) -> list[StudyTable]:
    writers: dict[str, Callable[[Path, Record], Path]] = {
        "COMTRADE, FLOAT32": _binary,
        "COMTRADE, ASCII": _ascii,
        "CSV": _csv,
    }
    rows: list[tuple[str | float | None, ...]] = []
    for name, write in writers.items():
        for seconds in (2, 6) if quick else (6, 60):
            with tempfile.TemporaryDirectory() as folder:
                path = write(Path(folder), _supply(seconds))
                rows.append((name, seconds, round(seconds / _cpu_s(path)), _peak_mb(path)))
    columns = ("format", "record, s", "times real time", "peak allocation, MB")
    note = "Six channels at 15,360 samples/s, opened and streamed to the end; CPU time."
    return [StudyTable(title="Reading records", columns=columns, rows=rows, note=note)]


def _cpu_s(path: Path) -> float:
    started_s = time.process_time()
    for _ in open_record(path).blocks():
        pass
    return time.process_time() - started_s


def _peak_mb(path: Path) -> float:
    tracemalloc.start()
    _cpu_s(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return round(peak / 1e6, 1)


def _supply(seconds: int) -> Record:
    turns = np.arange(round(seconds * _LAYOUT.rate_hz)) / _LAYOUT.samples_per_cycle
    return Record(_LAYOUT, 0, 10_000 * np.cos(2 * np.pi * (turns - np.arange(6)[:, None] / 3)))


def _binary(folder: Path, record: Record) -> Path:
    write_comtrade(folder / "a.cfg", record)
    return folder / "a.cfg"


def _ascii(folder: Path, record: Record) -> Path:
    path = _binary(folder, record)
    path.write_text(path.read_text().replace("FLOAT32", "ASCII"))
    indices = np.arange(record.samples.shape[1])
    table = np.vstack([indices + 1, indices * 1e6 / _LAYOUT.rate_hz, record.samples])
    np.savetxt(path.with_suffix(".dat"), table.T, fmt="%d", delimiter=",")
    return path


def _csv(folder: Path, record: Record) -> Path:
    table = np.vstack([np.arange(record.samples.shape[1]) / _LAYOUT.rate_hz, record.samples])
    formats, heading = "%.7f" + ",%.2f" * 6, "time_s,VA,VB,VC,IA,IB,IC"
    np.savetxt(folder / "a.csv", table.T, fmt=formats, header=heading, comments="")
    return folder / "a.csv"
