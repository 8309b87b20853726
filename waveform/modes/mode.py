"""An oscillation mode, as estimated from one window."""

import math
from typing import NamedTuple

_FEWEST_GROWING_CYCLES = 4  # fewer alarm sooner, but also on a single power swing
_HIGH_CLARITY = 2_000  # below this, growth may be a stable mode excited by random load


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
        """Whether growth is significant, at least 10 %, and lasts longer than one swing."""
        errors = 5 if self.clarity >= _HIGH_CLARITY else 15
        significant = self.growth_per_s > max(errors * self.growth_error_per_s, 0.1 / self.span_s)
        return significant and self.span_s * self.frequency_hz >= _FEWEST_GROWING_CYCLES

    @property
    def peak_amplitude(self) -> float:
        return max(self.amplitude, self.amplitude_at(self.end_s))

    def amplitude_at(self, time_s: float) -> float:
        within_s = min(max(time_s, self.start_s), self.end_s) - self.start_s
        return self.amplitude * math.exp(self.growth_per_s * within_s)
