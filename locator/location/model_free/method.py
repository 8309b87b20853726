"""From reports to a section, a distance and a pole."""

import dataclasses
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from locator.feeder.model import Feeder
from locator.location.answer import EventSize, LocatedEvent, Place
from locator.location.model_free.bracket import Bracket, bracket, drawn_between, size
from locator.location.model_free.distance import Distance, find_distance
from locator.location.model_free.learning import learn_sections
from locator.location.model_free.section import Section, between, levelled
from locator.location.model_free.sites import POINTS, SitePhasors, observe, sites_of, steady_volts
from locator.location.model_free.span import SensorSpan
from locator.location.model_free.training_events import (
    TrainingEvent,
    decode_events,
    encode_events,
    most_useful,
)
from locator.location.observation import Observation
from locator.location.places import CREDIBLE, with_notes
from locator.location.sensors import with_sensor_parts
from locator.location.size import Draw, phases_of, size_of
from waveform.arrays import Complexes
from waveform.report import Report
from waveform.transients.laplace import WINDOW_CYCLES, laplace_grid

_WHOLE_CYCLES = WINDOW_CYCLES - 1

_NO_SENSOR = "The event cannot be placed: that takes a sensor with both voltage and current."
_PAST = "The event is past sensor {}, the last on its way; no sensor can say how far."
_NOT_LEARNT = (
    "Only the section can be named, as its impedance is not learnt yet. "
    "That takes an event beyond sensor {}."
)
_BORROWED = (
    "No event beyond sensor {} has been learnt from, so the line is taken to be like the section "
    "before it. The interval allows for that."
)
_BAD_FIT = (
    "The reports do not fit one event on the line as it was learnt, so the distance is doubtful. "
    "Check each sensor's wiring and ratio."
)


