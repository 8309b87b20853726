"""How well the simulated devices behave. Times are seconds from the signal's first sample."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from waveform.arrays import Floats

Spans = tuple[tuple[float, float], ...]
_Times = TypeVar("_Times", float, Floats)


def within(spans: Spans, time_s: float) -> bool:
    return any(start_s <= time_s < end_s for start_s, end_s in spans)


@dataclass(frozen=True)
class Crystal:
    """An oscillator that is off by `offset_ppm`, and swings about that as its temperature does."""

    offset_ppm: float = 0.0
    swing_ppm: float = 0.0
    swing_period_s: float = 600.0

    def local_s(self, true_s: _Times) -> _Times:
        turn = 2 * math.pi / self.swing_period_s
        swung_s = self.swing_ppm / turn * (1 - np.cos(turn * true_s))
        local_s: _Times = true_s + 1e-6 * (self.offset_ppm * true_s + swung_s)
        return local_s

    def true_s(self, local_s: _Times) -> _Times:
        true_s = local_s
        for _ in range(3):  # each pass gains four digits
            true_s = true_s + local_s - self.local_s(true_s)
        return true_s


@dataclass(frozen=True)
class Receiver:
    """A GPS receiver. Each second's sentences follow its pulse by the delay, give or take."""

    pps_jitter_ns: float = 0.0  # a standard deviation
    pps_dropouts: Spans = ()
    nmea_delay_s: float = 0.2
    nmea_jitter_s: float = 0.0
    nmea_dropouts: Spans = ()
    no_fix: Spans = ()
    date_error_s: int = 0


@dataclass(frozen=True)
class Conditions:
    """The default is flawless. A time names the frame that holds it; a share picks at random."""

    crystal: Crystal = Crystal()
    receiver: Receiver | None = Receiver()
    corrupt_at_s: tuple[float, ...] = ()
    lost_at_s: tuple[float, ...] = ()
    overrun_at_s: tuple[float, ...] = ()
    corrupt_share: float = 0.0
    lost_share: float = 0.0
    seed: int = 0
