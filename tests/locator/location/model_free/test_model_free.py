"""Location on a line of which only the sensors' distances are known."""

import numpy as np
import pytest
from msgspec.structs import replace

from bench.studies.trials.field import rewired
from bench.studies.trials.pole_lines import random_fault, random_pole_line
from locator.location.description import describe_place
from locator.location.engine import EventLocator
from locator.location.model_free.method import LearningLocator
from locator.location.model_free.training_events import EVENTS_PER_SECTION
from tests.support.location import uses
from tests.support.model_free import LINE, fault_at, training_events
from waveform.errors import WavegateError
from waveform.timebase import NS_PER_S

FEEDER = LINE.as_told()


def trained(events, learnt=None):
    locator = EventLocator(FEEDER, learnt=learnt)
    for reports in events:
        locator.learn(reports)
    return locator


def later(reports, by_ns):
    return {name: replace(r, onset_ns=r.onset_ns + by_ns) for name, r in reports.items()}


def width_m(answer):
    return answer.interval_m[1] - answer.interval_m[0]


@pytest.mark.parametrize(("pole", "section"), [(30, "wx"), (130, "xy"), (236, "yz")])
def test_before_anything_is_learnt_the_section_is_named(pole, section):
    answer = trained([]).locate(fault_at(pole))

    assert (answer.section, answer.distance_m, answer.pole) == (tuple(section), None, None)
    assert "not learnt yet" in answer.notes[0]
    assert describe_place(answer) == "between sensors {} and {}".format(*section)


def test_each_sections_impedance_is_learnt():
    learner = LearningLocator(FEEDER, trained(training_events()).learnt())

    found = [section.positive_sequence_ohm for section in learner.sections]

    true = [4 * (0.2 + 0.36j), 5 * (0.3 + 0.39j), 3 * (0.45 + 0.42j)]
    assert found == pytest.approx(true, rel=0.03)


@pytest.mark.parametrize(("pole", "phases"), [(30, "a"), (130, "a"), (236, "a"), (150, "bc")])
def test_the_answer_is_in_metres_and_poles_with_an_interval(pole, phases):
    answer = trained(training_events()).locate(fault_at(pole, phases))

    assert answer.distance_m == pytest.approx(LINE.distance_m(pole), abs=40)
    assert answer.interval_m[0] <= LINE.distance_m(pole) <= answer.interval_m[1]
    assert answer.pole_interval[0] <= pole <= answer.pole_interval[1] <= pole + 4
    assert (abs(answer.pole - pole) <= 1, answer.phases) == (True, phases)


def test_events_outside_the_sensors_are_named_so():
    reports = fault_at(30)

    assert trained([]).locate(training_events()[0]).beyond == "z"
    assert trained([]).locate({name: reports[name] for name in "xyz"}).upstream_of == "x"


def test_each_event_narrows_the_interval_but_a_repeat_does_not():
    widths = [
        width_m(trained(training_events()[:n]).locate(fault_at(150, "bc"))) for n in (1, 2, 3)
    ]

    assert widths[0] > widths[1] > widths[2]
    assert trained(training_events() * 2).learnt() == trained(training_events()).learnt()


def test_a_section_without_training_events_borrows_from_the_one_before():
    answer = trained([fault_at(130, second=9)]).locate(fault_at(150, "bc"))

    assert answer.interval_m[0] < LINE.distance_m(150) < answer.interval_m[1]
    assert "taken to be like the section before" in answer.notes[0]


def test_what_is_learnt_survives_in_bytes_of_bounded_size():
    many = [
        later(training_events()[n % 3], 10 * n * NS_PER_S)
        for n in range(3 * EVENTS_PER_SECTION + 6)
    ]
    locator = trained(many)

    again = trained([], locator.learnt()).locate(fault_at(130))

    assert again.distance_m == pytest.approx(locator.locate(fault_at(130)).distance_m, abs=1)
    assert len(locator.learnt()) <= 3 * EVENTS_PER_SECTION * len(trained(many[:1]).learnt())


def test_damaged_learning_starts_again_and_newer_learning_is_refused(caplog):
    state = trained(training_events()).learnt()

    assert trained([], state[:-9]).locate(fault_at(130)).distance_m is None
    assert "damaged" in caplog.text
    with pytest.raises(WavegateError, match="version 2"):
        trained([], b"\2" + state[1:])


def test_a_moved_sensor_loses_its_training_data():
    sensors = (*FEEDER.sensors[:3], replace(FEEDER.sensors[3], distance_m=13e3))

    learner = LearningLocator(replace(FEEDER, sensors=sensors), trained(training_events()).learnt())

    assert [section.event_count for section in learner.sections] == [3, 3, 0]


def test_a_bad_training_event_is_rejected():
    bad = later(training_events()[0], 100 * NS_PER_S)
    sagging = rewired(bad["y"], [1.5, 1.5, 1.5, 1, 1, 1])
    bad["y"] = replace(bad["y"], laplace=sagging.laplace)

    answer = trained([bad, *training_events(), later(training_events()[0], 200 * NS_PER_S)]).locate(
        fault_at(130)
    )

    assert answer.distance_m == pytest.approx(LINE.distance_m(130), abs=40)


def test_a_missing_mistimed_or_reversed_sensor_is_survived():
    locator, reports = trained(training_events()), fault_at(130)
    spoilt = {
        "missing": {name: reports[name] for name in "wyz"},
        "retimed": reports | later({"x": reports["x"]}, 3_000_000),
        "reversed": fault_at(130, reversed_at="x"),
    }

    for use, others in spoilt.items():
        answer = locator.locate(others)
        assert uses(answer) == {"x": use}
        assert answer.distance_m == pytest.approx(LINE.distance_m(130), abs=75)


def test_intervals_hold_the_truth_on_rough_lines_of_other_shapes():
    rng, held = np.random.default_rng(3), []
    for _ in range(3):
        line = random_pole_line(rng, rough=True)
        locator, last = EventLocator(line.as_told()), line.sensor_poles[-1]
        for second in 1, 2, 3:
            event = random_fault(rng, last + 10 * second)
            locator.learn(line.on_another_day(rng).reports(event, second * NS_PER_S, rng))
        for pole in rng.choice(np.setdiff1d(range(last), [0, *line.sensor_poles]), 4).tolist():
            answer = locator.locate(line.reports(random_fault(rng, pole), 9 * NS_PER_S, rng))
            assert width_m(answer) < 1500
            held.append(answer.interval_m[0] <= line.distance_m(pole) <= answer.interval_m[1])

    assert sum(held) >= len(held) - 1
