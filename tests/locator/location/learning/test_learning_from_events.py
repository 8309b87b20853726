"""What earlier events, and the crews who found them, do for a later answer."""

from dataclasses import replace as changed

import numpy as np
import pytest
from msgspec.structs import replace

from bench.emt.faults import IncipientFault, PermanentFault
from bench.frontend import FrontEnd
from bench.studies.trials.field import rewired
from locator.location.answer import Confirmation
from locator.location.engine import EventLocator
from locator.location.learning.history import History
from tests.support.location import FORK, observed, placed

FAULT = PermanentFault(bus="4", towards="5", fraction=0.4, ohm=0.5)


def taught(events, feeder=FORK, **troubles):
    locator = EventLocator(feeder)
    for day, event in enumerate(events, start=1):
        locator.learn(*observed(event, feeder, day=day, **troubles))
    return locator


@pytest.mark.parametrize(
    ("trouble", "mark"), [({"clips_at": 0.5}, "clipped"), ({"saturates_at": 0.5}, "saturated")]
)
def test_a_distorted_current_is_rebuilt_from_a_source_that_was_stored(trouble, mark):
    stored = taught([PermanentFault(bus="7", phases="c", ohm=4)]).learnt()

    _, unlearnt = placed(FAULT, **trouble)
    _, learnt = placed(FAULT, locator=EventLocator(FORK, learnt=stored), **trouble)

    assert getattr(observed(FAULT, **trouble).reports["head"], mark) == (3,)
    assert getattr(observed(FAULT).reports["head"], mark) == ()
    assert unlearnt.held
    assert learnt.held
    assert learnt.error_m < 100
    assert learnt.patrol_m < unlearnt.patrol_m


def test_a_sensor_s_phase_error_is_learnt_and_one_bad_event_does_not_move_it():
    late = {"far": FrontEnd(leads_deg=(-3.0, 0, 0, 0, 0, 0))}
    locator = taught([changed(FAULT, bus=b, towards=None) for b in "34572"], front_ends=late)

    def errors():
        return History.decode(locator.learnt(), "fork").errors_of(FORK.sensors[1])

    before = errors()
    reports, _ = observed(FAULT, day=9, front_ends=late)
    locator.learn(reports | {"far": rewired(reports["far"], [1.1, 1, 0.9, 1, 1, 1])})

    # What a sensor's channels share passes for its clock's error.
    assert np.degrees(np.angle(before[0] / before[1:3])) == pytest.approx([-3, -3], abs=0.6)
    assert abs(errors() - before).max() < 0.01


def test_an_incipient_fault_s_repeats_narrow_its_place_and_other_faults_do_not():
    strike = IncipientFault(bus="4", towards="5", fraction=0.4)
    repeats = [changed(strike, angle_deg=angle_deg) for angle_deg in (-20, 10, 170, 195)]
    elsewhere = [changed(strike, bus="7", towards="8"), changed(strike, phases="b")]

    _, alone = placed(strike)
    answer, pooled = placed(strike, locator=taught(repeats + elsewhere))

    assert answer.repeats == 4
    assert pooled.held
    assert pooled.patrol_m < 0.95 * alone.patrol_m


class TestConfirmedPlaces:
    """One sensor, and lines 8 % longer in ohms than their file says."""

    FEEDER = replace(FORK, sensors=FORK.sensors[:1], lines=FORK.lines[:5], loads=FORK.loads[:5])
    ACTUAL = replace(FEEDER, lines=tuple(line.scaled(1.08, 1.08) for line in FEEDER.lines))

    def error_m(self, *labels_m):
        locator = EventLocator(self.FEEDER)
        earlier, _ = placed(changed(FAULT, fraction=0.2), self.FEEDER, actual=self.ACTUAL, day=1)
        locator.confirm([Confirmation(earlier, "4", label_m) for label_m in labels_m])
        return placed(FAULT, self.FEEDER, locator, actual=self.ACTUAL)[1].error_m

    def test_a_crew_s_distance_corrects_the_next_fault_near_it(self):
        assert self.error_m(4800) < 150 < 300 < self.error_m()

    def test_a_mistyped_distance_is_ignored(self):
        assert self.error_m(480) == self.error_m()

    def test_one_wrong_label_is_outvoted(self):
        assert self.error_m(4800, 4820, 6000) < 150


@pytest.mark.parametrize("stored", [b"\xc1 damaged", b"\x81\xa7version\x63"])
def test_what_cannot_be_read_is_learnt_again(stored):
    assert placed(FAULT, locator=EventLocator(FORK, learnt=stored))[0] == placed(FAULT)[0]
