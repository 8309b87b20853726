"""Fault location on transmission lines, beside the formulas of a relay."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bench.studies.table import StudyTable
from bench.studies.trials.lines import TROUBLES, LineTrial, line_trial, located
from gateway.offline import RecordedGateway
from locator.location.answer import LocatedEvent
from models.classifier import EventClassifier

_TRIALS = 25  # of each trouble
_UNPLACED = 100.0  # the error and the interval of an answer with no place
_BOTH_ENDS = {"negative_sequence": "negative sequence", "takagi": "Takagi"}
_ONE_END = {"reactance": "reactance", "takagi": "Takagi"}
_NOTE = (
    "Errors and intervals are in percent of the line; an answer with no place counts as 100. Each "
    "trial draws a line of 10 to 400 km from its towers, with errors in its data and in its "
    "instruments, and goes from the relays' samples to the answer. The formulas get the same "
    "phasors as the locator; where one gives nothing, Takagi's from A stands in for it."
)


class _Score(NamedTuple):
    error: float
    width: float
    held: bool
    formulas: list[float]


def run(*, seed: int, quick: bool) -> list[StudyTable]:
    rng, classifier = np.random.default_rng(seed), EventClassifier.load(None)
    both: dict[str, list[_Score]] = {}
    lone: dict[str, list[_Score]] = {}
    for trouble in TROUBLES[:3] if quick else TROUBLES * _TRIALS:
        trial = line_trial(rng, trouble)
        kv = trial.feeder.voltage_kv
        gateways = {name: RecordedGateway(r, kv, classifier) for name, r in trial.records.items()}
        answer = located(trial.feeder, gateways)
        both.setdefault(trouble, []).append(_score(trial, answer, _BOTH_ENDS))
        answer = located(trial.feeder, {"A": gateways["A"]})
        lone.setdefault(trouble, []).append(_score(trial, answer, _ONE_END))
    return [_table("from both ends", both, _BOTH_ENDS), _table("from one end", lone, _ONE_END)]


def _score(trial: LineTrial, answer: LocatedEvent | None, formulas: Mapping[str, str]) -> _Score:
    percent_m = (trial.feeder.lines[0].length_m or 0.0) / 100

    def error(distance_m: float | None) -> float:
        return _UNPLACED if distance_m is None else abs(distance_m - trial.distance_m) / percent_m

    if answer is None or answer.interval_m is None:
        return _Score(_UNPLACED, _UNPLACED, False, [_UNPLACED] * len(formulas))
    near_m, far_m = answer.interval_m
    relays = {r.method: r.distance_m for r in answer.relay_distances if r.sensors[0] == "A"}
    return _Score(
        error(answer.distance_m),
        (far_m - near_m) / percent_m,
        near_m <= trial.distance_m <= far_m,
        [error(relays.get(method, relays.get("takagi"))) for method in formulas],
    )


def _table(title: str, scores: dict[str, list[_Score]], formulas: Mapping[str, str]) -> StudyTable:
    every = [score for group in scores.values() for score in group]
    ours = ("trouble", "trials", "median", "90th", "interval", "truth inside %")
    theirs = (f"{name} {figure}" for name in formulas.values() for figure in ("median", "90th"))
    rows = [_row(trouble, group) for trouble, group in (scores | {"all": every}).items()]
    return StudyTable(f"Faults on lines, {title}", (*ours, *theirs), rows, _NOTE)


def _row(trouble: str, scores: Sequence[_Score]) -> tuple[str | float | None, ...]:
    errors, widths, held, formulas = zip(*scores, strict=True)
    theirs = np.percentile(formulas, [50, 90], axis=0).T.ravel()
    figures = [*np.percentile(errors, [50, 90]), np.median(widths), 100 * np.mean(held), *theirs]
    return trouble, len(scores), *np.round(figures, 1).tolist()
