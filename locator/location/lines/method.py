"""From a line's reports to its answer: the fault's phasors, weighed with the wide-band fit."""

from collections.abc import Iterator, Mapping
from typing import Final

import numpy as np
from msgspec.structs import replace

from locator.feeder.model import Sensor
from locator.location import places
from locator.location.answer import Detail, EventSize, LocatedEvent, Place, SensorPart
from locator.location.lines.ends import (
    LineEnd,
    facing_the_fault,
    line_ends,
    side_outside,
    with_phases_matched,
)
from locator.location.lines.evidence import POSITIONS, Evidence, weigh
from locator.location.lines.loops import Loop, faulted_loop, is_earthed
from locator.location.lines.phasors import began_earlier
from locator.location.lines.relays import relay_distances
from locator.location.lines.route import Route
from locator.location.lines.stretch import (
    along_the_route,
    quantile,
    shortest_stretch,
    with_wide_band_fit,
)
from waveform.arrays import unpack_complexes, unpack_floats
from waveform.report import Report
from waveform.timebase import to_ns
from waveform.transients.excerpt import Excerpt
from waveform.transients.inception import is_faulted

_DIP = 0.1  # of the crest: where a sag begins (IEC 61000-4-30)
_MEDIUM_VOLTAGE_KV = 52.0  # its top, by IEC 62271
_FAINT: Final = "high_impedance_fault"
_FAINT_CONFIDENCE = 0.6  # not calibrated
_TRIPPED = ("tripped", "reclosed", "reclose_failed")
_POOR_MISFIT = 2.0  # standard deviations for each equation
_POOR_FIT = (
    "The records do not fit one fault on this line, so the stretch is wide. "
    "Check the line's data, and each recorder's channels and ratios."
)
_PAST_THE_END = "One end cannot tell a fault near the other end from one just beyond it."
_OLDER = "The fault is older than the record of sensor {}, so it began before the time given."


def excerpt_instants(route: Route, reports: Mapping[str, Report], kind: str) -> dict[str, int]:
    """Of each end, if the event may be a fault: an instant by that end's own clock."""
    if not _may_be_a_fault(route, reports, kind):
        return {}
    clearest = max(reports.values(), key=lambda report: report.triggered)

    def instant_ns(report: Report) -> int:
        if began_earlier(report, route.crest_v):  # then the onset may be that of the trip
            return report.onset_ns - to_ns(1 / route.feeder.frequency_hz)
        is_of_that_onset = not report.triggered and report.onset_ns == clearest.onset_ns
        return (clearest if is_of_that_onset else report).inception_ns

    return {name: instant_ns(r) for name, r in reports.items() if r.inception_s is not None}


def locate_on_line(
    route: Route,
    reports: Mapping[str, Report],
    excerpts: Mapping[str, Excerpt],
    answer: LocatedEvent,
    fitted: LocatedEvent,
) -> LocatedEvent:
    """Add the place to `answer`. `fitted` is the wide-band fit's, and stands if no fault lasted."""
    is_fault = _may_be_a_fault(route, reports, answer.kind)
    ends = line_ends(route, reports, excerpts) if is_fault else []
    if any(is_faulted(end.phasors.during.values, route.crest_v) for end in ends):
        answer = _as_a_fault(answer)
    elif _is_no_load(route, answer.kind) and any(map(_draws_through_earth, ends)):
        answer = replace(answer, kind=_FAINT, category=_FAINT, confidence=_FAINT_CONFIDENCE)
    is_unnamed = answer.kind == "unknown" and any(map(_draws_through_earth, ends))
    if not ends or not (answer.kind.endswith("fault") or is_unnamed):
        return fitted
    if len(ends) == 2:
        ends[1] = with_phases_matched(*ends)
    loop = faulted_loop([end.phasors for end in ends])
    answer = replace(answer, phases=loop.phases)
    side = side_outside(route, ends, loop)
    # A lone end that tripped for a fault behind it more likely has its CTs reversed.
    if side is not None and not (len(ends) == 1 and answer.outcome in _TRIPPED):
        outside = _outside(route, answer, next(end.sensor for end in ends if end.side == side))
        return _with_ends(outside, route, reports, ends, fitted)
    ends = facing_the_fault(route, ends, loop)
    evidence = weigh(route, ends, loop)
    answer = replace(answer, relay_distances=relay_distances(route, ends, loop))
    answer = _with_place(answer, route, evidence, loop, fitted)
    if len(ends) == 1 and _reaches_far_end(route, answer, ends[0]):
        answer = places.with_notes(answer, _PAST_THE_END)
    return _with_ends(answer, route, reports, ends, fitted)


def _may_be_a_fault(route: Route, reports: Mapping[str, Report], kind: str) -> bool:
    """The classifier knows feeders better than lines, so a dip counts whatever it is called."""
    if kind.endswith("fault") or kind == "unknown" or _is_no_load(route, kind):
        return True
    return any(
        unpack_floats(report.superimposed_peaks)[:3].max() > _DIP * route.crest_v
        or is_faulted(unpack_complexes(report.steady_phasors), route.crest_v)
        for report in reports.values()
    )


