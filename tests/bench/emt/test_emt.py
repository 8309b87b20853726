"""The simulator against closed forms."""

import msgspec
import numpy as np
import pytest

from bench.emt.conditions import Conditions, Generator
from bench.emt.faults import HighImpedanceFault, IncipientFault, PermanentFault
from bench.emt.simulation import simulate
from bench.emt.switching import (
    BreakerOpening,
    CapacitorSwitching,
    LoadSwitching,
    TransformerInrush,
    UpstreamSag,
)
from bench.feeders import ieee33, random_feeder
from locator.feeder.model import Feeder, Line, Load, Regulator, Sensor, Transformer
from locator.feeder.validation import find_problems
from tests.support.waves import last_phasors, middles_s, totals
from waveform.errors import WavegateError

OMEGA = 2 * np.pi * 50
CREST_V = 11e3 * np.sqrt(2 / 3)
SOURCE_OHM = 11**2 / 150 * (1 + 8j) / abs(1 + 8j)
Z1, Z0 = SOURCE_OHM + 1 + 2j, SOURCE_OHM + 2.5 + 7j
BARE = Feeder(
    name="bare",
    frequency_hz=50,
    voltage_kv=11,
    sensors=(Sensor("head", "1", ("1", "2")), Sensor("end", "2", ("1", "2"))),
    lines=(Line("1", "2", 1.0, 2.0, 2.5, 7.0),),
)
LOADED = msgspec.structs.replace(BARE, loads=(Load("2", 1000, 300),))


def largest_error(name, found, exact):
    """As a share of the largest exact value. docs/figures.md quotes what this prints."""
    share = np.max(abs(found - exact)) / np.max(abs(exact))
    print(f"{name}: {share:.4%}")
    return share


def test_a_three_phase_fault_has_the_textbook_dc_offset():
    run = simulate(BARE, PermanentFault(bus="2", phases="abc", ohm=0.5, angle_deg=70))
    loop, t = Z1 + 0.5, middles_s(run)
    angle = np.radians(70) - np.angle(loop)
    decay = np.exp(-t * OMEGA * loop.real / loop.imag)
    exact = CREST_V / abs(loop) * (np.cos(OMEGA * t + angle) - np.cos(angle) * decay)
    assert largest_error("DC offset", run.superimposed["head"][3], exact) < 2e-4


def test_a_capacitor_rings_as_a_series_rlc_circuit():
    run = simulate(BARE, CapacitorSwitching(bus="2", kvar=600))
    bank_ohm = 11e3**2 / 600e3
    r, inductance, c = Z1.real + 2e-4 * bank_ohm, Z1.imag / OMEGA, 1 / (OMEGA * bank_ohm)
    poles = np.roots([inductance, r, 1 / c])
    steady = CREST_V / (r + 1j * (Z1.imag - bank_ohm))
    weights = np.linalg.solve(
        [[1, 1], poles], [-steady.real, CREST_V / inductance + OMEGA * steady.imag]
    )
    t = middles_s(run)
    exact = (steady * np.exp(1j * OMEGA * t) + weights @ np.exp(np.outer(poles, t))).real
    assert largest_error("ringing", run.superimposed["head"][3], exact) < 2e-3


@pytest.mark.parametrize(
    ("phases", "conditions", "current_a"),
    [
        ("a", Conditions(), 3 * CREST_V / (2 * Z1 + Z0 + 15)),
        ("ab", Conditions(), np.sqrt(3) * CREST_V / (2 * Z1 + 10)),
        ("a", Conditions(neutral="resistive", busbar_c_nf=0), 3 * CREST_V / (2 * Z1 + Z0 + 90)),
        ("a", Conditions(neutral="isolated"), 3 * OMEGA * 2e-6 * CREST_V),
        (
            "a",
            Conditions(neutral="compensated", detuning=0, coil_loss=0.2),
            0.2 * 3 * OMEGA * 2e-6 * CREST_V,
        ),
    ],
)
def test_fault_currents_follow_the_sequence_networks(phases, conditions, current_a):
    run = simulate(
        BARE, PermanentFault(bus="2", phases=phases, earthed=False), conditions, cycles=30
    )
    tolerance = 1e-3 if conditions.neutral in ("solid", "resistive") else 0.03
    found_a = abs(last_phasors(run, "head")[3])
    assert largest_error(f"{phases}, {conditions.neutral}", found_a, abs(current_a)) < tolerance


def test_a_switched_load_settles_where_a_standing_one_is():
    conditions = Conditions(load_model="series")
    event = LoadSwitching(bus="2", kw=1000, power_factor=1000 / np.hypot(1000, 300))
    standing = simulate(LOADED, event, conditions).steady["end"][:, 0]
    assert last_phasors(simulate(BARE, event, conditions), "end") == pytest.approx(
        standing, rel=1e-4
    )


def test_a_load_between_two_phases_sends_nothing_to_earth():
    event = LoadSwitching(bus="2", phases="ac", kw=11, power_factor=1, connection="delta")
    a, b, c = last_phasors(simulate(BARE, event), "head")[3:]
    assert (abs(a), abs(b), abs(a + c)) == pytest.approx((np.sqrt(2), 0, 0), abs=0.01)


