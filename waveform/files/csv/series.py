"""Phasor-rate signals, such as a PMU's, from a CSV."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from waveform.arrays import Floats
from waveform.errors import InputError
from waveform.files.csv.reader import read_csv
from waveform.files.recording import Grid
from waveform.files.sources import find_source


@dataclass(frozen=True)
class Series:
    """Evenly spaced values as [signal, sample], with NaN for a dropout.

    `start_ns` is None where the file's times carry no date.
    """

    names: tuple[str, ...]
    rate_hz: float
    values: Floats
    start_ns: int | None = None
    warnings: tuple[str, ...] = ()


def read_series(path: Path | str) -> Series:
    """Read a time column, in seconds or as dates, and every column of numbers beside it."""
    recording = read_csv(find_source(Path(path), (".csv", ".tsv", ".txt")))
    grid = Grid(recording, recording.axis.highest_rate_hz())
    values = grid.empty(len(recording.traces), np.float64)
    for first, samples in grid.blocks(range(len(values)), grid.length / grid.rate_hz):
        values[:, first : first + samples.shape[1]] = samples
    filled = np.isfinite(values).any(axis=1)
    if not filled.any():
        raise InputError(recording.label, "it has no values beside the time")
    names = [trace.name for trace in recording.traces]
    warnings = list(recording.warnings)
    warnings += [f"{name} has no values" for name in np.compress(~filled, names)]
    values = values if filled.all() else values[filled]
    if missing := int(np.isnan(values).sum()):
        warnings.append(f"{missing:,} of its {values.size:,} values are missing")
    kept = tuple(np.compress(filled, names).tolist())
    return Series(kept, grid.rate_hz, values, recording.start_ns, tuple(warnings))
