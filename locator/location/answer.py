"""What the locator says about an event."""

from typing import Literal

import msgspec

from waveform.events import EventKind

SensorUse = Literal["used", "missing", "retimed", "reversed", "relabelled", "left_out"]


class Candidate(msgspec.Struct, frozen=True):
    bus: str
    probability: float


class EventSize(msgspec.Struct, frozen=True, kw_only=True):
    """What the event drew at its place. Powers are at nominal voltage; negative is switched off."""

    peak_current_a: float | None = None
    kw: float | None = None
    kvar: float | None = None  # a capacitor's rating, or a load's reactive demand
    resistance_ohm: float | None = None  # of a fault, with its arc
    earthed: bool | None = None


class SensorPart(msgspec.Struct, frozen=True):
    """The part that one sensor played in an answer."""

    id: str
    use: SensorUse
    clock_error_us: float | None = None  # of a retimed sensor; positive when it is ahead


class EventMode(msgspec.Struct, frozen=True):
    """The ringing that an event set off, as the sensors agree on it."""

    frequency_hz: float
    growth_per_s: float  # negative, as it dies away
    damping_ratio: float


class Detail(msgspec.Struct, frozen=True):
    """For drawing, not for reading."""

    residuals: dict[str, float]  # by bus: the misfit of an event there; the least is best


class LocatedEvent(msgspec.Struct, frozen=True, kw_only=True):
    """Its JSON form, less `detail`, is what `wavegate locate --json` prints."""

    onset: str  # ISO 8601
    kind: EventKind
    confidence: float  # in the kind
    phases: str
    duration_s: float | None = None
    bus: str | None = None
    line: tuple[str, str] | None = None
    fraction: float | None = None
    distance_m: float | None = None
    # The next four are for a feeder with no impedance model. Intervals are 95 % credible.
    section: tuple[str, str] | None = None  # the sensors between which the event lies
    interval_m: tuple[float, float] | None = None
    pole: int | None = None  # pole 1 stands at distance 0
    pole_interval: tuple[int, int] | None = None
    beyond: str | None = None
    upstream_of: str | None = None  # the sensor on whose source side the event lies
    candidates: tuple[Candidate, ...] = ()
    size: EventSize = EventSize()
    mode: EventMode | None = None
    sensors: tuple[SensorPart, ...] = ()
    uplink_bytes: int = 0
    notes: tuple[str, ...] = ()  # plain statements of what limits this answer
    detail: Detail | None = None
