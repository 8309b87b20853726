"""The modes in whole signals of any length."""

from collections.abc import Iterator, Mapping

import msgspec
import numpy as np

from waveform.arrays import Floats
from waveform.modes.cleaning import LOWEST_HZ, clean
from waveform.modes.episodes import Episode, join, same_frequency
from waveform.modes.pursuit import window_modes
from waveform.modes.welch import has_peak

WINDOW_S = 60.0  # six cycles at the lowest frequency
FEWEST_SAMPLES = 48  # twice the shortest span that `bursts` measures
_HIGHEST_OF_RATE = 0.49  # just below the Nyquist frequency
_MOST_SAMPLES = 16_384  # in a window, to bound the time of a fit on a fast signal


class FoundMode(msgspec.Struct, frozen=True):
    """One oscillation, for as long as it lasted. Times count from the first sample."""

    frequency_hz: float
    amplitude: float  # at `start_s`, in the units of `signal`
    growth_per_s: float
    damping_ratio: float
    alarm: bool  # it grew
    start_s: float
    end_s: float
    peak_amplitude: float
    signal: str  # where it is clearest
    signals: tuple[str, ...]  # all that show it


def find_modes(
    signals: Mapping[str, Floats],
    rate_hz: float,
    *,
    polish: bool = True,
    window_s: float = WINDOW_S,
) -> list[FoundMode]:
    """The modes of evenly sampled signals, by frequency. NaN marks a dropout."""
    rate_hz = float(rate_hz)
    named = [
        (name, episode)
        for name, values in signals.items()
        for episode in _episodes(_as_measured(values), rate_hz, polish, window_s)
    ]
    groups: list[dict[str, Episode]] = []
    for name, episode in sorted(named, key=lambda pair: -pair[1].clearest.clarity):
        alike = (g for g in groups if name not in g and _coincide(episode, next(iter(g.values()))))
        if group := next(alike, None):
            group[name] = episode
        else:
            groups.append({name: episode})
    return sorted(map(_found, groups), key=lambda mode: (round(mode.frequency_hz, 1), mode.start_s))


def _episodes(values: Floats, rate_hz: float, polish: bool, window_s: float) -> list[Episode]:
    episodes: list[Episode] = []
    length = int(np.clip(window_s * rate_hz, FEWEST_SAMPLES, _MOST_SAMPLES))
    least = _resolution(values) / 2
    for first, end in _windows(values, length):
        window = clean(values[first:end], rate_hz)
        if window is None:
            continue
        # The gate spares work on a long file. It is blind at the ends, where nothing overlaps.
        inner = first > 0 and end < len(values)
        segments = (max(16, (end - first) // parts) for parts in (4, 16))
        if not inner or any(has_peak(window.values, segment, least / 4) for segment in segments):
            band_hz = (min(LOWEST_HZ, 6 / window_s), _HIGHEST_OF_RATE * rate_hz)
            modes = window_modes(window, band_hz, polish=polish, least_amplitude=least)
            join(episodes, modes, first / rate_hz)
    return episodes


def _resolution(values: Floats) -> float:
    """The step to which the values were rounded. Rounding a slope makes a sawtooth that high."""
    levels = np.unique(values[np.isfinite(values)])
    if len(levels) < 2:
        return np.inf
    return max(float(np.diff(levels).min()), 1e-9 * float(abs(levels).max()))


def _windows(values: Floats, length: int) -> Iterator[tuple[int, int]]:
    """Spans that overlap by half, within each stretch that no long dropout breaks."""
    present = np.flatnonzero(np.isfinite(values))
    breaks = np.flatnonzero(np.diff(present) > length // 4) + 1
    for stretch in np.split(present, breaks):
        if len(stretch) < FEWEST_SAMPLES:
            continue
        first, end = int(stretch[0]), int(stretch[-1]) + 1
        if end - first <= 1.5 * length:
            yield first, end
            continue
        count = int(np.ceil(2 * (end - first) / length)) - 1
        for start in np.linspace(first, end - length, count).round().astype(int).tolist():
            yield start, start + length


def _as_measured(values: Floats) -> Floats:
    """Mark the zeros that stand in for lost frames, and unwrap an angle."""
    values = np.where(np.isfinite(values), values, np.nan)
    others = values[np.isfinite(values) & (values != 0)]
    if len(others) == 0:
        return values
    low, high = np.percentile(others, [5, 95])
    if max(low, -high) > high - low:
        values[values == 0] = np.nan
    present = np.isfinite(values)
    values[present] = _unwrapped(values[present])
    return values


def _unwrapped(values: Floats) -> Floats:
    moves = abs(np.diff(values))
    for turn in (2 * np.pi, 360.0):
        wraps = moves > turn / 2
        in_range = 0.8 * turn < np.ptp(values) <= 1.001 * turn and abs(values).max() <= 1.001 * turn
        if in_range and wraps.any() and np.median(moves) < turn / 20 < moves[wraps].min() / 12:
            return np.unwrap(values, period=turn)
    return values


def _coincide(one: Episode, other: Episode) -> bool:
    overlap = one.first.start_s < other.last.end_s and other.first.start_s < one.last.end_s
    return overlap and same_frequency(one.clearest, other.clearest)


def _found(group: dict[str, Episode]) -> FoundMode:
    name, episode = next(iter(group.items()))
    return FoundMode(
        frequency_hz=episode.leading.frequency_hz,
        amplitude=episode.first.amplitude,
        growth_per_s=episode.leading.growth_per_s,
        damping_ratio=episode.leading.damping_ratio,
        alarm=episode.rising is not None,
        start_s=episode.first.start_s,
        end_s=episode.last.end_s,
        peak_amplitude=episode.peak_amplitude,
        signal=name,
        signals=tuple(group),
    )
