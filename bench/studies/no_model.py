"""Thesis chapter 4: location by pole, on lines of which only the sensors' distances are known."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bench.records import ONSET_NS
from bench.studies.table import StudyTable
from bench.studies.trials.pole_lines import PoleLine, random_fault, random_pole_line
from locator.location.answer import LocatedEvent
from locator.location.engine import EventLocator
from waveform.timebase import NS_PER_S

_TRAINING_COUNTS = (0, 1, 6)  # events learnt from: none, the first, and several
_FAULTS_A_LINE = 8


class _Outcome(NamedTuple):
    training_count: int
    true_m: float
    in_right_section: bool
    answer: LocatedEvent


def learnt_lines(rng: np.random.Generator, quick: bool) -> StudyTable:
    rows: list[tuple[str | float | None, ...]] = []
    for name, rough in (("plain", False), ("rough", True)):
        lines = [random_pole_line(rng, rough=rough) for _ in range(1 if quick else 12)]
        found = [trial for line in lines for trial in _trials(line, rng)]
        for training_count in _TRAINING_COUNTS:
            outcomes = [each for each in found if each.training_count == training_count]
            rows.append((name, training_count, len(outcomes), *_figures(outcomes)))
    return StudyTable(
        "Thesis 4.5: no feeder model",
        (
            "lines",
            "events learnt from",
            "faults",
            "right section %",
            "median error m",
            "worst error m",
            "median interval m",
            "truth in interval %",
        ),
        rows,
        "Random overhead lines with two to six e-field sensors; loads, tap and frequency change "
        "from one event to the next. A rough line also has changes of conductor within sections, "
        "no transposition, 1 % gain errors, and probes that pick up the other phases. The thesis "
        "cuts a zone of 5,620 m to 1,370 m, on field records that are not public.",
    )


def _trials(line: PoleLine, rng: np.random.Generator) -> Iterator[_Outcome]:
    """The same faults, located after more and more events beyond the last sensor."""
    last = line.sensor_poles[-1]
    inside = np.setdiff1d(np.arange(2, last), line.sensor_poles)
    faults = [
        (pole, line.on_another_day(rng).reports(random_fault(rng, pole), ONSET_NS, rng))
        for pole in rng.choice(inside, _FAULTS_A_LINE).tolist()
    ]
    locator = EventLocator(line.as_told())
    for trained in range(max(_TRAINING_COUNTS) + 1):
        if trained:
            event = random_fault(rng, int(rng.integers(last + 1, line.last_pole)))
            locator.learn(
                line.on_another_day(rng).reports(event, ONSET_NS + trained * NS_PER_S, rng)
            )
        if trained in _TRAINING_COUNTS:
            for pole, reports in faults:
                answer = locator.locate(reports)
                yield _Outcome(
                    trained, line.distance_m(pole), answer.section == line.section_of(pole), answer
                )


def _figures(outcomes: list[_Outcome]) -> tuple[float | None, ...]:
    right_percent = round(100 * float(np.mean([each.in_right_section for each in outcomes])), 1)
    placed = [
        (each.true_m, each.answer.distance_m, *each.answer.interval_m)
        for each in outcomes
        if each.answer.interval_m
    ]
    if not placed:
        return right_percent, None, None, None, None
    true_m, found_m, low_m, high_m = np.array(placed).T
    errors_m, held = abs(found_m - true_m), (low_m <= true_m) & (true_m <= high_m)
    figures = np.median(errors_m), errors_m.max(), np.median(high_m - low_m), 100 * held.mean()
    return right_percent, *(round(float(figure), 1) for figure in figures)
