"""What the locator says about an event."""

import msgspec

from waveform.events import EventKind


class Candidate(msgspec.Struct, frozen=True):
    bus: str
    probability: float


class LocatedEvent(msgspec.Struct, frozen=True, kw_only=True):
    """Its JSON form is what `wavegate locate --json` prints."""

    onset: str  # ISO 8601
    kind: EventKind
    confidence: float  # in the kind
    phases: str
    duration_s: float | None = None
    bus: str | None = None
    line: tuple[str, str] | None = None
    fraction: float | None = None
    distance_m: float | None = None
    beyond: str | None = None
    candidates: tuple[Candidate, ...] = ()
    uplink_bytes: int = 0
    notes: tuple[str, ...] = ()  # plain statements of what limits this answer
