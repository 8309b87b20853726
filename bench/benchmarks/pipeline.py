"""The whole gateway pipeline on frames, beside pqopen-lib where that is installed."""

import importlib
import importlib.util
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from bench.benchmarks.speed.workload import BLOCK_S, FAULT_EVERY_S, Timing, Workload
from bench.studies.table import StudyTable

_COLUMNS = ("signal s per CPU s", "mean block us", "99th percentile us")
_ROUNDS = 7  # in turns, as the speed of a shared machine comes and goes


def run(*, quick: bool) -> list[StudyTable]:
    seconds, rounds = (8, 1) if quick else (180, _ROUNDS)
    has_baseline = importlib.util.find_spec("pqopen") is not None
    with tempfile.TemporaryDirectory() as folder:
        workload = Workload.write(Path(folder, "frames"), seconds)
        stages: dict[str, Timing] = _in_new_process("ours", "time_stages", workload)
        runs: dict[str, list[Timing]] = {"ours": [], "baseline": []}
        for module in ("ours", "baseline")[: 1 + has_baseline] * rounds:
            runs[module].append(_in_new_process(module, "time_whole", workload))

    ours = _median_run(runs["ours"])
    rows = [_row("wavegate", ours)]
    verdict = "Install pqopen-lib to have it measured too."
    if has_baseline:
        baseline = _median_run(runs["baseline"])
        rows.append(_row("pqopen-lib", baseline))
        verdict = f"wavegate is {sum(baseline.blocks_s) / sum(ours.blocks_s):.1f} times as fast."
    return [
        StudyTable(
            "Stage by stage",
            ("stage", *_COLUMNS, "adds to peak MB"),
            [_row(name, timing) for name, timing in stages.items()],
            f"{seconds} s of six channels at 15,360 samples/s in 100 ms blocks, with a fault every "
            f"{FAULT_EVERY_S:.0f} s. The meters add a little to each stage.",
        ),
        StudyTable(
            "The whole pipeline",
            ("program", *_COLUMNS, "peak MB"),
            rows,
            f"The median of {rounds} runs, each in a new process. {verdict}",
        ),
    ]


def _in_new_process(module: str, function: str, workload: Workload) -> Any:
    """So that each run's peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_call, module, function, workload).result()


def _call(module: str, function: str, workload: Workload) -> Any:
    return getattr(importlib.import_module(f"bench.benchmarks.speed.{module}"), function)(workload)


def _median_run(runs: list[Timing]) -> Timing:
    return sorted(runs, key=lambda timing: sum(timing.blocks_s))[len(runs) // 2]


def _row(name: str, timing: Timing) -> tuple[str | float | None, ...]:
    memory_mb = round(timing.memory_mb, 1)
    if not any(timing.blocks_s):
        return name, None, None, None, memory_mb
    mean_s, slow_s = float(np.mean(timing.blocks_s)), float(np.percentile(timing.blocks_s, 99))
    return name, round(BLOCK_S / mean_s), round(mean_s * 1e6), round(slow_s * 1e6), memory_mb
