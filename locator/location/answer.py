"""What the locator says about an event."""

from typing import Literal, NamedTuple

import msgspec

from waveform.events import EventKind, Step

SensorUse = Literal["used", "missing", "retimed", "reversed", "relabelled", "left_out"]


class Candidate(msgspec.Struct, frozen=True):
    bus: str
    probability: float


class Place(msgspec.Struct, frozen=True):
    """A stretch to patrol, on one branch of the feeder, and the best point in it."""

    line: tuple[str, str] | None  # None on a feeder with no impedance model
    fraction: float | None  # from the line's `from` end
    distance_m: float | None  # from the source, with the switches as usual
    interval_m: tuple[float, float] | None
    probability: float


class FeederState(msgspec.Struct, frozen=True, kw_only=True):
    """How the event shows the feeder to differ from its file."""

    opened: tuple[tuple[str, str], ...] = ()  # lines whose switch is usually closed
    closed: tuple[tuple[str, str], ...] = ()
    ties_closed: tuple[str, ...] = ()
    banks_off: tuple[str, ...] = ()  # by their buses


class RelayDistance(msgspec.Struct, frozen=True):
    """What a textbook formula gives, to check an answer against."""

    method: str  # reactance, takagi or negative_sequence
    sensors: tuple[str, ...]  # whose phasors it used
    distance_m: float | None  # from the source, like a place's
    fraction: float  # of the whole line, from the end nearest to the source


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
    # A crew's confirmation is compared with the place as it was before other ones moved it.
    corrected_by_m: float = 0.0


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
    category: str = ""  # empty only as release 0.1.0 stored it
    outcome: str | None = None
    steps: tuple[Step, ...] = ()
    places: tuple[Place, ...] = ()  # best first; together they hold 95 % of the probability
    feeder_state: FeederState = FeederState()
    relay_distances: tuple[RelayDistance, ...] = ()
    repeats: int = 0  # other strikes of this incipient fault that narrowed its place


class Confirmation(NamedTuple):
    """Where a crew found the fault of an earlier answer."""

    answer: LocatedEvent
    bus: str  # the nearest
    distance_m: float | None = None  # from the source on that bus's branch, if it was measured
