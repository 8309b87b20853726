"""The forward and backward sweep."""

from dataclasses import replace as changed

import numpy as np
import pytest
from msgspec.structs import replace

from bench.emt.conditions import Conditions, Generator, Harmonic
from bench.emt.faults import HighImpedanceFault, IncipientFault, PermanentFault
from bench.emt.switching import CapacitorSwitching, LoadSwitching, UpstreamSag
from bench.feeders import random_feeder
from bench.frontend import EField, FrontEnd
from bench.records import ONSET_NS
from bench.studies.trials.location import (
    SPLIT_BUS,
    report_at_onset,
    reports_by_gateways,
    split_line,
    with_errors,
)
from locator.feeder.model import Capacitor, Feeder, Line, Load, Regulator, Sensor, Transformer
from locator.location.engine import EventLocator
from tests.support.location import FORK, listed, reports_of, simulated, uses
from waveform.arrays import pack_complexes
from waveform.errors import WavegateError
from waveform.signals import THREE_PHASE, Layout, Record
from waveform.transients.modal import ModalPhasors

SWEEP = EventLocator(FORK, "sweep")
FAULT, BANK = PermanentFault(bus="3", phases="b"), CapacitorSwitching(bus="5")
PLAIN = FrontEnd(snr_db=60, samples_per_cycle=128)
EVENTS = [
    CapacitorSwitching(bus="5"),
    CapacitorSwitching(bus="2", off=True),
    LoadSwitching(bus="7"),
    PermanentFault(bus="2", phases="ac"),
    IncipientFault(bus="3", phases="b"),
    IncipientFault(bus="7", phases="c", half_cycles=4),
    HighImpedanceFault(bus="5"),
]


def with_front_end(sensor, event=FAULT, **settings):
    front_ends = {s.id: PLAIN for s in FORK.sensors} | {sensor: changed(PLAIN, **settings)}
    return SWEEP.locate(reports_of(event, front_end=front_ends))


@pytest.mark.parametrize("event", EVENTS, ids=repr)
def test_every_kind_is_put_at_its_bus_and_phases(event):
    grid = Conditions(frequency_hz=50.13, harmonics=(Harmonic(5, 0.02),))

    answer = SWEEP.locate(reports_of(event, conditions=grid))

    assert (answer.bus, answer.phases, answer.notes) == (event.bus, event.phases, ())
    assert min(answer.detail.residuals, key=answer.detail.residuals.get) == event.bus


def test_the_mode_is_the_circuits_own():
    line = Line("1", "2", 1.0, 2.0), Line("2", "3", 1.0, 2.0)
    sensors = Sensor("head", "1", ("1", "2")), Sensor("end", "3", ("2", "3"))
    feeder = Feeder("rlc", 50.0, 11.0, sensors, line, (Load("3", 1.0),))
    reports = reports_of(CapacitorSwitching(bus="2"), feeder, Conditions(short_circuit_mva=1e7))
    omega, bank_ohm = 2 * np.pi * 50, 11**2 / 0.6
    pole = max(np.roots([2 / omega, 1 + 2e-4 * bank_ohm, omega * bank_ohm]), key=np.imag)

    for method in "fit", "sweep":
        mode = EventLocator(feeder, method).locate(reports).mode
        assert mode.frequency_hz == pytest.approx(pole.imag / (2 * np.pi), rel=0.002)
        assert mode.growth_per_s == pytest.approx(pole.real, rel=0.02)
    assert SWEEP.locate(reports_of(FAULT)).mode is None


def test_the_ringing_alone_places_a_capacitor_though_the_sensors_differ_on_its_pole():
    def off_pole(report, error):
        """The best fit that the sensor would have sent had it found this pole."""
        modal, true = report.modal, report.modal.poles()[1]
        pole, times_s = true * (1 + error), modal.start_s + np.linspace(0, modal.window_s, 4000)
        shape = np.exp(pole * times_s)
        weight = np.vdot(shape, np.exp(true * times_s)) / np.vdot(shape, shape)
        rows = [[modal.poles()[0], *np.zeros(6)], [pole, *modal.values()[:, 1] * weight]]
        return replace(report, modal=replace(modal, packed=pack_complexes(np.array(rows))))

    reports = reports_of(BANK)
    answer = SWEEP.locate(
        {
            name: off_pole(reports[name], e)
            for name, e in zip(reports, (0.008, 0, -0.008), strict=True)
        }
    )

    assert (answer.bus, answer.notes) == ("5", ())
    assert answer.distance_m == pytest.approx(6000, abs=100)


