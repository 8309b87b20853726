"""The sweep, from reports to an answer."""

import dataclasses
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from msgspec.structs import replace

from locator.feeder.model import Feeder
from locator.feeder.tree import Tree
from locator.location import clocks, places
from locator.location.answer import Detail, EventSize, LocatedEvent
from locator.location.circuit import Circuit
from locator.location.grid import PlaceGrid
from locator.location.load_flow import LoadFlow
from locator.location.observation import Channels, Observation, channels_of
from locator.location.sensors import by_one_sensor, usable_observations, with_sensor_parts
from locator.location.size import Draw, phases_of, size_of
from locator.location.stretches import with_places_of_candidates
from locator.location.sweep.modes import LAPLACE, common_modes
from locator.location.sweep.pairs import (
    Sweep,
    backward_phases,
    crosses_delta,
    head_and_ends,
    is_past,
    is_upstream,
    sweep,
)
from locator.location.sweep.sweeps import BEFORE, LoadModel, Shunts
from locator.location.zone import Zone
from waveform.arrays import Complexes, Floats
from waveform.report import Report

_BAD_MISMATCH = 0.3  # of the voltage change; lower would warn of ordinary errors in line data
_LEAST_INDEX = 1e-12  # lets the index be drawn on a logarithmic scale
_BEHIND_DELTA = "Behind a delta winding the sweep cannot find the phases or the size; the fit can."
_BAD_FIT = (
    "The two sweeps do not meet, so the place is doubtful. "
    "Check the feeder file, and each sensor's wiring and ratio."
)
_ZONES_KEPT = 3  # one for each set of reporting sensors
_CONVINCING = 2.0  # how many times closer the sweeps must meet with a current turned round
_NO_PAIR = (
    "The sweep cannot place the event: that takes a sensor of voltage and current, "
    "and another downstream of it."
)
_NOT_SWEPT = "The sweep starts at sensor {}, so it makes no use of {}."
_NOT_AT_RINGING = (
    "The sensors' ringing does not fit the feeder's file, so the sweep used the fundamental."
)


class ModalSweep:
    def __init__(self, feeder: Feeder, loads: LoadModel = "impedance") -> None:
        self._feeder, self._loads, self._tree = feeder, loads, Tree(feeder)
        self._grid = PlaceGrid(feeder, self._tree)
        self._zone_of = lru_cache(_ZONES_KEPT)(self._zone_and_flow)

    def locate(
        self, reports: Mapping[str, Report], answer: LocatedEvent, *_: object
    ) -> LocatedEvent:
        usable = usable_observations(self._feeder, self._tree, reports)
        swept, usable = self._in_phase(usable)
        if not swept:
            if len(usable) == 1:
                answer = by_one_sensor(answer, self._tree, usable[0])
            return with_sensor_parts(places.with_notes(answer, _NO_PAIR), reports, usable)
        answer, swept = self._place(answer, swept)
        answer = with_places_of_candidates(answer, self._grid)
        ids = [seen.sensor.id for seen in swept]
        if unused := [seen for seen in usable if seen.sensor.id not in ids]:
            names = ", ".join(seen.sensor.id for seen in unused)
            answer = places.with_notes(answer, _NOT_SWEPT.format(ids[0], names))
        return with_sensor_parts(answer, reports, [*swept, *unused])

    def _zone_and_flow(self, channels: Channels) -> tuple[Zone, LoadFlow]:
        zone = Zone(self._tree, [sensor for sensor, _ in channels])
        return zone, LoadFlow(self._feeder, zone, channels)

    def _in_phase(self, usable: list[Observation]) -> tuple[list[Observation], list[Observation]]:
        """The head and its ends, and all that are usable, without any that is wired wrongly."""
        if swept := head_and_ends(usable, self._tree):
            flow = self._zone_of(channels_of(swept))[1].solve(swept)
            if wrong := [seen.sensor.id for seen in clocks.miswired(swept, flow)]:
                return self._in_phase([seen for seen in usable if seen.sensor.id not in wrong])
        return swept, usable

    def _place(
        self, answer: LocatedEvent, observations: list[Observation]
    ) -> tuple[LocatedEvent, list[Observation]]:
        zone, load_flow = self._zone_of(channels_of(observations))
        flow = load_flow.solve(observations)
        observations = clocks.align(observations, flow)
        modes = common_modes(observations, self._feeder.frequency_hz)
        circuit = Circuit(self._feeder, self._tree, zone.buses, modes.s)
        shunts = Shunts(circuit, modes.parallel_shares, self._loads)

        def sweep_with(gains: Floats) -> Sweep:
            scaled = dataclasses.replace(modes, phasors=modes.phasors * gains[:, None])
            return sweep(self._tree, circuit, shunts, observations, scaled)

        from_efield = np.array([[seen.report.voltage_from_efield] for seen in observations])
        gains = np.where(from_efield, flow.gains, 1.0)
        best = sweep_with(gains)
        for number, seen in enumerate(observations):
            if phases := backward_phases(best.meters[number]):
                turned = gains.copy()
                turned[number, [3 + "abc".index(phase) for phase in phases]] = -1
                trial = sweep_with(turned)
                if _CONVINCING * trial.discrepancy.mismatch < best.discrepancy.mismatch:
                    best, gains = trial, turned
                    observations[number] = seen.with_currents_reversed(phases)

        if modes.rings and not best.at_ringing:
            answer = places.with_notes(answer, _NOT_AT_RINGING)
        return _with_place(answer, self._feeder, zone, best), observations


