"""Fault location in metres, on feeders with each of the troubles that the field brings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bench.records import ONSET_NS
from bench.studies.table import StudyTable
from bench.studies.trials.stretches import PlaceScore, score_place
from bench.studies.trials.troubles import (
    FeederScenario,
    Observed,
    Trouble,
    draw_event,
    draw_scenario,
    observe,
)
from locator.location.engine import EventLocator
from waveform.timebase import to_ns

# These troubles are met by learning, so the locator first sees so many other faults.
_EARLIER_FAULTS: dict[Trouble, int] = {
    "clipped current": 1,
    "saturated CT": 1,
    "ratio and phase errors": 4,
}
_DAY_NS = to_ns(86_400)
_COLUMNS = (
    "trouble",
    "trials",
    "median m",
    "90th m",
    "distance alone, median m",
    "patrol, median m",
    "truth inside %",
    "sure and wrong %",
)
_NOTE = (
    "Each trial draws a feeder of 11 to 25 kV with one to four sensors, lines 5 % and loads 30 % "
    "off its file, and goes from the sensors' samples to the answer. The error is along the lines "
    "from the first place, so a wrong branch counts in full. The patrol is the length of all the "
    "places, which claim to hold the truth 95 times in 100."
)


def located_with_troubles(rng: np.random.Generator, troubles: Sequence[Trouble]) -> StudyTable:
    scores: dict[str, list[PlaceScore]] = {}
    for trouble in troubles:
        scenario = draw_scenario(rng, trouble)
        events = observe_in_turn(rng, scenario, trouble)
        scores.setdefault(trouble, []).append(score_last(scenario, events))
    scores["all"] = [score for group in scores.values() for score in group]
    rows = [score_row(trouble, group) for trouble, group in scores.items()]
    return StudyTable("Faults on feeders as they are", _COLUMNS, rows, _NOTE)


def observe_in_turn(
    rng: np.random.Generator, scenario: FeederScenario, trouble: Trouble
) -> list[Observed]:
    """The scenario's own event comes last. No sensor clips or saturates before it."""
    unspoilt = replace(scenario, clips_at=None, saturates_at=None)
    earlier = [
        observe(
            replace(unspoilt, event=draw_event(rng, scenario.feeder, "none")),
            rng,
            ONSET_NS - days * _DAY_NS,
        )
        for days in range(_EARLIER_FAULTS.get(trouble, 0), 0, -1)
    ]
    return [*earlier, observe(scenario, rng)]


def score_last(scenario: FeederScenario, events: Sequence[Observed]) -> PlaceScore:
    locator, (*earlier, last) = EventLocator(scenario.feeder), events
    for event in earlier:
        if event.reports:
            locator.learn(*event)
    answer = locator.locate(*last) if last.reports else None
    return score_place(scenario.feeder, scenario.event, answer)


def score_row(trouble: str, scores: Sequence[PlaceScore]) -> tuple[str | float | None, ...]:
    errors_m, distances_m, held, patrols_m, sure_and_wrong = zip(*scores, strict=True)
    metres = [
        np.percentile(values, percent, method="inverted_cdf")
        for values, percent in ((errors_m, 50), (errors_m, 90), (distances_m, 50), (patrols_m, 50))
    ]
    shares = 100 * np.mean([held, sure_and_wrong], axis=1)
    placed = (round(value) if np.isfinite(value) else None for value in metres)
    return trouble, len(scores), *placed, *shares.round(1).tolist()
