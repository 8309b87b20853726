"""Feeders that differ from their files, are fed from both ends, or are unbalanced."""

from dataclasses import replace as changed

import numpy as np
import pytest
from msgspec.structs import replace

from bench.benchmarks.location import subdivided
from bench.emt.conditions import Conditions, Generator
from bench.emt.faults import IncipientFault, PermanentFault
from bench.emt.switching import CapacitorSwitching, LoadSwitching
from bench.feeders import ieee33, random_feeder
from bench.frontend import FrontEnd
from bench.records import record_event
from bench.studies.trials.location import SPLIT_BUS, split_line, with_errors
from gateway.offline import reports_on_event
from locator.feeder.model import Capacitor, Feeder, Line, Load, Regulator, Sensor, Transformer
from locator.location.engine import EventLocator
from tests.support.location import FORK, listed, reports_of, uses

TIE = Feeder(
    name="tie",
    frequency_hz=50.0,
    voltage_kv=110.0,
    sensors=(Sensor("west", "W", ("W", "E")), Sensor("east", "E", ("E", "W"))),
    lines=(Line("W", "E", 6.0, 20.0, 15.0, 65.0, 450.0, 280.0, length_m=50e3),),
)
#  1 - 2 - 3 =reg= 4 - 5 - 6 =Dyn11= 7 - 8     a bank at 5
#      |               |
#      9 - 10 (b)      11 - 12 (a, c)
_OHMS = ((0.45, 0.15, 0.13), (0.15, 0.47, 0.16), (0.13, 0.16, 0.44))
_REACTANCE = ((1.0, 0.5, 0.38), (0.5, 1.05, 0.42), (0.38, 0.42, 1.03))
UNBALANCED = Feeder(
    name="unbalanced",
    frequency_hz=60.0,
    voltage_kv=12.47,
    sensors=(
        Sensor("head", "1", ("1", "2")),
        *(Sensor(str(bus), str(bus), (str(bus - 1), str(bus))) for bus in (8, 10, 12)),
    ),
    lines=(
        *(Line(str(bus), str(bus + 1), _OHMS, _REACTANCE, c_nf=15.0) for bus in (1, 2, 4, 5)),
        Line("7", "8", 0.3, 0.4, 0.7, 1.2),
        *(Line(*ends, 0.9, 0.7, 1.5, 2.2, phases="b") for ends in (("2", "9"), ("9", "10"))),
        *(Line(*ends, 0.9, 0.7, 1.5, 2.2, phases="ac") for ends in (("5", "11"), ("11", "12"))),
    ),
    regulators=(Regulator("3", "4", (1.05, 1.0, 1.03)),),
    transformers=(Transformer("6", "7", 12.47, 4.16, 1500.0, 5.0, 1.0, "Dyn11"),),
    capacitors=(Capacitor("5", 600.0),),
    loads=(
        Load("2", 500.0, 200.0, "a"),
        Load("8", 400.0, 150.0),
        Load("10", 120.0, 40.0, "b"),
        Load("12", 200.0, 90.0, "ac", "delta"),
    ),
)
BOTH_ENDS = Conditions(short_circuit_mva=2500, generators=(Generator("E", 1200, kw=30e3),))


def test_probabilities_are_honest_on_random_feeders_with_wrong_data():
    rng, right, claimed, covered = np.random.default_rng(1), [], [], []
    for _ in range(12):
        truth = random_feeder(rng, 9)
        bus = str(rng.integers(2, 10))
        kind = rng.choice([CapacitorSwitching, LoadSwitching, IncipientFault, PermanentFault])
        reports = reports_of(kind(bus=bus), truth, Conditions(load_model="series"))
        for _ in range(4):
            answer = EventLocator(with_errors(truth, rng, 0.1, 0.3)).locate(reports)
            right.append(answer.bus == bus)
            claimed.append(answer.candidates[0].probability)
            covered.append(bus in listed(answer))

    assert np.mean(right) >= 0.9
    assert np.mean(covered) >= 0.95
    assert np.mean(claimed) == pytest.approx(np.mean(right), abs=0.07)