def _with_place(answer: LocatedEvent, feeder: Feeder, zone: Zone, found: Sweep) -> LocatedEvent:
    if is_upstream(found.meters, found.circuit.s):
        return places.upstream(answer, zone)
    for meter in found.meters[1:]:
        fed = None if meter.fed_bus is None else zone.buses[meter.fed_bus]
        if fed in zone.ends and is_past(meter, found.meters, found.circuit.s):
            answer = _with_draw(answer, found, meter.bus, meter.voltage, meter.current)
            has_load = any(load.bus == fed for load in feeder.loads)
            answer = places.past_sensor(answer, zone, fed, has_load)
            if answer.beyond:  # the rest would count in an unknown length of line
                return replace(answer, size=EventSize(peak_current_a=answer.size.peak_current_a))
            return answer

    index, sweeps = found.discrepancy, found.discrepancy.best_pair.sweeps
    step = sweeps.path.index(index.best)
    if crosses_delta(found.circuit, sweeps.path[: step + 1]):
        answer = places.with_notes(replace(answer, phases=""), _BEHIND_DELTA)
    else:
        answer = _with_draw(answer, found, index.best, sweeps.backward[step], sweeps.drawn[step])
    answer = _at_least_index(answer, feeder, zone, found)
    return places.with_notes(answer, _BAD_FIT) if index.mismatch > _BAD_MISMATCH else answer


def _with_draw(
    answer: LocatedEvent, found: Sweep, bus: int, voltage: Complexes, drawn: Complexes
) -> LocatedEvent:
    """Add the phases and the size. The peak is the head's, scaled up to all of the current."""
    currents = [found.meters[0].current[LAPLACE], drawn[LAPLACE]]
    at_head, at_event = np.linalg.norm(currents, axis=1).max(axis=1)
    draw = Draw(
        s=found.circuit.s[LAPLACE],
        current=drawn[LAPLACE],
        voltage_change=voltage[LAPLACE],
        steady_voltage=voltage[BEFORE],
        frequency_hz=found.head.report.frequency_hz,
        phase_volts=float(found.circuit.phase_volts[bus]),
        peak_current_a=float(found.head.peaks[3:].max() * at_event / (at_head or np.inf)),
    )
    phases = phases_of(draw.current) or answer.phases
    return replace(answer, phases=phases, size=size_of(draw, answer.kind))


def _at_least_index(answer: LocatedEvent, feeder: Feeder, zone: Zone, found: Sweep) -> LocatedEvent:
    index, names = found.discrepancy, zone.buses
    blind = {
        junction: [bus for bus in buses if set(answer.phases) <= set(zone.tree.phases[bus])]
        for junction, buses in zone.blind_laterals().items()
    }
    # Nothing tells a bus from the laterals without a sensor that hang from it, so they share.
    probabilities: dict[str, float] = {}
    for number, chance in zip(index.possible, index.probabilities(feeder.accuracy), strict=True):
        alike = [names[number], *blind.get(names[number], [])]
        probabilities |= dict.fromkeys(alike, chance / len(alike))
    values = (float(f"{max(value, _LEAST_INDEX):.3g}") for value in index.index)
    by_bus = dict(zip(names, values, strict=True))
    answer = replace(
        answer,
        bus=names[index.best],
        candidates=places.shortlist(probabilities),
        detail=Detail({bus: by_bus.get(bus, by_bus[zone.root]) for bus in zone.tree.buses}),
    )
    fed_bus, fraction = index.place()
    answer = places.on_branch(answer, zone.tree, names[fed_bus], fraction)
    return places.on_blind_lateral(answer, names[index.best], blind.get(names[index.best], []))
