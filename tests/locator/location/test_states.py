"""Feeders that are not switched as their file says, and broken conductors."""

import pytest
from msgspec.structs import replace

from bench.emt.conditions import Conditions
from bench.emt.faults import BrokenConductor, IncipientFault, PermanentFault
from locator.feeder.model import Capacitor, Line, Tie
from locator.location.answer import FeederState
from tests.support.location import FORK, placed, uses

SPARE, SWITCH = ("8", "5"), ("4", "5")
SWITCHED = replace(
    FORK,
    lines=(
        *(replace(line, switch="closed") if line.ends == SWITCH else line for line in FORK.lines),
        Line(*SPARE, 0.4, 0.5, 0.8, 1.7, length_m=1500.0, switch="open"),
    ),
    ties=(Tie("6"),),
)
FAULT = PermanentFault(bus="3", towards="4", fraction=0.6, ohm=1)


@pytest.mark.parametrize("banks_off", [(), ("5",)])
def test_an_arc_shows_whether_a_bank_is_in(banks_off):
    state = FeederState(banks_off=banks_off)
    arc = IncipientFault(bus="3", towards="4", fraction=0.6)

    answer, score = placed(
        arc, replace(FORK, capacitors=(Capacitor("5", 900.0),)), conditions=Conditions(state=state)
    )

    assert answer.feeder_state == state
    assert score.held
    assert score.error_m < 100


@pytest.mark.parametrize(
    "state",
    [
        FeederState(),
        FeederState(closed=(SPARE,)),
        FeederState(opened=(SWITCH,), closed=(SPARE,)),
        FeederState(opened=(SWITCH,), ties_closed=("6",)),
    ],
    ids=["as filed", "a ring", "fed the other way", "fed by the tie"],
)
def test_the_switches_are_found_from_the_fault(state):
    answer, score = placed(FAULT, SWITCHED, conditions=Conditions(state=state))

    assert answer.feeder_state == state
    assert score.held
    assert score.error_m < 150


def test_a_ring_that_the_file_lacks_widens_the_answer():
    ring = Conditions(state=FeederState(closed=(SPARE,)))

    _, true_file = placed(FAULT, SWITCHED, conditions=ring)
    _, stale_file = placed(FAULT, FORK, actual=SWITCHED, conditions=ring)

    assert not stale_file.sure_and_wrong
    assert stale_file.held
    assert stale_file.patrol_m > 2 * true_file.patrol_m


@pytest.mark.parametrize("ohm", [None, 500.0], ids=["hanging", "on the ground"])
def test_a_broken_conductor_lies_between_the_sensors_that_bound_it(ohm):
    answer, score = placed(BrokenConductor(bus="3", towards="4", phases="b", ohm=ohm))

    assert (answer.category, answer.phases, answer.outcome) == ("open_conductor", "b", "lasting")
    assert score.held
    assert answer.interval_m[0] > 1400  # the side's sensor, which joins at bus 2, kept its voltage
    assert uses(answer) == {}