def _is_no_load(route: Route, kind: str) -> bool:
    """Whether it was called a load, on a line where none is connected to one phase."""
    return kind == "load_switching" and route.feeder.voltage_kv > _MEDIUM_VOLTAGE_KV


def _draws_through_earth(end: LineEnd) -> bool:
    """Unlike a pole that opens, it adds to a phase's current."""
    if not end.phasors.before:
        return False
    during, before = end.phasors.states[:, 3:]
    phase = abs(during - before).argmax()
    return is_earthed(during - before) and abs(during[phase]) > abs(before[phase]) > 0


def _as_a_fault(answer: LocatedEvent) -> LocatedEvent:
    """For phasors that show a short circuit."""
    if answer.kind.endswith("fault"):
        return answer
    return replace(
        answer, kind="permanent_fault", category="short_circuit", confidence=places.CREDIBLE
    )


def _outside(route: Route, answer: LocatedEvent, sensor: Sensor) -> LocatedEvent:
    note = f"The fault is not on this line: it is at bus {sensor.bus} or behind it."
    answer = replace(answer, candidates=places.shortlist({str(sensor.bus): 1.0}))
    if sensor.bus == route.buses[0]:
        return places.with_notes(replace(answer, upstream_of=sensor.id), note)
    return places.with_notes(replace(answer, beyond=sensor.id), note)


def _with_place(
    answer: LocatedEvent, route: Route, evidence: Evidence, loop: Loop, fitted: LocatedEvent
) -> LocatedEvent:
    electrical = with_wide_band_fit(route, evidence.probabilities, fitted)
    position, probabilities = quantile(electrical, 0.5), along_the_route(route, electrical)
    near_m, far_m = map(route.distance_m, shortest_stretch(probabilities, places.CREDIBLE))
    interval_m = None if near_m is None or far_m is None else (near_m, far_m)
    place = Place(*route.spot(position), route.distance_m(position), interval_m, places.CREDIBLE)
    nearest = abs(POSITIONS[:, None] - route.positions).argmin(axis=1)
    shares = np.bincount(nearest, probabilities, len(route.buses))
    misfits = np.interp(route.positions, POSITIONS, evidence.misfits).round(3)
    answer = replace(
        answer,
        bus=route.buses[abs(route.positions - position).argmin()],
        line=place.line,
        fraction=place.fraction,
        distance_m=place.distance_m,
        interval_m=place.interval_m,
        places=(place,),
        candidates=places.shortlist(dict(zip(route.buses, shares.tolist(), strict=True))),
        size=_size(route, evidence, loop, position),
        detail=Detail(dict(zip(route.buses, misfits.tolist(), strict=True))),
    )
    notes = evidence.note, _POOR_FIT * bool(evidence.misfits.min() > _POOR_MISFIT)
    return places.with_notes(answer, *filter(None, notes))


def _size(route: Route, evidence: Evidence, loop: Loop, position: float) -> EventSize:
    """The peak is that of the symmetrical current. A lone end only estimates the other's share."""
    node = abs(route.steps.positions - position).argmin()
    currents, states = evidence.fault_currents[node], evidence.states[:, node, 0]
    loop_v, loop_a = states[:, :3].mean(axis=0) @ loop.weights, currents @ loop.weights
    return EventSize(
        peak_current_a=float(f"{abs(currents).max():.3g}"),
        resistance_ohm=float(f"{max((loop_v / loop_a).real, 0.0):.3g}") if loop_a else None,
        earthed=None
        if len(loop.phases) == 3
        else len(loop.phases) == 1 or is_earthed(states[:, 3:].sum(axis=0)),
    )


def _reaches_far_end(route: Route, answer: LocatedEvent, end: LineEnd) -> bool:
    far_m = 0.0 if end.side else route.distance_m(1.0)
    return bool(answer.interval_m and answer.interval_m[1 - end.side] == far_m)


def _with_ends(
    answer: LocatedEvent,
    route: Route,
    reports: Mapping[str, Report],
    ends: list[LineEnd],
    fitted: LocatedEvent,
) -> LocatedEvent:
    """Record what became of each report, with a note on any that was not simply used."""
    parts = {name: SensorPart(name, "left_out") for name in reports}
    parts |= {end.sensor.id: end.part() for end in ends}
    answer = replace(answer, sensors=tuple(parts.get(part.id, part) for part in answer.sensors))
    older = [name for name, report in reports.items() if began_earlier(report, route.crest_v)]
    return places.with_notes(answer, *_remarks(answer, ends), *map(_OLDER.format, older))


def _remarks(answer: LocatedEvent, ends: list[LineEnd]) -> Iterator[str]:
    for part in answer.sensors:
        if part.use == "missing":
            yield f"No report came from {part.id}."
        elif part.use == "left_out":
            yield f"Sensor {part.id} was left out: it lacks a channel, or a cycle of the fault."
        elif part.use == "relabelled":
            yield f"Sensor {part.id} is on the wrong phases; that was allowed for."
    for end in ends:
        if phases := ", ".join(end.reversed_phases):
            name = end.sensor.id
            yield f"The current of sensor {name} is reversed on {phases}; it was turned round."
