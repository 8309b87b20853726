"""The API's replies. The OpenAPI description is made from these types."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta
from msgspec.structs import asdict

from locator.console import alarms, fleet
from locator.console.suspects import Cluster, Trend
from locator.describing import public_fields
from locator.location.answer import LocatedEvent
from locator.storage.events import StoredEvent
from locator.storage.findings import StoredFinding
from locator.storage.waveforms import WaveformState
from waveform import health, quality
from waveform.events import EventKind
from waveform.timebase import ClockState, to_iso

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


class _Filing(msgspec.Struct):
    id: int
    feeder: str
    revision: Annotated[int, Meta(description="Rises each time it is located again.")]
    place: Annotated[str | None, Meta(description="Its short name; the label's, if it has one.")]
    peak_a: Annotated[float, Meta(description="The largest current that it added at any sensor.")]
    earlier_here: Annotated[int, Meta(description="Earlier events of its kind there, up to 100.")]
    label: Label | None


# Made from the locator's answer, so that it cannot drift from what `wavegate locate` prints.
Event = msgspec.defstruct(
    "Event",
    [(f.name, f.type) for f in msgspec.structs.fields(LocatedEvent) if f.name != "detail"],
    bases=(_Filing,),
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
    kind: quality.VoltageEventKind
    duration_s: float | None
    magnitude_pu: float
    phases: str
    type: quality.SagType | None
    phase_jump_deg: float | None
    cause: quality.Cause | None
    itic: quality.IticRegion


class VoltageEvents(msgspec.Struct):
    voltage_events: list[VoltageEvent]


class Component(msgspec.Struct):
    """A sub- or super-synchronous `oscillation`, or a growing `mode` of the phasors."""

    kind: Literal["oscillation", "mode"]
    signal: quality.ModeSignal
    frequency_hz: float
    amplitude: Annotated[float, Meta(description="An oscillation's in pu; a mode's in W, V or A.")]
    growth_per_s: float


class Alarm(msgspec.Struct):
    feeder: str
    sensor: str
    onset: Time
    cleared: Time | None
    components: list[Component]


class Alarms(msgspec.Struct):
    alarms: list[Alarm]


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


def event_of(event: StoredEvent, earlier: int) -> msgspec.Struct:
    label = None
    if event.labelled_ns is not None:
        by_whom = event.note or "", event.labelled_by or "", to_iso(event.labelled_ns)
        label = Label(event.kind, event.place, *by_whom)
    filing = event.id, event.feeder, event.revision, event.place, round(event.peak_a, 1)
    return Event(*filing, earlier, label, **public_fields(event.answer))


def suspect_of(cluster: Cluster) -> Suspect:
    places, onsets_ns = dict(cluster.places.most_common()), cluster.onsets_ns
    return Suspect(
        *(cluster.feeder, next(iter(places)), places, cluster.phases, len(onsets_ns)),
        *(to_iso(onsets_ns[0]), to_iso(onsets_ns[-1]), cluster.trend, round(cluster.score, 2)),
    )


def voltage_event_of(stored: StoredFinding) -> VoltageEvent:
    fields = asdict(stored.finding)
    shared = {name: fields[name] for name in VoltageEvent.__struct_fields__ if name in fields}
    return VoltageEvent(*stored.gateway, to_iso(stored.finding.time_ns), **shared)


def alarm_of(alarm: alarms.Alarm) -> Alarm:
    components = [
        Component("mode", part.signal, part.frequency_hz, part.amplitude, part.growth_per_s)
        if isinstance(part, quality.ModeFinding)
        else Component(
            "oscillation", part.quantity, part.frequency_hz, part.amplitude_pu, part.growth_per_s
        )
        for part in alarm.parts
    ]
    return Alarm(*alarm.gateway, to_iso(alarm.time_ns), _time(alarm.cleared_ns), components)


def steady_of(summary: quality.SteadySummary) -> Steady:
    voltages = summary.voltage.channels if summary.voltage else ()
    currents = summary.current.channels if summary.current else ()
    return Steady(
        start=to_iso(summary.time_ns),
        interval_s=summary.interval_s,
        frequency_hz=_mean(summary.frequency_hz),
        voltage_v={channel.phase: channel.rms.mean for channel in voltages},
        current_a={channel.phase: channel.rms.mean for channel in currents},
        active_power_w=_mean(summary.active_power_w),
        reactive_power_var=_mean(summary.reactive_power_var),
        voltage_thd_percent={channel.phase: channel.thd_percent for channel in voltages},
        voltage_unbalance_percent=summary.voltage.unbalance_percent if summary.voltage else None,
    )


def gateway_of(gateway: fleet.Gateway) -> Gateway:
    latest = None
    if beat := gateway.heartbeat:
        clock = {"clock": beat.clock.state, "clock_uncertainty_ns": beat.clock.uncertainty_ns}
        fields = asdict(beat) | clock | {"rollout": beat.rollout and _rollout_of(beat.rollout)}
        latest = Health(**{name: fields[name] for name in Health.__struct_fields__})
    return Gateway(*gateway.id, gateway.link, _time(gateway.seen_ns), latest)


def _rollout_of(rollout: health.Rollout) -> Rollout:
    return Rollout(
        *(rollout.state, rollout.release, rollout.offered, rollout.canary),
        *(rollout.reason, _time(rollout.checked_ns)),
    )


def _time(instant_ns: int | None) -> str | None:
    return None if instant_ns is None else to_iso(instant_ns)


def _mean(spread: quality.Spread | None) -> float | None:
    return spread.mean if spread else None