def test_a_quarter_cycle_arc_is_found_in_20_db_of_noise():
    locator, arc, noisy = EventLocator(ieee33()), IncipientFault(bus="9"), FrontEnd(snr_db=20)

    answers = [locator.locate(reports_of(arc, ieee33(), None, noisy, seed)) for seed in range(10)]

    assert [(answer.bus, answer.phases) for answer in answers] == [("9", "a")] * 10


@pytest.mark.parametrize(
    "event",
    [
        PermanentFault(bus="2", phases="c"),
        LoadSwitching(bus="5"),
        IncipientFault(bus="6"),
        PermanentFault(bus="7", phases="b", ohm=2),
        CapacitorSwitching(bus="9", phases="b", kvar=100),
        PermanentFault(bus="11", phases="ac", earthed=False),
    ],
    ids=lambda event: event.bus,
)
def test_laterals_banks_regulators_and_transformers_are_seen_through(event):
    filed = with_errors(UNBALANCED, np.random.default_rng(0), 0.05, 0.3)

    answer = EventLocator(filed).locate(reports_of(event, UNBALANCED))

    assert (listed(answer), answer.phases, answer.notes) == ([event.bus], event.phases, ())


def test_neither_loads_nor_earth_return_need_be_known():
    lines = tuple(replace(line, r0_ohm=None, x0_ohm=None) for line in FORK.lines)

    answer = EventLocator(replace(FORK, lines=lines, loads=())).locate(
        reports_of(PermanentFault(bus="5"))
    )

    assert listed(answer) == ["5"]


@pytest.mark.parametrize("event", [PermanentFault(bus="3"), CapacitorSwitching(bus="7")])
@pytest.mark.parametrize("bus", ["5", "6", "10"])
def test_an_unknown_generator_that_exports_is_not_taken_for_a_fault_in_the_wiring(event, bus):
    conditions = Conditions(generators=(Generator(bus, short_circuit_mva=12, kw=2500),))

    answer = EventLocator(FORK).locate(reports_of(event, conditions=conditions))

    assert (answer.bus, uses(answer)) == (event.bus, {})


@pytest.mark.parametrize("neutral", ["isolated", "compensated", "resistive"])
def test_the_neutral_need_not_be_solid(neutral):
    reports = reports_of(
        PermanentFault(bus="5", phases="b"), conditions=Conditions(neutral=neutral)
    )

    answer = EventLocator(FORK).locate(reports)

    assert (answer.bus, answer.phases) == ("5", "b")


@pytest.mark.parametrize(
    ("fraction", "phases", "ohm", "ahead_s"),
    [
        (0.04, "a", 25.0, 0.0),
        (0.37, "bc", 2.0, 0.0073),
        (0.62, "c", 8.0, -41.3),
        (0.93, "abc", 1.0, 3600.0),
    ],
)
def test_a_line_fed_from_both_ends_needs_no_common_clock(fraction, phases, ohm, ahead_s):
    recorders = {
        "west": FrontEnd(samples_per_cycle=20, snr_db=55, filter_order=2),
        "east": FrontEnd(samples_per_cycle=96, snr_db=55),
    }
    fault = PermanentFault(bus=SPLIT_BUS, phases=phases, ohm=ohm, angle_deg=40)
    records = record_event(split_line(TIE, ("W", "E"), fraction), fault, BOTH_ENDS, recorders)
    records["east"] = changed(
        records["east"], start_ns=records["east"].start_ns + int(ahead_s * 1e9)
    )

    answer = EventLocator(TIE).locate(reports_on_event(records, TIE.voltage_kv))

    assert (answer.line, answer.phases) == (("W", "E"), phases)
    assert answer.fraction == pytest.approx(fraction, abs=0.01)
    assert "reversed" not in uses(answer).values()


def test_a_fault_behind_either_end_is_not_put_on_the_line():
    west, east = (
        EventLocator(TIE).locate(reports_of(PermanentFault(bus=bus), TIE, BOTH_ENDS))
        for bus in "WE"
    )

    assert (west.upstream_of, east.beyond) == ("west", "east")


def test_a_feeder_of_many_buses_gives_the_same_place():
    answer = EventLocator(subdivided(ieee33(), 20)).locate(
        reports_of(IncipientFault(bus="9"), ieee33())
    )

    assert "9" in listed(answer)
    assert len(answer.candidates) < 20