def test_a_report_without_modes_still_counts():
    reports = reports_of(BANK)

    answer = SWEEP.locate(reports | {"far": replace(reports["far"], modal=ModalPhasors())})

    assert (answer.bus, uses(answer)) == ("5", {})


@pytest.mark.parametrize("fraction", [0.2, 0.7])
def test_the_place_along_a_line_and_the_size(fraction):
    fault = PermanentFault(bus=SPLIT_BUS, ohm=7.0)

    answer = SWEEP.locate(reports_of(fault, split_line(FORK, ("4", "5"), fraction)))

    assert (answer.line, answer.fraction) == (("4", "5"), pytest.approx(fraction, abs=0.03))
    assert answer.size.resistance_ohm == pytest.approx(7.0, rel=0.05)


def test_two_sensors_put_an_event_on_a_lateral_at_its_junction():
    reports = reports_of(PermanentFault(bus="7"))
    del reports["side"]

    answer = SWEEP.locate(reports)

    assert (answer.bus, listed(answer), uses(answer)) == ("2", ["2", "7", "8"], {"side": "missing"})
    assert any("lateral" in note for note in answer.notes)


def test_events_outside_the_sensors_are_named_so():
    short = replace(FORK, sensors=(FORK.sensors[0], Sensor("mid", "4", ("4", "5"))))

    assert SWEEP.locate(reports_of(UpstreamSag(bus="1"))).upstream_of == "head"
    assert listed(SWEEP.locate(reports_of(CapacitorSwitching(bus="6")))) == ["6"]
    past = EventLocator(short, "sweep").locate(reports_of(PermanentFault(bus="6"), short))
    assert (past.beyond, past.bus) == ("mid", None)


def test_without_the_head_it_says_that_it_cannot():
    reports = reports_of(FAULT)
    del reports["head"]

    answer = SWEEP.locate(reports)

    assert answer.bus is None
    assert "cannot place" in answer.notes[0]


@pytest.mark.parametrize("event", [FAULT, BANK], ids=repr)
@pytest.mark.parametrize("signs", [(-1, -1, -1), (1, -1, 1)])
def test_a_reversed_current_is_turned_round(event, signs):
    answer = with_front_end("head", event, gains=(1, 1, 1, *signs))

    assert (answer.bus, uses(answer)) == (event.bus, {"head": "reversed"})


@pytest.mark.parametrize("event", [FAULT, BANK], ids=repr)
@pytest.mark.parametrize("error_ns", [-700_000, 10**9])
def test_a_wrong_clock_is_put_right(event, error_ns):
    reports = reports_of(event)
    late = replace(reports["far"], onset_ns=reports["far"].onset_ns + error_ns)

    answer = SWEEP.locate(reports | {"far": late})

    assert (answer.bus, uses(answer)) == (event.bus, {"far": "retimed"})


@pytest.mark.parametrize("settings", [{"slots": (0, 1, 2)}, {"slots": (1, 4)}, {"filter_order": 2}])
def test_a_far_sensor_may_be_of_another_make(settings):
    assert with_front_end("far", **settings).bus == "3"
    assert with_front_end("far", BANK, **settings).bus == "5"


def test_e_field_sensors_get_their_scale_from_the_load_flow():
    simulation, rng = simulated(FORK, FAULT, Conditions()), np.random.default_rng(0)
    reports = reports_by_gateways(simulation, FORK, changed(PLAIN, efield=EField()), rng)

    assert SWEEP.locate(reports).distance_m == pytest.approx(3000, abs=100)


def test_an_unknown_generator_is_not_a_reversed_sensor():
    grid = Conditions(generators=(Generator("6", short_circuit_mva=12, kw=2500),))

    answer = SWEEP.locate(reports_of(FAULT, conditions=grid))

    assert (answer.bus, uses(answer)) == ("3", {})


