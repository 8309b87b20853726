"""Bursts: stretches in which the wave differs from cycle to cycle. Triggers find them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

# Restrikes closer together than this belong to one event.
_SETTLE_CYCLES = 4
# A change this many times all before it is a new event, even amid one that has not settled.
_ESCALATION = 5.0


@dataclass
class ChangeBurst:
    """Positions in the ring buffer. The trigger advances `last_change` until the burst settles."""

    onset: int
    last_change: int
    strength: float = 0.0  # the largest change in its first cycles, in the trigger's own measure


class TriggerMethod(Protocol):
    """Scans one gapless run in steps that it chooses, so block sizes cannot change its result."""

    scanned: int

    def step(self, *, final: bool) -> list[ChangeBurst] | None:
        """Scan one step and return the bursts that began in it; None if samples are lacking.

        With `final`, no more samples will come, and a shorter step will do.
        """


class BurstFollower:
    """Joins the positions at which a trigger saw change into bursts."""

    def __init__(self, cycle: float, find_onset: Callable[[int], int] = lambda seen: seen) -> None:
        self._settle = _SETTLE_CYCLES * cycle
        self._find_onset = find_onset
        self.open: ChangeBurst | None = None

    def follow(self, changes: Iterable[tuple[int, float]], scanned: int) -> list[ChangeBurst]:
        """Take one step's changes, as position and strength, and return the bursts they begin."""
        begun = []
        for position, strength in changes:
            if self.open is None or self._is_new(self.open, position, strength):
                self.open = ChangeBurst(self._find_onset(position), position)
                begun.append(self.open)
            self.open.last_change = position
            if position - self.open.onset <= self._settle:
                self.open.strength = max(self.open.strength, strength)
        if self.open and scanned - self.open.last_change > self._settle:
            self.open = None
        return begun

    def _is_new(self, burst: ChangeBurst, position: int, strength: float) -> bool:
        escalates = (
            position - burst.onset > self._settle and strength > _ESCALATION * burst.strength
        )
        return escalates or position - burst.last_change > self._settle
