"""The default method, from reports to an answer."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from locator.feeder.model import Feeder
from locator.location import places
from locator.location.answer import Confirmation, Detail, LocatedEvent
from locator.location.blown_fuse import fuse_likelihood
from locator.location.broken_conductor import break_probabilities, lost_phases
from locator.location.circuits import FeederCircuits
from locator.location.event_path import nearest_to_event, passed_by_event
from locator.location.fault_law.laws import law_of
from locator.location.fit import findings
from locator.location.learning.confirmations import Miss, corrected, misses_of
from locator.location.learning.history import History, LearntEvent, Strike, key_of
from locator.location.learning.repeats import pooled, strike_of
from locator.location.learning.sensor_errors import measure_errors
from locator.location.observation import Observation
from locator.location.posterior import Posterior, Weighed
from locator.location.sensor_checks import with_distortion_mended, without_silent
from locator.location.sensors import (
    by_one_sensor,
    live_observations,
    with_sensor_parts,
)
from locator.location.size import phases_of
from locator.location.source import measure_source
from locator.location.stretches import with_places
from locator.location.zone import Zone
from waveform.arrays import Floats
from waveform.report import Report
from waveform.timebase import from_iso, to_iso
from waveform.transients.excerpt import Excerpt
from waveform.transients.laplace import laplace_grid

_WORKING_BYTES = 16 * 2**20

_TOO_FEW = (
    "The event cannot be placed: that takes two sensors that agree with each other, "
    "or one that the event's current passed."
)
_MAYBE_UPSTREAM = "No current is measured on the source side, so the event may lie upstream."
_BY_LAW = "No sensor stands beyond the event, so its distance is from sensor {}'s waveforms alone."
_BROKEN = "The conductor is broken on the way to bus {}, where its voltage is lost."
_CORRECTED = "The place was moved {:.0f} m {} the source, by what crews found near it."


class _Located(NamedTuple):
    """An event by its own evidence, before repeats and confirmations have their say."""

    answer: LocatedEvent  # without its places
    probabilities: Floats | None  # of each point; None for an event that is not on the feeder
    posterior: Posterior | None = None


class WeightedFit:
    def __init__(self, feeder: Feeder, learnt: bytes | None = None) -> None:
        self._feeder, self._circuits = feeder, FeederCircuits(feeder)
        self._grid = self._circuits.grid
        self._history = History.decode(learnt, feeder.name)
        self._misses: list[Miss] = []
        self._last: tuple[object, _Located] | None = None
        _keep_working_memory()

    def locate(
        self,
        reports: Mapping[str, Report],
        answer: LocatedEvent,
        excerpts: Mapping[str, Excerpt] | None = None,
    ) -> LocatedEvent:
        onset_ns, grid = from_iso(answer.onset), self._grid
        history = self._history.without(onset_ns)
        # The service learns from each event just before it locates it.
        last, self._last = self._last, None
        if last and last[0] == (reports, answer, excerpts or {}):
            located = last[1]
        else:
            located = self._located(reports, answer, excerpts or {}, history)
        answer, probabilities, _ = located
        if probabilities is None:
            return answer
        if strike := self._strike(located):
            probabilities, repeats = pooled(
                grid, probabilities, strike, history.strikes_near(onset_ns)
            )
            answer = replace(answer, repeats=repeats)
        if answer.kind.endswith("fault") and located.posterior:
            probabilities, shift_m = corrected(grid, probabilities, self._misses)
            answer = _with_correction(answer, shift_m)
        return with_places(answer, grid, probabilities)

    def learn(
        self,
        reports: Mapping[str, Report],
        answer: LocatedEvent,
        excerpts: Mapping[str, Excerpt] | None = None,
    ) -> None:
        onset_ns = from_iso(answer.onset)
        located = self._located(reports, answer, excerpts or {}, self._history.without(onset_ns))
        self._last = (dict(reports), answer, dict(excerpts or {})), located
        event = LearntEvent(onset_ns, strike=self._strike(located))
        if posterior := located.posterior:
            grid, solution = laplace_grid(self._feeder.frequency_hz), posterior.solution
            event.sources.update(
                (key_of(seen.sensor), source)
                for seen in passed_by_event(posterior.observations, self._grid.tree)
                if len(seen.slots) == 6 and not seen.source
                if (source := measure_source(seen.laplace.T, grid))
            )
            if solution and not solution.fits_badly:
                event.errors.update(measure_errors(solution))
        self._history = self._history.adding(event)

    def learnt(self) -> bytes:
        return self._history.encode()

    def confirm(self, confirmations: Sequence[Confirmation]) -> None:
        self._misses = misses_of(self._grid, confirmations)

    def _strike(self, located: _Located) -> Strike | None:
        if located.answer.kind != "incipient_fault" or located.probabilities is None:
            return None
        return strike_of(self._grid, located.probabilities, located.answer.phases)

    def _located(
        self,
        reports: Mapping[str, Report],
        answer: LocatedEvent,
        excerpts: Mapping[str, Excerpt],
        history: History,
    ) -> _Located:
        tree = self._grid.tree
        live = live_observations(self._feeder, tree, reports)
        if answer.category == "open_conductor" and (broken := self._broken(answer, live)):
            return broken._replace(answer=with_sensor_parts(broken.answer, reports, live))
        heard = without_silent(live, tree)
        sound = [one for seen in heard if (one := self._put_right(seen, history)).slots]
        fitted, spare = nearest_to_event(sound, tree)
        silent = [seen.sensor for seen in live if not any(seen is other for other in heard)]
        posterior = Posterior(self._circuits, fitted, silent)
        answer, probabilities = self._weighed(answer, posterior, excerpts)
        answer = replace(answer, feeder_state=posterior.feeder_state)
        used = [*posterior.observations, *spare]
        answer = with_sensor_parts(answer, reports, used, posterior.fed_elsewhere)
        if solution := posterior.solution:
            answer = places.with_notes(answer, *findings.warnings_of(solution))
            if any(part.clock_error_us for part in answer.sensors):
                answer = replace(answer, onset=to_iso(solution.readings.origin_ns))
        return _Located(answer, probabilities, posterior)

    def _put_right(self, seen: Observation, history: History) -> Observation:
        nominal_hz = self._feeder.frequency_hz
        if (errors := history.errors_of(seen.sensor)) is not None:
            seen = seen.without_errors(errors, nominal_hz)
        if not seen.distorted_slots:
            return seen
        return with_distortion_mended(seen, history.source_behind(seen.sensor), nominal_hz)

    def _broken(self, answer: LocatedEvent, observations: list[Observation]) -> _Located | None:
        """None unless a sensor lost its voltage; the fit then finds the load that was lost."""
        lost, tree = lost_phases(observations), self._grid.tree
        bus = next((bus for bus, phases in lost.items() if phases), None)
        if bus is None:
            return None
        answer = replace(answer, phases=lost[bus])
        if bus == tree.source:
            return _Located(places.upstream(answer, Zone(tree, [observations[0].sensor])), None)
        probabilities = break_probabilities(self._grid, lost, answer.phases)
        return _Located(places.with_notes(answer, _BROKEN.format(bus)), probabilities)

    def _weighed(
        self, answer: LocatedEvent, posterior: Posterior, excerpts: Mapping[str, Excerpt]
    ) -> tuple[LocatedEvent, Floats | None]:
        solution, observations = posterior.solution, posterior.observations
        if solution and solution.entrance == solution.model.zone.root:
            return places.upstream(answer, solution.model.zone), None
        if solution:
            answer = replace(answer, phases=findings.phases_found(solution, answer.phases))
        else:
            side = answer
            if len(observations) == 1:
                side = by_one_sensor(answer, self._grid.tree, observations[0])
            if not side.beyond:
                return side if side.upstream_of else places.with_notes(side, _TOO_FEW), None
            phases = phases_of(observations[0].laplace[3:].T) or answer.phases
            answer = replace(answer, phases=phases, beyond=side.beyond)
        prior = self._grid.prior(switching=answer.kind.endswith("switching"), phases=answer.phases)
        if passed := passed_by_event(observations, self._grid.tree):
            prior = prior * fuse_likelihood(self._feeder, self._grid, answer, passed[-1])
        weighed = posterior.weigh(prior, law_of(answer), excerpts)
        answer = self._with_limits(answer, posterior, weighed)
        if solution := posterior.solution:
            answer = replace(answer, size=findings.size_found(solution, answer))
            if solution.entrance is None:
                answer = replace(answer, detail=findings.detail_of(solution, self._circuits))
        return answer, weighed.probabilities

    def _with_limits(
        self, answer: LocatedEvent, posterior: Posterior, weighed: Weighed
    ) -> LocatedEvent:
        """Say what the sensors could not see of the event's place."""
        solution, sensor = posterior.solution, weighed.law_sensor
        blind: list[str] = []
        if solution and solution.entrance:
            zone, bus = solution.model.zone, solution.entrance
            at_sensor = zone.ends[bus].bus == bus and not self._grid.tree.children[bus]
            if at_sensor and any(load.bus == bus for load in self._feeder.loads):
                return places.with_notes(answer, places.AT_OR_BEHIND.format(bus))
            answer = replace(answer, beyond=zone.ends[bus].id)
        elif solution:
            model = solution.model
            bus = model.bus_at(solution.place.segment, round(solution.place.fraction))
            if bus == model.zone.root and not model.sees_inflow:
                return places.with_notes(answer, _MAYBE_UPSTREAM)
            laterals = model.zone.blind_laterals().get(bus, [])
            likely = {
                c.bus for c in places.shortlist(self._grid.likely_buses(weighed.probabilities))
            }
            blind = [lateral for lateral in laterals if lateral in likely]
            if blind and not sensor:
                return places.on_blind_lateral(answer, bus, blind)
        if sensor and (answer.beyond or blind):
            return places.with_notes(answer, _BY_LAW.format(sensor.id))
        return places.with_notes(answer, *[places.PAST.format(answer.beyond)] * bool(answer.beyond))


def _with_correction(answer: LocatedEvent, shift_m: float) -> LocatedEvent:
    if not shift_m:
        return answer
    detail = replace(answer.detail or Detail({}), corrected_by_m=shift_m)
    note = _CORRECTED.format(abs(shift_m), "away from" if shift_m > 0 else "towards")
    return places.with_notes(replace(answer, detail=detail), note)


@cache
def _keep_working_memory() -> None:
    """Save a sixth of an event's time, which went on asking the kernel for the same pages again.

    glibc keeps twice as much free memory as the largest block that it has been given back.
    """
    np.empty(_WORKING_BYTES, np.uint8)
