"""When each row of a file was sampled, as a few straight lines through rows and seconds."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from waveform import limits
from waveform.arrays import Floats, Integers

_SAME_RATE = 0.03  # a recorder that tracks the frequency changes its rate by less
_MIN_INTERVALS = 8  # fewer long intervals in a row are lost samples, not a lower rate


class TimingError(ValueError):
    """The times in a file make no axis."""

    def __init__(self, cause: str, row: int | None = None) -> None:
        super().__init__(cause)
        self.place = None if row is None else f"sample {row + 1}"


@dataclass(frozen=True)
class TimeAxis:
    """Knots of a polyline. Between two knots the rows are evenly spaced; row 0 is at 0 s."""

    rows: Integers
    seconds: Floats

    @property
    def intervals(self) -> int:
        return int(self.rows[-1] - self.rows[0])

    @property
    def rate_hz(self) -> float:
        """The mean rate, without floating-point rounding error."""
        return float(f"{self.intervals / (self.seconds[-1] - self.seconds[0]):.13g}")

    def stretches(self) -> list["TimeAxis"]:
        """The parts that each have about one rate. Neighbours share a row."""
        steps_s = np.diff(self.seconds) / np.diff(self.rows)
        breaks = np.flatnonzero(np.abs(np.diff(np.log(steps_s))) > _SAME_RATE) + 1
        edges = pairwise([0, *breaks.tolist(), len(steps_s)])
        return [TimeAxis(self.rows[a : b + 1], self.seconds[a : b + 1]) for a, b in edges]

    def highest_rate_hz(self) -> float:
        stretches = self.stretches()
        enough = min(4 * _MIN_INTERVALS, max(stretch.intervals for stretch in stretches))
        return max(stretch.rate_hz for stretch in stretches if stretch.intervals >= enough)

    def sampled(self, rate_hz: float, slowest_hz: float) -> list["TimeAxis"]:
        """The stretches that can be put on a grid at `rate_hz`. The rest are holes."""
        return [
            stretch
            for stretch in self.stretches()
            if stretch.rate_hz >= slowest_hz
            if stretch.intervals >= _MIN_INTERVALS or stretch.rate_hz > rate_hz / 1.5
        ]


def axis_from_steps(pieces: Iterable[Floats]) -> TimeAxis:
    """The axis whose rows are exactly these intervals apart."""
    counts: list[int] = []
    steps_s: list[float] = []
    for piece in filter(len, pieces):
        for first, end in pairwise(
            [0, *(np.flatnonzero(piece[1:] != piece[:-1]) + 1).tolist(), len(piece)]
        ):
            if steps_s and steps_s[-1] == piece[first]:
                counts[-1] += end - first
            else:
                counts.append(end - first)
                steps_s.append(float(piece[first]))
        _check_breaks(len(counts))
    seconds = np.cumsum([0.0, *np.multiply(counts, steps_s)])
    return _checked(TimeAxis(np.cumsum([0, *counts]), seconds))


def axis_from_stamps(pieces: Iterable[Floats]) -> TimeAxis:
    """The simplest axis that agrees with time stamps, given how they were rounded.

    Taking rounded stamps as exact would turn the rounding into noise on the signal.
    """
    knots: list[tuple[int, float]] = []
    tolerance_s = 0.0
    for first_row, stamps_s in _overlapping(pieces):
        if not (sound := np.diff(stamps_s, prepend=stamps_s[0]) >= 0).all():
            raise TimingError(
                "its time is missing or runs backwards", first_row + int(sound.argmin())
            )
        if len(stamps_s) > 100 or not knots:
            tolerance_s = max(tolerance_s, _rounding_s(stamps_s))
        found = _knots(stamps_s, tolerance_s)[bool(knots) :]
        knots += [(first_row + row, float(stamps_s[row])) for row in found]
        _check_breaks(len(knots))
    if len(knots) < 2:
        raise TimingError("it holds fewer than two samples")
    rows, seconds = map(np.array, zip(*_pruned(knots, tolerance_s), strict=True))
    return _on_one_grid(_checked(TimeAxis(rows, seconds - seconds[0])), tolerance_s)


def _overlapping(pieces: Iterable[Floats]) -> Iterator[tuple[int, Floats]]:
    """Each piece with its first row's number, led by the last stamp of the piece before."""
    first_row = 0
    last: Floats = np.empty(0)
    for piece in pieces:
        joined = np.concatenate([last, piece])
        if len(joined) > 1:
            yield first_row, joined
        first_row, last = first_row + len(joined) - 1, joined[-1:]


