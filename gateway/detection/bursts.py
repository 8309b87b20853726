"""Bursts: stretches in which the wave differs from cycle to cycle. Triggers find them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

# Restrikes closer together than this belong to one event.
SETTLE_CYCLES = 4


@dataclass
class Burst:
    """Positions in the ring. The trigger moves `last_change` on until the burst has settled."""

    onset: int
    last_change: int


class Trigger(Protocol):
    """Scans one gapless run in steps that it chooses, so block sizes cannot change its result."""

    scanned: int

    def step(self, *, final: bool) -> list[Burst] | None:
        """Scan one step and return the bursts that began in it; None if samples are lacking.

        With `final`, no more samples will come, and a shorter step will do.
        """


class BurstFollower:
    """Joins the positions at which a trigger saw change into bursts."""

    def __init__(self, cycle: float, find_onset: Callable[[int], int] = lambda seen: seen) -> None:
        self._settle = SETTLE_CYCLES * cycle
        self._find_onset = find_onset
        self.open: Burst | None = None

    def follow(self, changes: list[int], scanned: int) -> list[Burst]:
        """Take one step's changes, in order, and return the bursts that they begin."""
        begun = []
        for position in changes:
            if self.open is None or position - self.open.last_change > self._settle:
                self.open = Burst(self._find_onset(position), position)
                begun.append(self.open)
            self.open.last_change = position
        if self.open and scanned - self.open.last_change > self._settle:
            self.open = None
        return begun
