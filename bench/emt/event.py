"""What every simulated event has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar

import msgspec

from bench.emt.circuit import Tap
from bench.emt.network import FeederNetwork
from bench.emt.run import TransientRun
from waveform.events import EventKind

SwitchingSequence = Callable[[TransientRun], None]
# Ranges that are checked where an event is built from a user's settings.
Positive = Annotated[float, msgspec.Meta(ge=1e-6, le=1e7)]
Share = Annotated[float, msgspec.Meta(ge=0, le=1)]
Degrees = Annotated[float, msgspec.Meta(ge=-720, le=720)]


@dataclass(frozen=True, kw_only=True)
class SimulatedEvent(ABC):
    """`angle_deg` is the point on the wave of the first phase named, at the bus: 0 is its crest.

    With `towards`, it happens on the line from `bus` to that bus, `fraction` of the way along.
    """

    kind: ClassVar[EventKind] = "unknown"
    bus: str
    phases: str = "abc"
    angle_deg: Degrees = 0.0
    towards: str | None = None
    fraction: Share = 0.5

    @property
    def clears(self) -> bool:
        """Whether its last switching ends it."""
        return False

    @property
    def sequence_cycles(self) -> float:
        """How long a sequence with a dead time takes, which a simulation should outlast."""
        return 0.0

    @abstractmethod
    def connect(self, network: FeederNetwork) -> tuple[Tap, SwitchingSequence]:
        """Add its parts to the circuit; return the port it watches and what it then does."""
