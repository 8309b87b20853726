"""What an answer says of an event: its place, phases and size, and what cannot be seen."""

import numpy as np
import pytest
from msgspec.structs import replace

from bench.emt.faults import HighImpedanceFault, IncipientFault, PermanentFault
from bench.emt.switching import CapacitorSwitching, LoadSwitching, UpstreamSag
from bench.studies.trials.location import SPLIT_BUS, split_line
from locator.feeder.model import Sensor
from locator.location.engine import EventLocator
from tests.support.location import FORK, listed, reports_of, uses
from waveform.errors import WavegateError
from waveform.limits import MAX_REPORT_BYTES

LOCATOR = EventLocator(FORK)


@pytest.mark.parametrize(
    "event",
    [
        CapacitorSwitching(bus="3"),
        CapacitorSwitching(bus="2", angle_deg=90),
        LoadSwitching(bus="7"),
        IncipientFault(bus="5", phases="b"),
        HighImpedanceFault(bus="3", phases="c"),
        PermanentFault(bus="7", phases="ac", earthed=False),
        PermanentFault(bus="6", phases="abc"),
    ],
    ids=lambda event: f"{event.kind}-{event.bus}",
)
def test_each_kind_of_event_is_put_on_its_bus_and_phases(event):
    answer = LOCATOR.locate(reports_of(event))

    assert (answer.bus, answer.phases, listed(answer)) == (event.bus, event.phases, [event.bus])
    assert uses(answer) == {}
    assert 0 < answer.uplink_bytes <= MAX_REPORT_BYTES


@pytest.mark.parametrize(
    ("ends", "fraction", "bus"), [("23", 0.7, "3"), ("12", 0.3, "1"), ("56", 0.8, "6")]
)
def test_a_fault_between_buses_is_placed_along_its_line(ends, fraction, bus):
    truth = split_line(FORK, tuple(ends), fraction)

    answer = LOCATOR.locate(reports_of(PermanentFault(bus=SPLIT_BUS), truth))

    assert (answer.line, answer.bus) == (tuple(ends), bus)
    assert answer.fraction == pytest.approx(fraction, abs=0.02)
    assert answer.distance_m == pytest.approx(1500 * (int(ends[0]) - 1 + fraction), abs=30)


def test_the_way_round_that_lines_and_sensors_are_written_changes_only_the_fraction():
    reports = reports_of(PermanentFault(bus=SPLIT_BUS), split_line(FORK, ("2", "3"), 0.7))
    turned = tuple(replace(line, from_bus=line.to_bus, to_bus=line.from_bus) for line in FORK.lines)
    feeder = replace(FORK, lines=turned[::-1], sensors=FORK.sensors[::-1])

    answer = EventLocator(feeder).locate(reports)

    assert (answer.bus, answer.line) == ("3", ("3", "2"))
    assert answer.fraction == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        (CapacitorSwitching(bus="3", kvar=450), {"kvar": 450}),
        (CapacitorSwitching(bus="6", kvar=450), {"kvar": 450}),
        (LoadSwitching(bus="5", kw=400, power_factor=0.8), {"kw": 400, "kvar": 300}),
        (PermanentFault(bus="3", ohm=7), {"resistance_ohm": 7, "earthed": True}),
        (
            PermanentFault(bus="3", ohm=4, phases="bc", earthed=False),
            {"resistance_ohm": 4, "earthed": False},
        ),
    ],
)
def test_the_size_is_that_of_what_was_switched(event, expected):
    size = LOCATOR.locate(reports_of(event)).size

    assert {name: getattr(size, name) for name in expected} == pytest.approx(expected, rel=0.06)


def test_a_bank_that_is_switched_off_has_a_negative_size():
    size = LOCATOR.locate(reports_of(CapacitorSwitching(bus="3", kvar=450, off=True))).size

    assert size.kvar == pytest.approx(-450, rel=0.15)


def test_the_residuals_dip_at_the_event():
    residuals = LOCATOR.locate(reports_of(IncipientFault(bus="5"))).detail.residuals

    assert residuals["2"] > residuals["3"] > residuals["4"] > residuals["5"] < residuals["6"]
    assert residuals["10"] == residuals["4"]


def test_the_peak_current_is_the_one_at_the_fault():
    size = LOCATOR.locate(reports_of(PermanentFault(bus="3", ohm=100))).size

    assert size.peak_current_a == pytest.approx(11e3 * np.sqrt(2 / 3) / 101, rel=0.05)


def test_a_load_on_a_lateral_without_a_sensor_may_be_at_any_of_its_buses():
    answer = LOCATOR.locate(reports_of(LoadSwitching(bus="10")))

    assert sorted(listed(answer)) == ["10", "4", "9"]
    assert "lateral without a sensor" in answer.notes[0]


@pytest.mark.parametrize(
    ("sensor", "buses"),
    [(Sensor("far", "4", ("3", "4")), "6 10"), (Sensor("far", "4", ("4", "5")), "6")],
)
def test_an_event_past_the_last_sensor_is_at_its_distance_on_each_branch(sensor, buses):
    feeder = replace(FORK, sensors=(FORK.sensors[0], sensor))

    answer = EventLocator(feeder).locate(reports_of(IncipientFault(bus="6", phases="c"), feeder))

    assert (answer.beyond, answer.phases) == ("far", "c")
    assert set(listed(answer)) == set(buses.split())


@pytest.mark.parametrize(
    "event", [UpstreamSag(bus="1"), PermanentFault(bus="1"), CapacitorSwitching(bus="1")]
)
def test_an_event_upstream_is_not_put_on_the_feeder(event):
    answer = LOCATOR.locate(reports_of(event))

    assert (answer.upstream_of, answer.bus, answer.beyond, uses(answer)) == ("head", None, None, {})


@pytest.mark.parametrize("bus", ["2", "3", "5"])
def test_a_sensor_in_mid_feeder_takes_part(bus):
    feeder = replace(FORK, sensors=(*FORK.sensors, Sensor("mid", "3", ("3", "4"))))

    answer = EventLocator(feeder).locate(reports_of(PermanentFault(bus=bus), feeder))

    assert (listed(answer), uses(answer)) == ([bus], {})


def test_one_sensor_says_on_which_side_the_event_is():
    inside, outside = (reports_of(PermanentFault(bus=bus))["head"] for bus in "31")

    assert LOCATOR.locate({"head": inside}).beyond == "head"
    assert LOCATOR.locate({"head": outside}).upstream_of == "head"


def test_what_the_locator_cannot_use_is_refused():
    report = reports_of(PermanentFault(bus="3"))["head"]

    with pytest.raises(WavegateError, match='has no sensor "stranger"'):
        LOCATOR.locate({"stranger": report})
    with pytest.raises(WavegateError, match="no report"):
        LOCATOR.locate({})
    with pytest.raises(WavegateError, match="no location method"):
        EventLocator(FORK, "guess")
