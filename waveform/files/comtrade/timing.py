"""The time axis of a COMTRADE record, from its declared rates, sample numbers and time stamps.

Declared rates come first, since many recorders round each stamp's step and so let them drift.
Numbers and stamps then show where samples were lost, and where the data have slipped.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from waveform.arrays import Floats
from waveform.files.comtrade.config import Config
from waveform.files.timeaxis import TimeAxis, TimingError, axis_from_stamps, axis_from_steps

_STAMP_RANGE = 2**32
_MAX_UNSTAMPED_LOSS = 2**15  # a longer leap in the numbers alone is taken for a counter's quirk


def comtrade_axis(config: Config, clocks: Iterable[tuple[Floats, Floats]]) -> TimeAxis:
    """`clocks` streams the sample numbers and time stamps. Raises TimingError."""
    steps = _steps(clocks)
    if config.sections:
        return axis_from_steps(_declared_intervals(config, steps))
    return axis_from_stamps(_stamps_s(config, steps))


def _steps(clocks: Iterable[tuple[Floats, Floats]]) -> Iterator[tuple[Floats, Floats]]:
    """For each interval, how many samples and how many stamp units it spans."""
    last_number: Floats = np.empty(0)
    last_stamp: Floats = np.empty(0)
    usual: float | None = None
    first_row = 0
    for numbers, stamps in clocks:
        counts = np.diff(np.concatenate([last_number, numbers]))
        ticks = np.diff(np.concatenate([last_stamp, stamps]))
        last_number, last_stamp = numbers[-1:], stamps[-1:]
        if len(counts):
            counts[np.isnan(counts)] = usual or 1
            # Some recorders never count, and a thinned file counts in twos or tens.
            usual = float(np.median(counts[:15])) if usual is None else usual
            _check_sequence(counts != usual, first_row)
            ticks[ticks < -_STAMP_RANGE / 2] += _STAMP_RANGE
            yield counts / usual if usual > 0 else np.ones_like(counts), ticks
            first_row += len(counts)


def _check_sequence(odd: np.ndarray, first_row: int) -> None:
    """A lost row breaks the sequence once. A lost byte, or the wrong .cfg, breaks it for good."""
    breaks = np.flatnonzero(odd)
    crowded = np.flatnonzero(breaks[3:] - breaks[:-3] < 8)
    if len(crowded):
        cause = "the sample numbers fall out of sequence: it is damaged, or its .cfg is another's"
        raise TimingError(cause, first_row + int(breaks[crowded[0]]) + 1)


def _stamps_s(config: Config, steps: Iterable[tuple[Floats, Floats]]) -> Iterator[Floats]:
    elapsed = np.zeros(1)
    for number, (_, ticks) in enumerate(steps):
        elapsed = elapsed[-1] + np.cumsum(ticks if number else np.append(0.0, ticks))
        yield elapsed * config.stamp_unit_s


def _declared_intervals(config: Config, steps: Iterable[tuple[Floats, Floats]]) -> Iterator[Floats]:
    periods_s = np.array([1 / rate_hz for rate_hz, _ in config.sections])
    changes = np.array([end for _, end in config.sections[:-1]])
    rows, done, resolution_s = 0, 0.0, None
    for counts, ticks in steps:
        starts = changes[(changes > rows) & (changes <= rows + len(counts))].astype(int) - rows - 1
        counts[starts[counts[starts] <= 0]] = 1  # some recorders number each section afresh
        rows += len(counts)
        stamped_s = ticks * config.stamp_unit_s
        if resolution_s is None:
            resolution_s = _stamp_resolution_s(config, ticks)
        spans = _samples_spanned(counts, stamped_s, np.isfinite(resolution_s))
        intervals_s = np.full(len(spans), periods_s[0])
        if len(changes):
            reached = done + np.cumsum(spans)
            done = reached[-1]
            # Recorders differ on which rate the interval between two sections has.
            old_s, new_s = (periods_s[np.searchsorted(changes, reached + n)] for n in (0, 1))
            is_new = np.abs(stamped_s - new_s) < np.abs(stamped_s - old_s)
            intervals_s = np.where(is_new & np.isfinite(resolution_s), new_s, old_s)
        if np.isinf(resolution_s):
            yield intervals_s * spans
        else:
            yield _with_holes(intervals_s, spans, stamped_s, resolution_s)


def _stamp_resolution_s(config: Config, ticks: Floats) -> float:
    """The stamps' resolution, or infinity if they do not bear out the first declared rate."""
    rate_hz, end = config.sections[0]
    first = ticks[: min(max(1, end - 1), 1_000) if end else 1_000]
    if not (np.abs(first) < 2**53).all():
        return np.inf
    if abs(np.median(first) * config.stamp_unit_s * rate_hz - 1) > 0.1:
        return np.inf
    return float(np.gcd.reduce(first.astype(np.int64))) * config.stamp_unit_s


def _samples_spanned(counts: Floats, stamped_s: Floats, has_stamps: bool) -> Floats:
    """1, or more where the numbers skip. A skip that is taken back at once is a bad number."""
    spans = np.ones(len(counts))
    for at in np.flatnonzero(counts != 1).tolist():
        is_repeat = counts[at] == 0 and (not has_stamps or stamped_s[at] == 0)
        if is_repeat or (has_stamps and counts[at] < 0 and -1 < stamped_s[at] / -counts[at] < 0):
            raise TimingError("its samples are repeated or out of order")
        if 1 < counts[at] < _MAX_UNSTAMPED_LOSS and counts[max(0, at - 1) : at + 2].min() > 0:
            spans[at] = counts[at]
    return spans


def _with_holes(periods_s: Floats, spans: Floats, stamped_s: Floats, resolution_s: float) -> Floats:
    """Lengthen the intervals where the stamps agree with a skip in the numbers, or leap alone."""
    intervals_s = periods_s.copy()
    for at in np.flatnonzero(stamped_s > 1.5 * periods_s).tolist():
        counted_s = spans[at] * periods_s[at]
        is_glitch = (stamped_s[max(0, at - 1) : at + 2] < 0).any()
        if abs(stamped_s[at] - counted_s) <= 0.5 * periods_s[at] + resolution_s:
            intervals_s[at] = counted_s
        elif not is_glitch:
            intervals_s[at] = stamped_s[at]
    return intervals_s
