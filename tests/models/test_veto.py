from dataclasses import replace

import numpy as np
import pytest

from bench.emt.faults import IncipientFault, PermanentFault
from bench.emt.switching import BreakerOpening, MotorStart, TransformerInrush, UpstreamSag
from bench.training.simulated import window_at
from models.classifier import EventClassifier, to_diagnosis
from models.cycles import EventCycles
from models.network import TfliteNetwork
from models.veto import possible_categories
from tests.support.events import FIVE_KINDS, head_window
from tests.support.formulas import START_NS, Wave
from waveform.events import CATEGORIES, is_fault

ANYTHING = np.ones(len(CATEGORIES), bool)


def possible(window):
    return set(np.array(CATEGORIES)[possible_categories(EventCycles.of(window))])


def believing(**probabilities):
    return np.array([probabilities.get(category, 0.0) for category in CATEGORIES])


def closing_from_no_current():
    """Load current begins to flow, and the voltage does not move."""
    window = head_window(FIVE_KINDS[1])
    flowing = np.arange(window.measured.shape[1]) >= window.onset_index
    volts = np.repeat([1.0, 0.0], 3)
    return replace(
        window,
        measured=window.steady * np.maximum(volts[:, None], flowing),
        steady=window.steady * volts[:, None],
        steady_phasors=window.steady_phasors * volts,
    )


@pytest.mark.parametrize(
    ("event", "category", "ruled_out"),
    [
        (FIVE_KINDS[1], "load_switching", {"inrush", "breaker_open", "high_impedance_fault"}),
        (PermanentFault(bus="2"), "short_circuit", {"high_impedance_fault", "incipient_fault"}),
        (MotorStart(bus="3"), "motor_start", {"earth_fault", "open_conductor", "breaker_close"}),
        (TransformerInrush(bus="3", angle_deg=90), "inrush", {"motor_start", "breaker_open"}),
        (BreakerOpening(bus="2"), "breaker_open", {"open_conductor", "motor_start"}),
        (UpstreamSag(bus="1", retained_pu=0.3), "external_disturbance", {"load_switching"}),
    ],
)
def test_the_truth_passes_and_the_impossible_does_not(event, category, ruled_out):
    passed = possible(head_window(event))
    assert category in passed
    assert not passed & ruled_out


def test_the_noise_after_a_sub_cycle_arc_is_not_taken_for_inrush():
    window = head_window(IncipientFault(bus="4", angle_deg=20, ohm=40))
    cycles = np.arange(window.measured.shape[1]) / window.samples_per_cycle
    second_harmonic = np.outer([0, 0, 0, 1, 1, 1], np.sin(4 * np.pi * cycles))
    assert "incipient_fault" in possible(
        replace(window, measured=window.measured + second_harmonic)
    )


@pytest.mark.parametrize("start_s", [0.505, 0.515])
def test_one_cycle_of_a_burst_fired_heater_is_no_arc(start_s):
    wave = Wave(off_hz=0, snr_db=70)
    wave.samples[3] += 12 * wave.unit[0] * wave.during(start_s, start_s + 0.02)
    window = window_at(wave.record(), START_NS + 420_000_000)
    assert not {"high_impedance_fault", "incipient_fault"} & possible(window)


def test_a_breaker_that_closes_on_load_is_no_fault_whatever_the_network_says(monkeypatch):
    window, classifier = closing_from_no_current(), EventClassifier.load()
    assert "breaker_close" in possible(window)
    assert not any(map(is_fault, possible(window)))

    sure = believing(short_circuit=0.98, breaker_close=0.02)
    monkeypatch.setattr(TfliteNetwork, "probabilities", lambda *_: sure)
    category, confidence = classifier.diagnose(window)
    assert category == "other"
    assert 0 < confidence < 0.1


def test_doubt_among_faults_does_not_hide_one():
    split = believing(short_circuit=0.3, earth_fault=0.2, incipient_fault=0.15, inrush=0.35)
    assert to_diagnosis(split, ANYTHING) == ("short_circuit", 0.3)


def test_other_is_never_sure():
    assert to_diagnosis(believing(other=1.0), ANYTHING) == ("other", 0.5)
    split = believing(inrush=0.35, motor_start=0.35, load_switching=0.2, other=0.1)
    assert to_diagnosis(split, ANYTHING) == ("other", 0.1)
