"""Events that no sensor stands beyond, from the samples to their place in metres."""

from dataclasses import replace as changed

import pytest
from msgspec.structs import replace

from bench.emt.faults import IncipientFault, PermanentFault
from bench.emt.switching import CapacitorSwitching
from locator.feeder.model import Load
from locator.location.engine import EventLocator
from tests.support.location import FORK, observed, placed
from waveform.protocol.messages import Delivery, encode

HEAD_ONLY = replace(FORK, sensors=FORK.sensors[:1])
ON_THE_LATERAL = {"bus": "9", "towards": "10", "fraction": 0.4}
EARTH_FAULT = PermanentFault(**ON_THE_LATERAL, ohm=2, arc_v=500)


@pytest.mark.parametrize(
    "fault",
    [
        EARTH_FAULT,
        PermanentFault(**ON_THE_LATERAL, phases="bc", earthed=False, ohm=0.5),
        PermanentFault(**ON_THE_LATERAL, phases="abc", ohm=1),
        IncipientFault(**ON_THE_LATERAL, phases="b", angle_deg=-10),
    ],
    ids=lambda fault: f"{fault.kind} {fault.phases}",
)
def test_a_fault_is_placed_along_a_lateral_with_no_sensor(fault):
    answer, score = placed(fault)

    assert score.held
    assert score.error_m < 200
    assert any("waveforms alone" in note for note in answer.notes)


def test_one_sensor_gives_a_stretch_on_each_branch_at_that_distance():
    answer, score = placed(EARTH_FAULT, HEAD_ONLY)

    assert answer.beyond == "head"
    assert score.held
    assert {place.line for place in answer.places} == {("9", "10"), ("5", "6")}
    assert [place.distance_m for place in answer.places] == pytest.approx([6600] * 2, abs=200)
    assert sum(place.probability for place in answer.places) >= 0.95


def test_an_arc_s_lag_does_not_pass_for_more_line():
    slow_arc = changed(EARTH_FAULT, ohm=0.2, arc_v=1500, time_constant_s=6e-4)

    assert placed(slow_arc, HEAD_ONLY)[1].distance_error_m < 150


def test_without_its_excerpt_the_report_alone_gives_a_stretch_that_holds():
    reports, _ = observed(EARTH_FAULT)

    near_m, far_m = EventLocator(FORK).locate(reports).interval_m

    assert near_m < 6600 < far_m


def test_the_lines_error_between_the_sensors_corrects_the_distance_past_them():
    feeder = replace(
        FORK, sensors=(FORK.sensors[0], replace(FORK.sensors[1], bus="4", line=("4", "5")))
    )
    longer = replace(feeder, lines=tuple(line.scaled(1.1, 1.1) for line in feeder.lines))
    fault = PermanentFault(bus="5", towards="6", fraction=0.5, ohm=1)  # 2,250 m past the sensor

    reports, excerpts = observed(fault, feeder, actual=longer)
    from_both = EventLocator(feeder).locate(reports, excerpts)
    from_the_last = EventLocator(feeder).locate({"far": reports["far"]}, excerpts)

    assert 6750 < from_both.distance_m < from_the_last.distance_m - 50


def test_the_load_that_a_fuse_cut_off_tells_two_laterals_apart():
    """Lines 7 to 8 and 3 to 4 are as far from the source, but feed other loads."""
    loads = (Load("7", 100.0), Load("8", 100.0), Load("6", 900.0), Load("10", 900.0))
    feeder = replace(HEAD_ONLY, loads=loads)
    fault = PermanentFault(bus="7", towards="8", ohm=1, fuse_bus="7", cleared_after_cycles=2)

    blown, score = placed(fault, feeder)
    lasting, _ = placed(changed(fault, fuse_bus=None, cleared_after_cycles=None), feeder)

    assert blown.outcome == "cleared_elsewhere"
    assert score.error_m < 150
    assert [place.line for place in blown.places] == [("7", "8")]
    assert ("3", "4") in [place.line for place in lasting.places]


def test_one_sensor_finds_a_bank_by_its_ringing():
    answer, _ = placed(CapacitorSwitching(bus="3", kvar=600, angle_deg=20), HEAD_ONLY)

    assert answer.distance_m == pytest.approx(3000, abs=10)
    assert {candidate.bus for candidate in answer.candidates[:2]} == {"3", "7"}


def test_a_report_and_an_excerpt_stay_within_their_bytes():
    reports, excerpts = observed(EARTH_FAULT)

    assert max(len(encode(Delivery(bytes(16), r))) for r in reports.values()) <= 1500
    assert set(excerpts) == {"head"}
    assert len(encode(excerpts["head"])) <= 8000
    assert not observed(CapacitorSwitching(bus="3")).excerpts