@pytest.mark.parametrize("half_cycles", [1, 2, 5])
def test_an_arc_holds_its_voltage_and_goes_out_at_a_current_zero(half_cycles):
    run = simulate(BARE, IncipientFault(bus="2", ohm=2, arc_v=700, half_cycles=half_cycles))
    volts, amps = totals(run, "end")[[0, 3]]
    end = round(run.duration_s / run.step_s)
    assert half_cycles - 1 < run.duration_s * 100 < half_cycles + 0.1
    assert abs(amps[end - 1]) < 0.01 * abs(amps).max()
    assert abs(amps[end + 1 :]).max() < 0.01
    crest = abs(amps).argmax()
    assert abs(volts[crest] - 2 * amps[crest]) == pytest.approx(700, rel=0.03)


def test_a_high_impedance_fault_conducts_only_beyond_its_thresholds():
    event = HighImpedanceFault(bus="2", ohm=300, positive_pu=0.3, negative_pu=0.5, angle_deg=90)
    run = simulate(BARE, event)
    volts, amps = totals(run, "end")[[0, 3]]
    exact = (volts - volts.clip(-0.5 * CREST_V, 0.3 * CREST_V)) / 300
    assert amps == pytest.approx(exact, abs=0.01 * exact.max())
    assert run.onset_s * 50 * 360 == pytest.approx(120, abs=1)  # the first conduction


def test_inrush_flows_one_way_and_decays():
    run = simulate(BARE, TransformerInrush(bus="2", phases="a", angle_deg=270))
    cycles = run.superimposed["head"][3].reshape(-1, run.steps_per_cycle)
    assert cycles.min() > -0.02 * cycles.max()
    assert (np.diff(cycles.max(axis=1)) < 0).all()


def test_a_breaker_leaves_the_line_dead():
    assert abs(last_phasors(simulate(LOADED, BreakerOpening(bus="2")), "head")[3:]).max() < 0.01


def test_a_sag_between_two_phases_leaves_the_third_alone():
    event = UpstreamSag(bus="2", phases="bc", retained_pu=0.5, zero_sequence=False, cycles=20)
    a, b, c = last_phasors(simulate(BARE, event), "head")[:3] / CREST_V
    assert (abs(a), abs(b - c)) == pytest.approx((1, 0.5 * np.sqrt(3)), rel=1e-3)


def test_a_generator_delivers_its_power_and_feeds_a_fault():
    conditions = Conditions(generators=(Generator("2", 40, kw=800, kvar=200),))
    run = simulate(BARE, PermanentFault(bus="1", phases="abc", ohm=0.01), conditions)
    volts, amps = run.steady["end"][:, 0].reshape(2, 3)
    assert volts @ amps.conj() / 2e3 == pytest.approx(-800 - 200j, rel=1e-3)
    assert abs(last_phasors(run, "head")[3]) > 10 * abs(amps[0])


@pytest.mark.parametrize(
    ("group", "shift_deg"),
    [("YNyn0", 0), ("Dyn1", -30), ("Dyn11", 30), ("YNd1", -30), ("YNd11", 30)],
)
def test_transformers_and_regulators_set_the_voltage(group, shift_deg):
    feeder = msgspec.structs.replace(
        BARE,
        regulators=(Regulator("2", "3", 1.05),),
        transformers=(Transformer("3", "4", 11, 0.4, 500, 5, 1, group),),
        sensors=(BARE.sensors[0], Sensor("low", "4", ("3", "4"))),
    )
    volts = simulate(feeder, LoadSwitching(bus="4", kw=10), cycles=2).steady["low"][0, 0]
    expected = 1.05 * 400 * np.sqrt(2 / 3) * np.exp(1j * np.radians(shift_deg))
    assert volts == pytest.approx(expected, rel=1e-3)


def test_a_regulator_s_own_impedance_limits_a_fault_behind_it():
    feeder = msgspec.structs.replace(BARE, regulators=(Regulator("2", "3", 1.0, r_ohm=2, x_ohm=3),))
    amps = last_phasors(simulate(feeder, PermanentFault(bus="3", phases="abc")), "head")[3]
    assert abs(amps) == pytest.approx(CREST_V / abs(Z1 + 7 + 3j), rel=1e-3)


def test_a_one_phase_lateral_loads_its_own_phase():
    feeder = msgspec.structs.replace(
        BARE,
        lines=(*BARE.lines, Line("2", "3", ((0.5,),), ((0.4,),), phases="b")),
        loads=(Load("3", 10, phases="b"),),
    )
    amps = simulate(feeder, PermanentFault(bus="3", phases="b"), cycles=2).steady["head"][3:, 0]
    assert abs(amps) == pytest.approx([0, 2 * 10e3 / CREST_V, 0], abs=0.01)
    with pytest.raises(WavegateError, match="has phases 'b', not 'a'"):
        simulate(feeder, PermanentFault(bus="3", phases="a"))


def test_the_ieee_33_bus_feeder_has_its_published_load():
    loads = ieee33().loads
    assert (sum(load.kw for load in loads), sum(load.kvar for load in loads)) == (3715, 2300)


def test_random_feeders_are_valid():
    rng = np.random.default_rng(0)
    for feeder in (ieee33(), *(random_feeder(rng, 2 + n, capacitance=n % 2) for n in range(20))):
        assert not find_problems(feeder)