@pytest.mark.parametrize("vector_group", ["YNyn0", "Dyn1"])
@pytest.mark.parametrize(("bus", "phases"), [("5", "ab"), ("4", "c"), ("7", "a"), ("9", "b")])
def test_regulators_transformers_cables_banks_and_thin_laterals(vector_group, bus, phases):
    def line(near, far, scale=1.0, **others):
        return Line(near, far, *(scale * np.array([0.4, 0.5, 0.9, 1.6])).tolist(), **others)

    feeder = Feeder(
        name="mixed",
        frequency_hz=50.0,
        voltage_kv=11.0,
        sensors=(
            Sensor("head", "1", ("1", "2")),
            Sensor("low", "8", ("8", "7")),
            Sensor("thin", "10", ("9", "10")),
        ),
        lines=(
            line("1", "2", c_nf=900.0),
            line("3", "4"),
            line("4", "5"),
            *(line(*ends, 0.4) for ends in ("67", "78")),
            *(line(*ends, phases="b") for ends in ("49", ("9", "10"))),
        ),
        regulators=(Regulator("2", "3", (1.03, 1.05, 1.02)),),
        transformers=(Transformer("5", "6", 11.0, 6.6, 5000.0, 5.0, 0.5, vector_group),),
        loads=(Load("4", 600, 200, "ac", "delta"), Load("8", 500, 150), Load("10", 90, 20, "b")),
        capacitors=(Capacitor("5", 450),),
    )

    answer = EventLocator(feeder, "sweep").locate(
        reports_of(PermanentFault(bus=bus, phases=phases), feeder)
    )

    behind_delta = (vector_group, bus) == ("Dyn1", "7")
    assert (listed(answer), answer.phases) == ([bus], "" if behind_delta else phases)
    assert any("delta" in note for note in answer.notes) == behind_delta
    assert min(answer.fraction, 1 - answer.fraction) < 0.05


def test_random_feeders_with_wrong_data_are_mostly_right_and_honest():
    rng, right, covered = np.random.default_rng(2), [], []
    for kind in [CapacitorSwitching, LoadSwitching, IncipientFault, PermanentFault] * 3:
        truth, bus = random_feeder(rng, 12), str(rng.integers(2, 13))
        reports = reports_of(kind(bus=bus), truth)
        for _ in range(3):
            answer = EventLocator(with_errors(truth, rng, 0.05, 0.3), "sweep").locate(reports)
            right.append(answer.bus == bus)
            covered.append(bus in listed(answer))

    assert np.mean(right) >= 0.9
    assert np.mean(covered) >= 0.95


@pytest.mark.parametrize(("loads", "exponent"), [("impedance", 2), ("current", 1), ("power", 0)])
def test_each_load_model_fits_its_own_loads_best(loads, exponent):
    """On a chain of six buses whose load flow is solved here, before and during a sag of 20 %."""
    line_ohm, load_va, crest_v = 0.5 + 0.8j, 600e3 + 200e3j, 11e3 * np.sqrt(2 / 3)

    def at_sensors(event_s):
        volts = np.full(6, crest_v, complex)
        for _ in range(200):
            drawn = (load_va / 1.5 * abs(volts / crest_v) ** exponent / volts).conj()
            drawn[0], drawn[3] = 0, drawn[3] + event_s * volts[3]
            flowing = drawn[::-1].cumsum()[::-1]
            volts = crest_v - line_ohm * flowing.cumsum()
        return np.array([[volts[0], flowing[1]], [volts[5], flowing[5]]])

    times_s = np.arange(-512, 768) / 6400
    phasors = np.where(times_s < 0, at_sensors(0)[..., None], at_sensors(0.08)[..., None])
    turns = np.exp(2j * np.pi * (50 * times_s - np.arange(3)[:, None] / 3))
    waves = (phasors[:, :, None] * turns).real.reshape(2, 6, -1)
    records = [Record(Layout(THREE_PHASE, 6400.0, 50.0), ONSET_NS - 80_000_000, w) for w in waves]
    feeder = Feeder(
        name="chain",
        frequency_hz=50.0,
        voltage_kv=11.0,
        sensors=(Sensor("head", "0", ("0", "1")), Sensor("end", "5", ("4", "5"))),
        lines=tuple(Line(str(n), str(n + 1), 0.5, 0.8, length_m=1e3) for n in range(5)),
        loads=tuple(Load(str(n), 600.0, 200.0) for n in range(1, 6)),
    )
    reports = {
        sensor.id: report_at_onset(record, "unknown")
        for sensor, record in zip(feeder.sensors, records, strict=True)
    }

    left = {
        model: EventLocator(feeder, "sweep", loads=model).locate(reports).detail.residuals["3"]
        for model in ("impedance", "current", "power")
    }

    assert 20 * left.pop(loads) < min(left.values())


def test_an_unknown_load_model_is_refused():
    with pytest.raises(WavegateError, match="impedance, current, power"):
        EventLocator(FORK, "sweep", loads="zip")
