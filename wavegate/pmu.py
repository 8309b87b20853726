"""Oscillation modes of a PMU's CSV, for the public API."""

from os import PathLike
from pathlib import Path

import msgspec

from waveform.errors import InputError
from waveform.files.csv.series import read_series
from waveform.modes.search import FEWEST_SAMPLES, WINDOW_S, FoundMode
from waveform.modes.search import find_modes as find_modes_in_signals
from waveform.timebase import to_iso


class ModeAnalysis(msgspec.Struct, frozen=True):
    path: str
    start: str | None  # None where the file's times carry no date
    sample_rate_hz: float
    samples: int
    signals: tuple[str, ...]
    modes: list[FoundMode]
    warnings: tuple[str, ...]


def find_modes(
    path: str | PathLike[str],
    *,
    signals: tuple[str, ...] = (),
    polish: bool = True,
    window_s: float = WINDOW_S,
) -> ModeAnalysis:
    """Find the modes of the named columns, or of all. Raises `InputError` for an unusable file.

    Without `polish`, the figures are those of the wavelet transform and Yoshida's estimator alone.
    """
    series = read_series(Path(path))
    samples = series.values.shape[1]
    if samples < FEWEST_SAMPLES:
        raise InputError(path, f"it has {samples} rows; finding modes takes {FEWEST_SAMPLES}")
    columns = dict(zip(series.names, series.values, strict=True))
    known = {name.casefold(): name for name in columns}
    for name in signals:
        if name.casefold() not in known:
            raise InputError(path, f"it has no signal {name!r}, only {', '.join(columns)}")
    chosen = [known[name.casefold()] for name in signals] or list(columns)
    modes = find_modes_in_signals(
        {name: columns[name] for name in chosen}, series.rate_hz, polish=polish, window_s=window_s
    )
    start = None if series.start_ns is None else to_iso(series.start_ns)
    return ModeAnalysis(
        str(path), start, series.rate_hz, samples, tuple(chosen), modes, series.warnings
    )
