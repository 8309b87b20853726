"""A mode, as far as one window shows it."""

import math
from typing import NamedTuple

_FEWEST_GROWING_CYCLES = 4
_CLEARER_THAN_CHANCE = 2_000  # a stable mode that random load rings swells too, but less clearly


class Mode(NamedTuple):
    """A damped sinusoid, over the span in which it can be seen."""

    start_s: float
    end_s: float
    frequency_hz: float
    wander_hz: float  # how far the frequency strays meanwhile
    amplitude: float  # at `start_s`
    growth_per_s: float
    growth_error_per_s: float  # one standard deviation
    clarity: float  # its energy over the noise's
    began_abruptly: bool

    @property
    def span_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def damping_ratio(self) -> float:
        return -self.growth_per_s / math.hypot(self.growth_per_s, 2 * math.pi * self.frequency_hz)

    @property
    def grows(self) -> bool:
        """Beyond doubt, by a tenth at least, and over enough cycles to be more than a swing."""
        errors = 5 if self.clarity >= _CLEARER_THAN_CHANCE else 15
        sure = self.growth_per_s > max(errors * self.growth_error_per_s, 0.1 / self.span_s)
        return sure and self.span_s * self.frequency_hz >= _FEWEST_GROWING_CYCLES

    @property
    def peak_amplitude(self) -> float:
        return max(self.amplitude, self.amplitude_at(self.end_s))

    def amplitude_at(self, time_s: float) -> float:
        within_s = min(max(time_s, self.start_s), self.end_s) - self.start_s
        return self.amplitude * math.exp(self.growth_per_s * within_s)
