import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from ai_edge_litert import interpreter as litert
from hypothesis import given
from hypothesis import strategies as st

from bench.emt.faults import IncipientFault, PermanentFault
from bench.emt.switching import BreakerOpening, MotorStart, TransformerInrush, UpstreamSag
from bench.training.imperfections import line_to_line, with_missing_samples, with_slots
from gateway.offline import first_window, reports_on_event
from models.classifier import GATEWAY_MODEL, EventClassifier
from models.cycles import EventCycles
from models.gateway_features import GATEWAY_SHAPE, gateway_features
from models.network import TfliteNetwork, sealed, to_verdict
from models.verdict import LOCATOR_MODEL
from models.veto import possible_categories
from tests.support.events import FIVE_KINDS, head_window, records_of
from waveform.events import CATEGORIES, NO_VERDICT
from waveform.limits import MAX_MODEL_BYTES

ARC = FIVE_KINDS[2]
each_kind = pytest.mark.parametrize("event", FIVE_KINDS, ids=lambda event: event.kind)


def features_of(window):
    return gateway_features(EventCycles.of(window))


@pytest.fixture(scope="module")
def classifier():
    return EventClassifier.load()


@each_kind
@pytest.mark.parametrize(
    "front_end",
    [{}, {"samples_per_cycle": 32.0, "snr_db": 55.0}, {"slots": (3, 4, 5)}],
    ids=["plain", "coarse", "currents only"],
)
def test_each_kind_is_named(classifier, event, front_end):
    verdict = classifier.classify(head_window(event, **front_end))
    assert verdict.kind == event.kind
    assert 0.5 < verdict.confidence <= 1


@each_kind
def test_missing_samples_do_not_change_the_kind(classifier, event):
    window = with_missing_samples(head_window(event), 0.15, np.random.default_rng(0))
    assert classifier.classify(window).kind == event.kind


@pytest.mark.parametrize("neutral", ["compensated", "resistive"])
@pytest.mark.parametrize("event", [PermanentFault(bus="3"), IncipientFault(bus="3")], ids=repr)
def test_earth_faults_are_told_apart_where_the_neutral_moves(classifier, event, neutral):
    assert classifier.classify(head_window(event, neutral=neutral)).kind == event.kind


@pytest.mark.parametrize(
    ("category", "event"),
    [
        ("external_disturbance", UpstreamSag(bus="1", phases="a")),
        ("external_disturbance", UpstreamSag(bus="1", retained_pu=0.8, cycles=20)),
        ("motor_start", MotorStart(bus="3")),
        ("inrush", TransformerInrush(bus="3", angle_deg=90)),
        ("breaker_open", BreakerOpening(bus="2")),
    ],
)
def test_other_disturbances_have_a_category_and_no_kind(classifier, category, event):
    window = head_window(event)
    diagnosis = classifier.diagnose(window)
    assert diagnosis.category == category
    assert diagnosis.confidence > 0.5
    assert classifier.classify(window) == ("unknown", diagnosis.confidence)


@pytest.mark.parametrize(
    ("category", "event"),
    [
        ("short_circuit", FIVE_KINDS[4]),
        ("load_switching", FIVE_KINDS[1]),
        ("motor_start", MotorStart(bus="3")),
    ],
)
def test_two_cts_and_voltages_between_phases_at_16_samples_a_cycle(classifier, category, event):
    window = head_window(event, samples_per_cycle=16.0, cutoff_harmonic=6.0, snr_db=55.0)
    relay_s = with_slots(line_to_line(window), [0, 1, 2, 3, 5])
    assert classifier.diagnose(relay_s).category == category


@each_kind
def test_voltage_probes_of_unequal_ratio_do_not_change_the_kind(classifier, event):
    record = records_of(event)["head"]
    ratios = np.array([1.2, 0.8, 1, 1, 1, 1])[:, None]
    window = first_window(replace(record, samples=ratios * record.samples))
    assert classifier.classify(window).kind == event.kind


def test_an_answer_that_does_not_stand_out_is_unknown():
    assert to_verdict(np.array([0.3, 0.3, 0.2, 0.1, 0.0, 0.1])) == ("unknown", 0.1)


def test_features_show_neither_units_nor_polarity_nor_the_names_of_phases():
    record = records_of(ARC)["head"]
    ratios = np.array([0.01, 0.01, 0.01, 5, 5, 5])[:, None]
    other = replace(record, samples=-ratios * record.samples[[1, 2, 0, 4, 5, 3]])
    ours, theirs = (features_of(first_window(each)).astype(int) for each in (record, other))
    assert abs(ours - theirs).mean() < 0.1


@given(
    slots=st.lists(st.integers(0, 5), min_size=1, unique=True),
    samples=st.integers(1, 3000),
    scale=st.sampled_from([0.0, 1e-20, 1.0, 1e25]),
)
@pytest.mark.filterwarnings("error")
def test_any_window_gives_features(slots, samples, scale):
    window = with_slots(head_window(ARC), slots)
    end = window.onset_index + samples
    window = replace(
        window,
        measured=scale * window.measured[:, :end],
        steady=scale * window.steady[:, :end],
        steady_phasors=scale * window.steady_phasors,
        noise_rms=scale * window.noise_rms,
    )
    assert features_of(window).shape == (sum(GATEWAY_SHAPE.sizes),)
    assert possible_categories(EventCycles.of(window))[CATEGORIES.index("other")]


def test_the_interpreter_prints_nothing():
    script = "from models.classifier import *; assert not EventClassifier.load().problem"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert result.stdout + result.stderr == b""


def flipped(content):
    return content[:40] + bytes([content[40] ^ 1]) + content[41:]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"", "damaged"),
        (GATEWAY_MODEL.read_bytes()[:5000], "damaged"),
        (flipped(GATEWAY_MODEL.read_bytes()), "damaged"),
        (sealed(b"not a flatbuffer"), "cannot load"),
        (bytes(MAX_MODEL_BYTES + 1), "larger than"),
        (LOCATOR_MODEL.read_bytes(), "its input is ['locator_v1']"),
    ],
    ids=["missing", "empty", "cut", "bit flip", "no model", "huge", "the other model"],
)
def test_detection_goes_on_without_a_working_model(tmp_path, content, cause):
    path = tmp_path / "model.tflite"
    if content is not None:
        path.write_bytes(content)
    broken = EventClassifier.load(path)
    assert str(path) in broken.problem
    assert cause in broken.problem
    report = reports_on_event({"head": records_of(ARC)["head"]}, 15, broken)["head"]
    assert report.kind == "incipient_fault"  # by physics alone, and so not surely
    assert report.confidence < 0.8


def test_the_older_runtime_stands_in_and_without_either_the_reason_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "ai_edge_litert.interpreter", None)
    monkeypatch.setitem(sys.modules, "tflite_runtime.interpreter", None)
    assert "ai_edge_litert" in EventClassifier.load().problem
    monkeypatch.setitem(sys.modules, "tflite_runtime.interpreter", litert)
    assert EventClassifier.load().classify(head_window(ARC)).kind == ARC.kind


def test_one_failed_inference_is_no_lasting_problem(monkeypatch):
    classifier, window = EventClassifier.load(), head_window(ARC)
    with monkeypatch.context() as failing:
        failing.setattr(TfliteNetwork, "probabilities", lambda *_: np.zeros(2).reshape(3))
        assert classifier.classify(window) == NO_VERDICT
        assert "failed on the last event" in classifier.problem

    assert classifier.classify(window).kind == "incipient_fault"
    assert classifier.problem is None
