"""The modes of overlapping windows, joined into one episode for each oscillation."""

import math
from dataclasses import dataclass, field

from waveform.modes.envelopes import RESTART
from waveform.modes.mode import Mode

_SUBSTANTIAL = 0.25  # of the episode's peak: growth that stays below is a ripple in its tail


@dataclass(eq=False)
class Episode:
    """An oscillation that grows, holds and dies away is fitted in pieces, but is one episode."""

    first: Mode
    clearest: Mode = field(init=False)
    last: Mode = field(init=False)
    rising: Mode | None = None
    peak_amplitude: float = 0.0

    def __post_init__(self) -> None:
        self.clearest = self.last = self.first
        self.add(self.first)

    @property
    def leading(self) -> Mode:
        """The piece whose figures stand for the whole: the growth, if there was any."""
        return self.rising or self.clearest

    def add(self, mode: Mode) -> None:
        self.peak_amplitude = max(self.peak_amplitude, mode.peak_amplitude)
        if mode.start_s < self.first.start_s:
            self.first = mode
        if mode.end_s >= self.last.end_s:
            self.last = mode
        if mode.clarity > self.clearest.clarity:
            self.clearest = mode
        rises = mode.grows and mode.peak_amplitude >= _SUBSTANTIAL * self.peak_amplitude
        if rises and (
            self.rising is None or _growth_significance(mode) > _growth_significance(self.rising)
        ):
            self.rising = mode

    def continues_in(self, mode: Mode) -> bool:
        return self._shares_frequency(mode) and not self._is_new_start(mode)

    def _shares_frequency(self, mode: Mode) -> bool:
        reach_s = max(1.0, 3 / mode.frequency_hz)
        if mode.start_s > self.last.end_s + reach_s or mode.end_s < self.first.start_s - reach_s:
            return False
        return any(same_frequency(mode, piece) for piece in (self.last, self.clearest))

    def _is_new_start(self, mode: Mode) -> bool:
        """A ringdown may be set off again while the last one is still dying away."""
        later = mode.start_s > self.first.start_s + 3 / mode.frequency_hz
        fading = self.last.amplitude_at(mode.start_s)
        return mode.began_abruptly and later and mode.amplitude > RESTART * fading


def same_frequency(one: Mode, other: Mode) -> bool:
    """Whether the two lie closer than the shorter of them can resolve."""
    shortest_s = min(one.span_s, other.span_s)
    width_hz = min(abs(mode.growth_per_s) for mode in (one, other)) / (2 * math.pi)
    apart_hz = abs(one.frequency_hz - other.frequency_hz)
    return apart_hz - 3 * (one.wander_hz + other.wander_hz) <= max(0.7 / shortest_s, width_hz / 2)


def join(episodes: list[Episode], modes: list[Mode], window_start_s: float) -> None:
    """Add one window's modes to the episodes that they continue, or start new ones."""
    for found in sorted(modes, key=lambda mode: (mode.start_s, -mode.clarity)):
        mode = found._replace(
            start_s=found.start_s + window_start_s, end_s=found.end_s + window_start_s
        )
        fitting = [episode for episode in episodes if episode.continues_in(mode)]
        if fitting:
            max(fitting, key=lambda episode: episode.first.start_s).add(mode)
        else:
            episodes.append(Episode(mode))


def _growth_significance(mode: Mode) -> float:
    return mode.growth_per_s / mode.growth_error_per_s
