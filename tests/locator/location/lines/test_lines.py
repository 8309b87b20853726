"""Faults on lines with a relay at each end, from the relays' samples to the stretch."""

from functools import cache

import numpy as np
import pytest

from bench.studies.trials.lines import TROUBLES, line_trial, located
from gateway.offline import RecordedGateway
from models.classifier import EventClassifier
from tests.support.cli import run_json


@cache
def trial_with(trouble):
    trial = line_trial(np.random.default_rng(TROUBLES.index(trouble)), trouble)
    kv, classifier = trial.feeder.voltage_kv, EventClassifier.load()
    return trial, {name: RecordedGateway(r, kv, classifier) for name, r in trial.records.items()}


def error_percent(trial, distance_m):
    return 100 * abs(distance_m - trial.distance_m) / trial.feeder.lines[0].length_m


def scores(sensors):
    """By trouble: the error in percent of the line, and whether the stretch held the truth."""
    for trouble in TROUBLES:
        trial, gateways = trial_with(trouble)
        answer = located(trial.feeder, {name: gateways[name] for name in sensors})
        near_m, far_m = answer.interval_m
        yield error_percent(trial, answer.distance_m), near_m <= trial.distance_m <= far_m


@pytest.mark.parametrize(("sensors", "median_percent"), [("AB", 1), ("A", 4)])
def test_faults_are_placed_whatever_the_trouble(sensors, median_percent):
    errors_percent, held = zip(*scores(sensors), strict=True)

    assert np.median(errors_percent) < median_percent
    assert sum(held) >= len(held) - 2


def test_a_relay_s_formulas_stand_beside_the_answer():
    trial, gateways = trial_with("none")

    relays = located(trial.feeder, gateways).relay_distances

    assert {relay.method for relay in relays} == {"reactance", "takagi", "negative_sequence"}
    assert max(error_percent(trial, r.distance_m) for r in relays if r.method != "reactance") < 10


def test_reversed_cts_are_turned_round_and_named():
    trial, gateways = trial_with("reversed CTs")

    answer = located(trial.feeder, gateways)

    assert sorted(part.use for part in answer.sensors) == ["reversed", "used"]
    assert any("reversed" in note for note in answer.notes)


def test_the_quick_study_compares_both_ends_and_one_with_the_formulas():
    both_ends, one_end = run_json("study", "lines", "--quick")

    assert "negative sequence median" in both_ends["columns"]
    assert "reactance median" in one_end["columns"]
    assert both_ends["rows"][-1][both_ends["columns"].index("median")] < 3
