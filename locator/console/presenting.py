"""Converts stored records to the API's resources."""

import msgspec
from msgspec.structs import asdict

from locator.console import alarms, fleet
from locator.console.resources import (
    Alarm,
    Component,
    Event,
    Gateway,
    Health,
    Label,
    Rollout,
    Steady,
    Suspect,
    VoltageEvent,
)
from locator.console.suspects import Cluster
from locator.location.description import public_fields
from locator.storage.events import StoredEvent
from locator.storage.findings import StoredFinding
from waveform.protocol import findings, health
from waveform.timebase import to_iso


def event_of(event: StoredEvent, earlier: int) -> msgspec.Struct:
    label = None
    if event.labelled_ns is not None:
        by_whom = event.note or "", event.labelled_by or "", to_iso(event.labelled_ns)
        label = Label(event.kind, event.place, *by_whom, event.category, event.confirmed_m)
    header = event.id, event.feeder, event.revision, event.place, round(event.peak_a, 1)
    return Event(*header, earlier, label, **public_fields(event.answer))


def suspect_of(cluster: Cluster) -> Suspect:
    places, onsets_ns = dict(cluster.places.most_common()), cluster.onsets_ns
    return Suspect(
        *(cluster.feeder, next(iter(places)), places, cluster.phases, len(onsets_ns)),
        *(to_iso(onsets_ns[0]), to_iso(onsets_ns[-1]), cluster.trend, round(cluster.score, 2)),
    )


def voltage_event_of(stored: StoredFinding) -> VoltageEvent:
    fields = asdict(stored.as_known)
    shared = {name: fields[name] for name in VoltageEvent.__struct_fields__ if name in fields}
    return VoltageEvent(*stored.gateway, to_iso(stored.finding.time_ns), **shared)


def alarm_of(alarm: alarms.OscillationAlarm) -> Alarm:
    components = [
        Component("mode", part.signal, part.frequency_hz, part.amplitude, part.growth_per_s)
        if isinstance(part, findings.ModeFinding)
        else Component(
            "oscillation", part.quantity, part.frequency_hz, part.amplitude_pu, part.growth_per_s
        )
        for part in alarm.parts
    ]
    return Alarm(
        *alarm.gateway, to_iso(alarm.time_ns), _time(alarm.cleared_ns), components, alarm.state
    )


def steady_of(summary: findings.SteadySummary) -> Steady:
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


def gateway_of(gateway: fleet.GatewayStatus) -> Gateway:
    latest = None
    if beat := gateway.heartbeat:
        fields = asdict(beat)
        fields |= {"clock": beat.clock.state, "clock_uncertainty_ns": beat.clock.uncertainty_ns}
        fields["rollout"] = beat.rollout and _rollout_of(beat.rollout)
        latest = Health(**{name: fields[name] for name in Health.__struct_fields__})
    return Gateway(*gateway.id, gateway.link, _time(gateway.seen_ns), latest)


def _rollout_of(rollout: health.Rollout) -> Rollout:
    return Rollout(
        *(rollout.state, rollout.release, rollout.offered, rollout.canary),
        *(rollout.reason, _time(rollout.checked_ns)),
    )


def _time(instant_ns: int | None) -> str | None:
    return None if instant_ns is None else to_iso(instant_ns)


def _mean(spread: findings.Spread | None) -> float | None:
    return spread.mean if spread else None
