"""What every simulated event has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from bench.emt.circuit import Tap
from bench.emt.network import Network
from bench.emt.run import Run
from waveform.events import EventKind

Story = Callable[[Run], None]


@dataclass(frozen=True, kw_only=True)
class Event(ABC):
    """`angle_deg` is the point on the wave of the first phase named, at the bus: 0 is its crest."""

    kind: ClassVar[EventKind] = "unknown"
    bus: str
    phases: str = "abc"
    angle_deg: float = 0.0

    @property
    def clears(self) -> bool:
        """Whether its last switching ends it."""
        return False

    @abstractmethod
    def connect(self, network: Network) -> tuple[Tap, Story]:
        """Add its parts to the circuit; return the port it watches and what it then does."""
