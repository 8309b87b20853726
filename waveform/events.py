"""The kinds of event, and one sensor's waveform window round an onset."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np

from waveform.arrays import Complexes, Floats
from waveform.signals import Layout
from waveform.timebase import ClockQuality, to_ns

EventKind = Literal[
    "capacitor_switching",
    "load_switching",
    "incipient_fault",
    "high_impedance_fault",
    "permanent_fault",
    "unknown",
]
EVENT_KINDS: tuple[EventKind, ...] = get_args(EventKind)

# Long enough to tell a fault that clears itself from one that stays.
CYCLES_AFTER_ONSET = 12


class Verdict(NamedTuple):
    kind: EventKind
    confidence: float


NO_VERDICT = Verdict("unknown", 0.0)


@dataclass(frozen=True)
class EventWindow:
    """The waveform round an onset, split into the steady wave and what the event added.

    It starts one to four cycles before the onset and ends `CYCLES_AFTER_ONSET` after it, or sooner
    at a gap or the end of a record. Rows follow `layout`, whose rate is the measured one.
    """

    layout: Layout
    start_ns: int
    onset_index: int
    frequency_hz: float  # measured before the onset
    measured: Floats
    steady: Floats  # the wave from before the onset, continued
    steady_phasors: Complexes  # its fundamental: peak value, and the angle of a cosine at the onset
    noise_rms: Floats  # of each row's superimposed signal before the onset
    clock: ClockQuality
    voltage_from_efield: bool = False  # then it was scaled to read nominal before the event

    @cached_property
    def superimposed(self) -> Floats:
        return self.measured - self.steady

    @property
    def onset_ns(self) -> int:
        return self.start_ns + to_ns(self.onset_index / self.layout.rate_hz)

    @property
    def samples_per_cycle(self) -> float:
        return self.layout.rate_hz / self.frequency_hz

    def in_six_slots(self, rows: np.ndarray) -> np.ndarray:
        """Reorder values, one a row, as VA, VB, VC, IA, IB, IC; zeros for an absent channel."""
        slots = np.zeros((6, *rows.shape[1:]), rows.dtype)
        slots[self.layout.slots()] = rows
        return slots
