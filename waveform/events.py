"""The kinds of event, and one sensor's waveform window round an onset."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import msgspec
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

# Older programs decode `kind`, so it keeps its six values. Categories, outcomes and the kinds of
# step may grow, so messages and stored events hold them as plain text.
Category = Literal[
    "short_circuit",
    "earth_fault",
    "incipient_fault",
    "high_impedance_fault",
    "open_conductor",
    "capacitor_switching",
    "load_switching",
    "motor_start",
    "inrush",
    "breaker_close",
    "breaker_open",
    "external_disturbance",
    "other",
]
CATEGORIES: tuple[Category, ...] = get_args(Category)
FaultOutcome = Literal[
    "self_cleared", "cleared_elsewhere", "tripped", "reclosed", "reclose_failed", "lasting"
]
StepKind = Literal["fault", "restrike", "cleared", "trip", "reclose"]

_KIND_OF_CATEGORY: dict[str, EventKind] = {
    "short_circuit": "permanent_fault",
    "earth_fault": "permanent_fault",
    "open_conductor": "permanent_fault",
    "incipient_fault": "incipient_fault",
    "high_impedance_fault": "high_impedance_fault",
    "capacitor_switching": "capacitor_switching",
    "load_switching": "load_switching",
}
_CATEGORY_OF_KIND: dict[EventKind, Category] = {
    "permanent_fault": "short_circuit",
    "incipient_fault": "incipient_fault",
    "high_impedance_fault": "high_impedance_fault",
    "capacitor_switching": "capacitor_switching",
    "load_switching": "load_switching",
    "unknown": "other",
}

# Long enough to tell a fault that clears itself from one that stays.
CYCLES_AFTER_ONSET = 12


class Verdict(NamedTuple):
    kind: EventKind
    confidence: float


NO_VERDICT = Verdict("unknown", 0.0)


class Diagnosis(NamedTuple):
    """A verdict in the finer words of a category."""

    category: Category
    confidence: float


NO_DIAGNOSIS = Diagnosis("other", 0.0)


class Step(msgspec.Struct, frozen=True):
    """One step of a fault's sequence, such as the trip."""

    kind: str  # a StepKind, or one that a later release added
    after_s: float  # from the event's onset
    phases: str = ""


def kind_of_category(category: str) -> EventKind:
    return _KIND_OF_CATEGORY.get(category, "unknown")


def is_fault(category: str) -> bool:
    return kind_of_category(category).endswith("_fault")


def plain_steps(outcome: str | None, duration_s: float | None, phases: str) -> tuple[Step, ...]:
    """The steps that go without saying, for which a gateway sends no `EventEnd`."""
    if outcome is None:
        return ()
    fault = Step("fault", 0.0, phases)
    if duration_s is None or outcome not in ("self_cleared", "cleared_elsewhere"):
        return (fault,)
    return fault, Step("cleared", duration_s, phases)


def category_of_kind(kind: EventKind) -> Category:
    """For an event from release 0.1.0 or its models, which knew only kinds."""
    return _CATEGORY_OF_KIND[kind]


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