def _rounding_s(stamps_s: Floats) -> float:
    """How far a stamp may lie off the straight line through two others."""
    steps_s = np.diff(stamps_s)
    usual_s = float(np.median(steps_s))
    epsilon_s = 4 * float(np.spacing(np.abs(stamps_s).max())) + 1e-6 * usual_s
    digit_s = _last_digit(steps_s[:2_000], epsilon_s)
    is_exact = (
        np.mean(steps_s > usual_s + epsilon_s) < 0.2 and np.mean(steps_s < 0.9 * usual_s) < 0.02
    )
    if usual_s > 0 and digit_s > 0.6 * usual_s and is_exact:
        return epsilon_s  # such as 0.01, 0.02, 0.04: a row is missing, nothing was rounded
    step_changes_s = np.abs(np.diff(steps_s))
    jitter_s = step_changes_s[step_changes_s < 0.4 * usual_s]
    return epsilon_s + max(
        digit_s, float(np.quantile(jitter_s, 0.99)) if len(jitter_s) > 20 else 0.0
    )


def _last_digit(values: Floats, epsilon: float) -> float:
    """The largest power of ten that divides all the values."""
    for digit in 10.0 ** -np.arange(10):
        if (
            digit > 4 * epsilon
            and np.abs(values - digit * np.rint(values / digit)).max() <= epsilon
        ):
            return float(digit)
    return 0.0


def _knots(stamps_s: Floats, tolerance_s: float) -> list[int]:
    """The corners, and between them the knots of Douglas and Peucker's polyline."""
    corners = np.flatnonzero(np.abs(np.diff(stamps_s, 2)) > 2 * tolerance_s) + 1
    found = [0, *corners.tolist(), len(stamps_s) - 1]
    spans = [(first, last) for first, last in pairwise(found) if last - first > 1]
    while spans:
        first, last = spans.pop()
        line_s = np.linspace(stamps_s[first], stamps_s[last], last - first + 1)
        errors_s = np.abs(stamps_s[first : last + 1] - line_s)
        if errors_s.max() > tolerance_s:
            found.append(worst := first + int(errors_s.argmax()))
            spans += [(first, worst), (worst, last)]
    return sorted(found)


def _pruned(knots: list[tuple[int, float]], tolerance_s: float) -> list[tuple[int, float]]:
    """Drop the knots that a longer line passes closely enough, such as those between pieces."""
    kept = [knots[0]]
    lowest, highest = -np.inf, np.inf
    for (row, time_s), (next_row, next_s) in pairwise(knots[1:]):
        from_row, from_s = kept[-1]
        lowest = max(lowest, (time_s - tolerance_s - from_s) / (row - from_row))
        highest = min(highest, (time_s + tolerance_s - from_s) / (row - from_row))
        if not lowest <= (next_s - from_s) / (next_row - from_row) <= highest:
            kept.append((row, time_s))
            lowest, highest = -np.inf, np.inf
    return [*kept, knots[-1]]


def _on_one_grid(axis: TimeAxis, tolerance_s: float) -> TimeAxis:
    """Move the knots onto the grid of the roundest rate that fits them all, if there is one."""
    spans_s, counts = np.diff(axis.seconds), np.diff(axis.rows)
    longest = counts.argmax()
    usual = np.abs(spans_s / counts * counts[longest] / spans_s[longest] - 1) < _SAME_RATE
    slots = np.rint(spans_s * counts[usual].sum() / spans_s[usual].sum())
    if (slots < counts).any():
        return axis
    grid = np.cumsum([0, *slots])
    for digits in (*range(2, 10), 13):
        seconds = grid / float(f"{grid[-1] / axis.seconds[-1]:.{digits}g}")
        if np.ptp(seconds - axis.seconds) <= 1.5 * tolerance_s:
            return TimeAxis(axis.rows, seconds)
    return axis


def _checked(axis: TimeAxis) -> TimeAxis:
    if len(axis.rows) < 2:
        raise TimingError("it holds fewer than two samples")
    steps_s = np.diff(axis.seconds) / np.diff(axis.rows)
    if not (rising := (steps_s > 1e-12) & (steps_s < 1e9)).all():
        raise TimingError("its time stands still or leaps", int(axis.rows[rising.argmin()]) + 1)
    if axis.highest_rate_hz() > limits.MAX_RATE_HZ:
        raise TimingError(f"its rate is above the limit of {limits.MAX_RATE_HZ:,.0f} samples/s")
    return axis


def _check_breaks(count: int) -> None:
    if count > limits.MAX_TIME_BREAKS:
        limit = f"{limits.MAX_TIME_BREAKS:,}"
        raise TimingError(f"its time has more than the limit of {limit} holes and changes of rate")
