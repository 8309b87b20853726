"""Places between buses, protection, moved switches and restless arcs, against closed forms."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from bench.emt.conditions import Conditions
from bench.emt.faults import BrokenConductor, PermanentFault
from bench.emt.simulation import simulate
from locator.feeder.model import Capacitor, Feeder, Line, Load, Sensor, Tie
from locator.location.answer import FeederState
from tests.support.waves import last_phasors, totals
from waveform.errors import WavegateError

CREST_V = 11e3 * np.sqrt(2 / 3)
SOURCE_OHM = 11**2 / 150 * (1 + 8j) / abs(1 + 8j)
LINE_OHM = 1 + 2j
RING = Feeder(
    name="ring",
    frequency_hz=50,
    voltage_kv=11,
    sensors=(Sensor("head", "1", ("1", "2")), Sensor("end", "3", ("2", "3"))),
    lines=(
        Line("1", "2", 1.0, 2.0),
        Line("2", "3", 1.0, 2.0, switch="closed"),
        Line("2", "4", 1.0, 2.0),
        Line("4", "3", 1.0, 2.0, switch="open"),
    ),
    ties=(Tie("3"),),
)
LOADED = msgspec.structs.replace(RING, loads=(Load("3", 300), Load("4", 300)))
BOLTED = PermanentFault(bus="3", phases="abc", ohm=1e-3)
CLOSED = FeederState(closed=(("3", "4"),))


def run(feeder, event, state=None):
    conditions = Conditions(state=state or FeederState(), tie_lag_deg=0)
    return simulate(feeder, event, conditions, cycles=8, steps_per_cycle=256)


@pytest.mark.parametrize(
    ("event", "state", "lines"),
    [
        (BOLTED, None, 2),
        (replace(BOLTED, towards="2", fraction=0.3), None, 1.7),
        (replace(BOLTED, bus="2", towards="3", fraction=0.3), None, 1.3),
        (BOLTED, CLOSED, 1 + 2 / 3),
        (replace(BOLTED, towards="4"), CLOSED, 1.75),
        (BOLTED, msgspec.structs.replace(CLOSED, opened=(("2", "3"),)), 3),
    ],
)
def test_a_fault_draws_the_current_of_the_lines_that_lead_to_it(event, state, lines):
    amps = last_phasors(run(RING, event, state), "head")[3]
    assert abs(amps) == pytest.approx(CREST_V / abs(SOURCE_OHM + lines * LINE_OHM), rel=2e-3)


def test_a_transferred_section_is_fed_by_its_tie_alone():
    state = FeederState(opened=(("2", "3"),), ties_closed=("3",))
    simulation = run(LOADED, replace(BOLTED, bus="4"), state)
    assert abs(last_phasors(simulation, "end")) == pytest.approx([CREST_V] * 3 + [0] * 3, rel=0.01)


def test_a_bank_that_is_off_draws_nothing():
    feeder = msgspec.structs.replace(RING, capacitors=(Capacitor("3", 600),))
    on, off = (run(feeder, BOLTED, FeederState(banks_off=buses)) for buses in ((), ("3",)))
    assert abs(on.steady["head"][3, 0]) > 40
    assert abs(off.steady["head"][3, 0]) < 0.01


@pytest.mark.parametrize(
    "event",
    [
        PermanentFault(bus="2", towards="4", phases="b", fuse_bus="4", cleared_after_cycles=1),
        BrokenConductor(bus="2", towards="4", phases="b"),
    ],
)
def test_a_fuse_or_a_break_drops_one_phase_of_its_lateral(event):
    simulation = run(LOADED, event)
    left = abs(last_phasors(simulation, "head")[3:] / simulation.steady["head"][3:, 0])
    assert left == pytest.approx([1, 0.5, 1], abs=0.01)


@pytest.mark.parametrize("fails", [False, True])
def test_a_breaker_trips_and_recloses(fails):
    fault = PermanentFault(bus="3", arc_v=500, breaker_bus="2", cleared_after_cycles=3)
    simulation = run(LOADED, replace(fault, dead_cycles=10, reclose_fails=fails))

    _, trip, reclose, *again = simulation.steps
    assert (trip.kind, reclose.kind) == ("trip", "reclose")
    assert [step.kind for step in again] == ["trip"] * fails
    assert 0.06 <= simulation.duration_s == trip.after_s <= 0.071
    assert reclose.after_s - trip.after_s == pytest.approx(0.2)
    peaks_a = abs(totals(simulation, "head")[3]).reshape(-1, 256).max(axis=1)
    load_a = abs(simulation.steady["head"][3, 0])
    assert peaks_a[4:13].max() < 0.01
    assert (peaks_a[15] > 10 * load_a) == fails
    assert peaks_a[-1] == pytest.approx(0 if fails else load_a, abs=0.1)


def test_an_arc_peaks_after_each_zero_and_its_voltage_wanders():
    def crest_and_peak_v(wander):
        fault = PermanentFault(bus="3", phases="abc", ohm=1, arc_v=600, wander=wander)
        volts, amps = totals(run(RING, fault), "end")[[1, 4], 256:].reshape(2, -1, 128)
        arc_v = abs(volts - amps)
        return arc_v[range(len(amps)), abs(amps).argmax(axis=1)], arc_v.max(axis=1)

    crest_v, peak_v = crest_and_peak_v(0.0)
    assert crest_v == pytest.approx(600, rel=0.03)
    assert peak_v.min() > 1.3 * 600
    assert 0.15 < np.log(crest_and_peak_v(0.3)[0]).std() < 0.5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dead_cycles": 20}, "needs breaker_bus"),
        ({"reclose_fails": True}, "needs dead_cycles"),
        ({"fuse_bus": "3"}, "needs cleared_after_cycles"),
        ({"towards": "1"}, "no line between '3' and '1'"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused(settings, message):
    with pytest.raises(WavegateError, match=message):
        run(RING, PermanentFault(bus="3", **settings))
