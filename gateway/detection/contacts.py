"""What a breaker's auxiliary contacts say, where a record has them, timed from an event's onset."""

from collections.abc import Sequence

import numpy as np

from waveform.arrays import Booleans
from waveform.signals import PHASES, BreakerMove
from waveform.timebase import to_seconds

_LEAD_S, _LAG_S = 0.05, 0.1  # how far they may be ahead of the main contacts, and behind


class Contacts:
    def __init__(self, moves: Sequence[BreakerMove], onset_ns: int) -> None:
        timed = ((to_seconds(move.instant_ns - onset_ns), move) for move in moves)
        self._moves = [(after_s, move) for after_s, move in timed if after_s > -_LEAD_S]

    @property
    def closed_at_onset(self) -> bool:
        return any(after_s < _LAG_S and not move.is_open for after_s, move in self._moves)

    @property
    def opened_at_onset(self) -> bool:
        return any(after_s < _LAG_S and move.is_open for after_s, move in self._moves[:1])

    def open_poles(self, at_s: float) -> Booleans:
        """Those that have opened since the onset, and not closed again."""
        poles = np.zeros(3, bool)
        for after_s, move in self._moves:
            if after_s <= at_s:
                poles[[PHASES.index(phase) for phase in move.phases]] = move.is_open
        return poles

    def moved_s(self, near_s: float, *, is_open: bool) -> float | None:
        """When they showed a move that was made at about this time."""
        like = (after_s for after_s, move in self._moves if move.is_open == is_open)
        return next((after_s for after_s in like if abs(after_s - near_s) < _LAG_S), None)
