"""The API's replies. The OpenAPI description is made from these types."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from locator.console import fleet
from locator.console.suspects import Trend
from locator.location.answer import LocatedEvent
from locator.storage.waveforms import WaveformState
from waveform.events import EventKind
from waveform.protocol import findings
from waveform.protocol.alarms import AlarmState
from waveform.timebase import ClockState

Time = Annotated[str, Meta(extra_json_schema={"format": "date-time"})]


class Problem(msgspec.Struct):
    error: str


class Label(msgspec.Struct):
    """An operator's confirmation or correction."""

    kind: EventKind
    place: str | None
    note: str
    operator: Annotated[str, Meta(description="Empty where no login was needed.")]
    time: Time
    category: str
    distance_m: Annotated[float | None, Meta(description="From the source, as a crew found it.")]


class _EventHeader(msgspec.Struct):
    id: int
    feeder: str
    revision: Annotated[int, Meta(description="Rises each time it is located again.")]
    place: Annotated[str | None, Meta(description="Its short name; the label's, if it has one.")]
    peak_a: Annotated[float, Meta(description="The largest current that it added at any sensor.")]
    earlier_here: Annotated[int, Meta(description="Earlier events like it there, up to 100.")]
    label: Label | None


# Made from the locator's answer, so that it cannot drift from what `wavegate locate` prints.
Event = msgspec.defstruct(
    "Event",
    [(f.name, f.type) for f in msgspec.structs.fields(LocatedEvent) if f.name != "detail"],
    bases=(_EventHeader,),
    namespace={"__doc__": "From `onset` on, the locator's own answer, which no label changes."},
)


class Events(msgspec.Struct):
    events: list[Event]  # type: ignore[valid-type]
    next: Annotated[str | None, Meta(description="Pass it as `before` for the next page.")]


class Waveform(msgspec.Struct):
    sensor: str
    state: WaveformState
    received_bytes: int
    total_bytes: int | None


class Waveforms(msgspec.Struct):
    waveforms: list[Waveform]


class Suspect(msgspec.Struct):
    feeder: str
    place: str
    places: Annotated[dict[str, int], Meta(description="Faults there and at its neighbours.")]
    phases: str
    faults: int
    first: Time
    last: Time
    trend: Trend
    score: float


class Suspects(msgspec.Struct):
    suspects: list[Suspect]
    total: int
    since: Time


class VoltageEvent(msgspec.Struct):
    feeder: str
    sensor: str
    onset: Time
    kind: findings.VoltageEventKind
    duration_s: float | None
    magnitude_pu: float
    phases: str
    type: findings.SagType | None
    phase_jump_deg: float | None
    cause: findings.Cause | None
    itic: findings.IticRegion


class VoltageEvents(msgspec.Struct):
    voltage_events: list[VoltageEvent]


class Component(msgspec.Struct):
    """A sub- or super-synchronous `oscillation`, or a growing `mode` of the phasors."""

    kind: Literal["oscillation", "mode"]
    signal: findings.ModeSignal
    frequency_hz: float
    amplitude: Annotated[float, Meta(description="An oscillation's in pu; a mode's in W, V or A.")]
    growth_per_s: float


class Alarm(msgspec.Struct):
    feeder: str
    sensor: str
    onset: Time
    cleared: Time | None
    components: list[Component]
    state: AlarmState


class Alarms(msgspec.Struct):
    alarms: list[Alarm]
    open_conductors: Annotated[
        list[Event],  # type: ignore[valid-type]
        Meta(description="Each is an active alarm until it is labelled; 100 at most."),
    ]


class Steady(msgspec.Struct):
    """The means of one interval. RMS values are by phase."""

    start: Time
    interval_s: float
    frequency_hz: float | None
    voltage_v: dict[str, float]
    current_a: dict[str, float]
    active_power_w: float | None
    reactive_power_var: float | None
    voltage_thd_percent: dict[str, float | None]
    voltage_unbalance_percent: float | None


class Trends(msgspec.Struct):
    intervals: list[Steady]


class Rollout(msgspec.Struct):
    """Where a gateway stands with remote updates."""

    state: Literal["current", "pending", "trial", "rolled_back", "blocked"]
    release: Annotated[str, Meta(description="The one that runs.")]
    offered: str
    canary: bool
    reason: Annotated[str | None, Meta(description="Why it is rolled back or blocked.")]
    checked: Time | None


class Health(msgspec.Struct):
    """From the gateway's latest heartbeat."""

    measuring: bool
    clock: ClockState
    clock_uncertainty_ns: int
    backlog: int
    gaps: int
    uptime_s: float
    disk_free_bytes: int
    temperature_c: float | None
    versions: dict[str, str]
    counts: dict[str, int]
    problems: tuple[str, ...]
    rollout: Annotated[Rollout | None, Meta(description="Null without remote updates.")]


class Gateway(msgspec.Struct):
    feeder: str
    sensor: str
    link: fleet.Link
    seen: Time | None
    health: Health | None


class Gateways(msgspec.Struct):
    gateways: list[Gateway]


class Feeders(msgspec.Struct):
    feeders: list[str]
