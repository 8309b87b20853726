"""Channels, and the blocks and records that hold their samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from waveform.arrays import Floats
from waveform.timebase import GPS_CLOCK, ClockQuality, to_ns, to_seconds

Quantity = Literal["voltage", "current", "efield"]
Phase = Literal["a", "b", "c"]
PHASES: tuple[Phase, ...] = ("a", "b", "c")


@dataclass(frozen=True)
class Channel:
    """One measured signal: volts to earth, amps, or volts a metre."""

    name: str
    quantity: Quantity
    phase: Phase


THREE_PHASE = (
    *(Channel(f"V{phase.upper()}", "voltage", phase) for phase in PHASES),
    *(Channel(f"I{phase.upper()}", "current", phase) for phase in PHASES),
)


@dataclass(frozen=True)
class Layout:
    """What the rows of a stream are: at most one voltage or e-field and one current a phase."""

    channels: tuple[Channel, ...]
    rate_hz: float
    nominal_hz: float

    @property
    def samples_per_cycle(self) -> float:
        return self.rate_hz / self.nominal_hz

    def rows(self, *quantities: Quantity) -> list[int]:
        """The rows that hold these quantities, in phase order."""
        found = [row for row, channel in enumerate(self.channels) if channel.quantity in quantities]
        return sorted(found, key=lambda row: self.channels[row].phase)

    def slots(self) -> list[int]:
        """Each row's position in the order VA, VB, VC, IA, IB, IC. E-field counts as voltage."""
        return [PHASES.index(c.phase) + 3 * (c.quantity == "current") for c in self.channels]


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive, finite float32 samples, one row a channel.

    Lost samples keep their indices: a block whose `first_index` is not the previous block's
    `end_index` follows a gap. A step of the clock is a gap too, so time never jumps without one.
    `rate_hz` is the measured rate, which differs slightly from the layout's.
    """

    first_index: int
    start_ns: int
    rate_hz: float
    samples: Floats
    clock: ClockQuality = GPS_CLOCK

    @property
    def end_index(self) -> int:
        return self.first_index + int(self.samples.shape[1])

    def time_ns(self, index: float) -> int:
        """The time of an absolute sample index, which may be fractional."""
        return self.start_ns + to_ns((index - self.first_index) / self.rate_hz)

    def index_at(self, instant_ns: int) -> float:
        return self.first_index + to_seconds(instant_ns - self.start_ns) * self.rate_hz

    def between(self, first_index: int, end_index: int) -> "Block":
        """A view of the samples from one absolute index up to another, both within the block."""
        columns = slice(first_index - self.first_index, end_index - self.first_index)
        start_ns = self.time_ns(first_index)
        return Block(first_index, start_ns, self.rate_hz, self.samples[:, columns], self.clock)

    def with_samples(self, samples: Floats) -> "Block":
        return Block(self.first_index, self.start_ns, self.rate_hz, samples, self.clock)

    def appended_to(self, earlier: "Block | None") -> "Block":
        """Both blocks as one, timed as this one is; only this one if a gap lies between."""
        if earlier is None or earlier.end_index != self.first_index:
            return self
        first, samples = earlier.first_index, np.hstack([earlier.samples, self.samples])
        return Block(first, self.time_ns(first), self.rate_hz, samples, self.clock)

    def without_missing(self) -> Iterator["Block"]:
        """Split samples that may hold NaN into the blocks that lie between the holes."""
        present = np.isfinite(self.samples).all(axis=0)
        edges = np.flatnonzero(np.diff(present, prepend=False, append=False)) + self.first_index
        for first, end in edges.reshape(-1, 2).tolist():
            yield self.between(first, end)


class BreakerMove(NamedTuple):
    """Poles opened or closed, by the breaker's own auxiliary contacts."""

    instant_ns: int
    phases: str
    is_open: bool


@dataclass(frozen=True)
class Record:
    """A whole recording in memory, in primary units at one rate. NaN marks a missing sample."""

    layout: Layout
    start_ns: int
    samples: Floats
    station: str = ""
    clock: ClockQuality = GPS_CLOCK
    breaker: tuple[BreakerMove, ...] = ()

    def blocks(self, block_s: float = 1.0) -> Iterator[Block]:
        whole = Block(0, self.start_ns, self.layout.rate_hz, self.samples, self.clock)
        size = max(1, round(block_s * whole.rate_hz))
        for first in range(0, whole.end_index, size):
            piece = whole.between(first, min(first + size, whole.end_index))
            yield from piece.with_samples(piece.samples.astype(np.float32)).without_missing()
