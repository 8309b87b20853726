"""High-impedance faults that build up and pause, and the loads that resemble them."""

import numpy as np
import pytest

from bench.restless_load import DEVICES, RestlessLoad, SlowFault
from bench.studies import high_impedance as study
from gateway.offline import RecordedGateway
from models.classifier import EventClassifier
from tests.support.cli import run_json

CLASSIFIER = EventClassifier.load()


def faults_in(load):
    reports = RecordedGateway(load.record(), None, CLASSIFIER).reports
    return [report for report in reports if report.kind.endswith("fault")]


@pytest.mark.parametrize(
    ("load_a", "fault"),
    [
        (150, SlowFault(phase="b", peak_a=15, build_up_s=8)),
        (20, SlowFault(phase="b", peak_a=30, burn_s=0.8, pause_s=0.6)),
    ],
    ids=["faint and slow", "heavy, with many pauses"],
)
def test_a_fault_is_one_event_however_often_it_pauses(load_a, fault):
    load = RestlessLoad(25, load_a=load_a)
    load.add_fault(fault)

    [report] = faults_in(load)

    assert (report.category, report.phases) == ("high_impedance_fault", "b")
    assert report.outcome == "lasting"


@pytest.mark.parametrize("add_device", DEVICES, ids=lambda add: add.__name__)
def test_no_device_is_taken_for_a_fault(add_device):
    for seed in range(2):
        load = RestlessLoad(60, load_a=40, seed=seed)
        add_device(load)

        assert faults_in(load) == []


def test_the_quick_study_finds_the_faults_and_raises_no_alarm():
    found, false_alarms = run_json("study", "high-impedance", "--quick")

    assert found["rows"][-1][found["columns"].index("found %")] >= 75
    assert false_alarms["rows"][0][false_alarms["columns"].index("false faults")] == 0


@pytest.mark.parametrize(
    "draw",
    [15, 167, 33, 37, 58],
    ids=["heater", "heater and drive", "welder's pulse", "heater and compressor", "inverter"],
)
def test_loads_that_come_nearest_to_an_arc_are_no_fault(draw):
    load = study._restless_load(np.random.default_rng([5, draw]), 180)
    assert not list(study.faults_told(load.record()))
