"""The sweep, from reports to an answer."""

import dataclasses
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from locator.feeder.model import Feeder
from locator.feeder.tree import Tree
from locator.location import clocks, places
from locator.location.answer import LocatedEvent
from locator.location.circuit import Circuit
from locator.location.observation import Channels, Observation, channels_of
from locator.location.sensors import by_one_sensor, usable_observations, with_sensor_parts
from locator.location.steady import LoadFlow
from locator.location.sweep.answering import with_place
from locator.location.sweep.edges import backward_phases
from locator.location.sweep.loads import LoadModel, Shunts
from locator.location.sweep.modes import common_modes
from locator.location.sweep.pairs import Sweep, head_and_ends, sweep
from locator.location.zone import Zone
from waveform.arrays import Floats
from waveform.report import Report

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
        self._zone_of = lru_cache(_ZONES_KEPT)(self._zone_and_flow)

    def locate(self, reports: Mapping[str, Report], answer: LocatedEvent) -> LocatedEvent:
        usable = usable_observations(self._feeder, self._tree, reports)
        swept, usable = self._in_phase(usable)
        if not swept:
            if len(usable) == 1:
                answer = by_one_sensor(answer, self._tree, usable[0])
            return with_sensor_parts(places.with_notes(answer, _NO_PAIR), reports, usable)
        answer, swept = self._place(answer, swept)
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
        return with_place(answer, self._feeder, zone, best), observations
