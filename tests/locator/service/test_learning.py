"""The running locator on a feeder with no impedance model."""

import pytest

from tests.support.locator import located
from tests.support.model_free import LINE, fault_at, training_events


def test_it_learns_from_late_reports_too_improves_and_remembers(start_locator, gateways, database):
    answers = []

    def answer_after_restart(*events):
        """Each report comes only when the event has been located without it."""
        locator = start_locator([LINE.as_told()], database=database, locate_after_s=0)
        for reports in events:
            for payloads_on, (sensor, report) in enumerate(reports.items(), start=1):
                gateways.deliver(sensor, report, "poles")
                count = len(answers) + 1
                stored = located(
                    locator.store,
                    count,
                    lambda e, payloads_on=payloads_on: e.sensors >= payloads_on,
                )
            answers.append(stored[-1].answer)
        locator.stop()
        return answers[-1]

    first = answer_after_restart(fault_at(210, "b"), training_events()[0])
    second = answer_after_restart(fault_at(210, "b", second=2))
    third = answer_after_restart(fault_at(270, "b", second=3), fault_at(210, "b", second=4))

    assert (answers[0].section, answers[0].distance_m, first.beyond) == (("y", "z"), None, "z")
    assert second.notes == ()  # the last section has a training event, from the last report
    assert second.interval_m[0] < third.interval_m[0] < third.interval_m[1] < second.interval_m[1]
    assert third.distance_m == pytest.approx(LINE.distance_m(210), abs=40)
    assert third.pole_interval[0] <= 210 <= third.pole_interval[1]