class LearningLocator:
    def __init__(self, feeder: Feeder, learnt: bytes | None) -> None:
        self._feeder = feeder
        self._sensors = sorted(feeder.sensors, key=lambda sensor: sensor.distance_m or 0.0)
        # A sensor that was moved or taken down loses its training data.
        installed = {(sensor.id, sensor.distance_m) for sensor in feeder.sensors}
        self._training_events = [
            TrainingEvent(
                onset_ns, [site for site in sites if (site.id, site.distance_m) in installed]
            )
            for onset_ns, sites in (decode_events(learnt, feeder.name) if learnt else [])
        ]
        self._sections: list[Section] | None = None

    def learn(self, reports: Mapping[str, Report], *_: object) -> None:
        whole = {name: r for name, r in reports.items() if r.laplace.cycles >= _WHOLE_CYCLES}
        observations = observe(self._feeder, whole)
        if not observations:
            return
        found = bracket(sites_of(observations, self._feeder.frequency_hz))
        event = TrainingEvent(_onset_ns(observations), found.sites[: found.passed])
        others = [other for other in self._training_events if not other.is_of(event.onset_ns)]
        if event.through_currents() or len(others) < len(self._training_events):
            sections = pairwise(sensor.id for sensor in self._sensors)
            self._training_events, self._sections = most_useful([*others, event], sections), None

    def learnt(self) -> bytes:
        return encode_events(self._training_events)

    @property
    def sections(self) -> list[Section]:
        if self._sections is None:
            self._sections = learn_sections(
                self._sensors, self._training_events, self._feeder.frequency_hz
            )
        return self._sections

    def locate(
        self, reports: Mapping[str, Report], answer: LocatedEvent, *_: object
    ) -> LocatedEvent:
        observations = observe(self._feeder, reports)
        if not observations:
            return with_sensor_parts(with_notes(answer, _NO_SENSOR), reports, [])
        found = bracket(sites_of(observations, self._feeder.frequency_hz))
        if found.passed == 0:
            first = found.sites[0].id
            note = f"The event is upstream of sensor {first}; no sensor can say how far."
            answer = with_notes(replace(answer, upstream_of=first), note)
        elif found.passed == len(observations):
            last = found.sites[-1]
            answer = _with_draw(answer, last.current[:-1], last, observations[-1])
            answer = with_notes(replace(answer, beyond=last.id), _PAST.format(last.id))
        else:
            answer = self._within(answer, found, observations)
        used = [
            dataclasses.replace(seen, reversed_phases=phases)
            for seen, phases in zip(observations, found.reversed_phases, strict=True)
        ]
        return with_sensor_parts(answer, reports, used)

    def _within(
        self, answer: LocatedEvent, found: Bracket, observations: list[Observation]
    ) -> LocatedEvent:
        near, far = levelled(found.sites, self.sections)[found.passed - 1 : found.passed + 1]
        drawn = drawn_between(near, far)
        answer = _with_draw(answer, drawn, near, observations[found.passed - 1])
        answer = replace(answer, section=(near.id, far.id))
        sections = between(self.sections, near, far)
        # An event gives the impedance of the sections before it, but not of its own.
        has_history = any(not old.is_of(_onset_ns(observations)) for old in self._training_events)
        if not has_history or not all(
            section.event_count or section.borrowed for section in sections
        ):
            return with_notes(answer, _NOT_LEARNT.format(far.id))

        span = SensorSpan(near, far, sections, self._feeder.frequency_hz)
        distance = find_distance(span)
        answer = self._at(answer, distance, near, far)
        answer = replace(answer, size=self._size(answer, span, distance, drawn, observations[0]))
        notes = [_BORROWED.format(far.id)] if sections[-1].borrowed else []
        return with_notes(answer, *notes, *[_BAD_FIT] * distance.fits_badly)

    def _at(
        self, answer: LocatedEvent, distance: Distance, near: SitePhasors, far: SitePhasors
    ) -> LocatedEvent:
        best_m, low_m, high_m = distance[:3]
        if distance.fits_badly:
            low_m, high_m = near.distance_m, far.distance_m
        interval_m = round(low_m, 1), round(high_m, 1)
        place = Place(None, None, round(best_m, 1), interval_m, CREDIBLE)
        answer = replace(
            answer, distance_m=place.distance_m, interval_m=interval_m, places=(place,)
        )
        if (spacing_m := self._feeder.pole_spacing_m) is None:
            return answer
        pole, first, last = (round(metres / spacing_m) + 1 for metres in (best_m, low_m, high_m))
        return replace(answer, pole=pole, pole_interval=(first, last))

    def _size(
        self,
        answer: LocatedEvent,
        span: SensorSpan,
        at: Distance,
        drawn: Complexes,
        seen: Observation,
    ) -> EventSize:
        """From the voltage at the event, reached from the far sensor, whose current is the less."""
        frequency_hz = self._feeder.frequency_hz
        there = span.voltage_at((at.best_m - span.near.distance_m) / span.length_m)
        draw = Draw(
            s=laplace_grid(frequency_hz)[:POINTS],
            current=drawn,
            voltage_change=there.voltage[:-1],
            steady_voltage=steady_volts(there, frequency_hz),
            frequency_hz=seen.report.frequency_hz,
            phase_volts=self._feeder.voltage_kv * 1e3 / np.sqrt(3),
            peak_current_a=answer.size.peak_current_a,
        )
        return size_of(draw, answer.kind)


def _with_draw(
    answer: LocatedEvent, drawn: Complexes, site: SitePhasors, seen: Observation
) -> LocatedEvent:
    """Add the phases, and the peak that a sensor saw, scaled up to all of the event's current."""
    peak_a = seen.peaks[3:].max() * size(drawn) / (size(site.current[:-1]) or np.inf)
    peak = EventSize(peak_current_a=float(f"{peak_a:.3g}"))
    return replace(answer, phases=phases_of(drawn) or answer.phases, size=peak)


def _onset_ns(observations: list[Observation]) -> int:
    return min(seen.onset_ns for seen in observations)
