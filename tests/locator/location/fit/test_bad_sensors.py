"""Sensors that are missing, miswired, mistimed or of another make."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.json import encode
from msgspec.structs import replace

from bench.emt.faults import HighImpedanceFault, PermanentFault
from bench.emt.switching import LoadSwitching
from bench.frontend import EField, FrontEnd
from bench.records import ONSET_NS, record_event, record_sensor
from bench.studies.trials.field import of_quiet_instant, rewired
from bench.studies.trials.location import report_at_onset
from gateway.offline import reports_on_event
from locator.location.engine import EventLocator
from tests.support.location import FORK, listed, reports_of, simulated, uses
from waveform.timebase import ClockQuality, from_iso

LOCATOR = EventLocator(FORK)
FAULT = PermanentFault(bus="3", phases="b")


def locate_with(sensor, change, event=FAULT):
    reports = reports_of(event)
    return LOCATOR.locate(reports | {sensor: change(reports[sensor])})


@pytest.mark.parametrize("missing", ["head", "far", "side"])
def test_the_true_bus_stays_listed_when_a_sensor_is_missing(missing):
    reports = reports_of(FAULT)
    del reports[missing]

    answer = LOCATOR.locate(reports)

    assert "3" in listed(answer)
    assert uses(answer) == {missing: "missing"}


@pytest.mark.parametrize(("bus", "mirrored"), [("7", "5"), ("5", "7")])
def test_without_the_head_an_event_stays_on_its_own_lateral(bus, mirrored):
    reports = reports_of(PermanentFault(bus=bus))
    del reports["head"]

    answer = LOCATOR.locate(reports)

    assert bus in listed(answer) and mirrored not in listed(answer)


@pytest.mark.parametrize("sensor", ["head", "far", "side"])
@pytest.mark.parametrize("event", [FAULT, LoadSwitching(bus="3")], ids=["fault", "load"])
def test_a_sensor_that_sent_another_instant_is_left_out(sensor, event):
    answer = locate_with(sensor, partial(of_quiet_instant, np.random.default_rng(0)), event)

    assert "3" in listed(answer)
    assert uses(answer) == {sensor: "left_out"}


def test_a_wrong_ratio_at_the_head_casts_doubt_on_the_place():
    answer = locate_with("head", lambda report: rewired(report, [1, 1, 1, 0.5, 0.5, 0.5]))

    assert "doubtful" in answer.notes[0] and "ratio" in answer.notes[0]


@pytest.mark.parametrize("sensor", ["head", "far", "side"])
@pytest.mark.parametrize("signs", [(-1, -1, -1), (1, -1, 1)])
def test_a_reversed_current_is_noticed_and_turned_round(sensor, signs):
    answer = locate_with(sensor, lambda report: rewired(report, [1, 1, 1, *signs]))

    assert listed(answer) == ["3"]
    assert uses(answer) == {sensor: "reversed"} or (sensor != "head" and 1 in signs)
    assert sensor in answer.notes[0] and "reversed" in answer.notes[0]


@pytest.mark.parametrize("sensor", ["head", "far"])
@pytest.mark.parametrize("error_us", [120, -700, 10_000, 6_667, 20_000, -1e6, 3.6e9])
def test_a_wrong_clock_is_noticed_and_measured(sensor, error_us):
    answer = locate_with(sensor, lambda r: replace(r, onset_ns=r.onset_ns + int(1e3 * error_us)))

    assert (listed(answer), uses(answer)) == (["3"], {sensor: "retimed"})
    found = next(part.clock_error_us for part in answer.sensors if part.id == sensor)
    assert found == pytest.approx(error_us, abs=15)
    assert abs(from_iso(answer.onset) - ONSET_NS) < 200_000


def test_a_clock_in_holdover_widens_the_answer():
    event, holdover = HighImpedanceFault(bus="5", ohm=900), ClockQuality("holdover", 400_000)
    noisy = reports_of(event, front_end=FrontEnd(snr_db=45, samples_per_cycle=64))

    sure = LOCATOR.locate(noisy)
    unsure = LOCATOR.locate(noisy | {"far": replace(noisy["far"], clock=holdover)})

    assert "5" in listed(unsure)
    assert unsure.candidates[0].probability < sure.candidates[0].probability
    assert any("clock" in note and "far" in note for note in unsure.notes)


def test_quiet_sensors_without_a_clock_leave_the_head_to_place_it():
    lost = {"clock": ClockQuality("unsynchronised", 10**18), "triggered": False}
    reports = reports_of(FAULT)

    answer = LOCATOR.locate(
        reports | {name: replace(reports[name], **lost) for name in ("far", "side")}
    )

    assert (answer.beyond, sorted(listed(answer))) == ("head", ["3", "7"])
    assert uses(answer) == {"far": "left_out", "side": "left_out"}


@pytest.mark.parametrize(
    "gains", [[0] * 6, [-1, -1, -1, 1, 1, 1]], ids=["dead", "voltage reversed"]
)
def test_a_sensor_that_cannot_be_put_right_is_left_out(gains):
    answer = locate_with("side", lambda report: rewired(report, gains))

    assert (listed(answer), uses(answer)) == (["3"], {"side": "left_out"})


def test_swapped_currents_are_set_aside():
    answer = locate_with("far", lambda report: rewired(report, np.eye(6)[[0, 1, 2, 4, 3, 5]]))

    assert listed(answer) == ["3"]
    assert "without IA, IB, IC" in answer.notes[0]


@pytest.mark.parametrize("sensor", ["head", "far"])
@pytest.mark.parametrize("order", [(1, 2, 0, 4, 5, 3), (2, 0, 1, 5, 3, 4), (0, 1, 2, 4, 5, 3)])
def test_channels_on_the_wrong_phases_are_relabelled(sensor, order):
    answer = locate_with(sensor, lambda report: rewired(report, np.eye(6)[list(order)]))

    assert (listed(answer), answer.phases) == (["3"], "b")
    if sensor == "head" or order[0]:  # the currents of a last sensor say little
        assert uses(answer) == {sensor: "relabelled"}
        assert f"IA is I{'ABC'[order[3] - 3]}" in answer.notes[0]


def test_a_feeder_whose_phases_run_a_c_b_is_no_fault():
    swap = np.eye(6)[[0, 2, 1, 3, 5, 4]]

    answer = LOCATOR.locate({name: rewired(r, swap) for name, r in reports_of(FAULT).items()})

    assert (listed(answer), answer.phases, answer.notes) == (["3"], "c", ())


@pytest.mark.parametrize("slots", [(0, 1, 2), (0, 1, 2, 3, 5), (1, 4)])
def test_a_last_sensor_may_lack_channels(slots):
    assert listed(locate_with("far", lambda report: replace(report, slots=slots))) == ["3"]


def test_sensors_may_differ_in_rate_and_filter():
    rates = {"head": 256, "far": 16, "side": 83.3}
    front_ends = {name: FrontEnd(samples_per_cycle=rate, snr_db=60) for name, rate in rates.items()}

    assert listed(LOCATOR.locate(reports_of(LoadSwitching(bus="5"), front_end=front_ends))) == ["5"]


def test_a_record_that_ends_soon_after_the_onset_still_counts():
    simulation, rng = simulated(FORK, FAULT), np.random.default_rng(0)
    short = record_sensor(simulation, "far", FrontEnd(), rng, cycles_after=1.5)

    answer = locate_with("far", lambda _: report_at_onset(short, FAULT.kind))

    assert (listed(answer), answer.notes) == (["3"], ())


def test_efield_voltages_are_scaled_to_the_load_flow():
    heavy = replace(FORK, loads=tuple(replace(load, kw=700.0, kvar=300.0) for load in FORK.loads))
    records = record_event(heavy, PermanentFault(bus="5"), front_end=FrontEnd(efield=EField()))

    answer = EventLocator(heavy).locate(reports_on_event(records, heavy.voltage_kv))

    assert listed(answer) == ["5"]
    assert answer.distance_m == pytest.approx(6000, abs=75)


@settings(max_examples=30)
@given(
    slots=st.lists(st.sets(st.integers(0, 5)), min_size=3, max_size=3),
    gains=st.lists(st.sampled_from([0, 1e-20, -1, 1, 1, 1, 1e20]), min_size=6, max_size=6),
    shift_ns=st.integers(-(10**9), 10**9),
    rate_hz=st.sampled_from([1e-3, 600, 6400, 1e12]),
    triggered=st.booleans(),
)
def test_no_report_breaks_the_locator(slots, gains, shift_ns, rate_hz, triggered):
    reports = reports_of(FAULT)
    odd = rewired(reports["far"], gains)
    reports["far"] = replace(
        odd, onset_ns=odd.onset_ns + shift_ns, rate_hz=rate_hz, triggered=triggered
    )

    answer = LOCATOR.locate(
        {n: replace(r, slots=tuple(s)) for (n, r), s in zip(reports.items(), slots, strict=True)}
    )

    assert answer.bus or answer.notes
    assert sum(candidate.probability for candidate in answer.candidates) < 1.001
    assert b'probability":null' not in encode(answer)
