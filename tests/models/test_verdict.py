from unittest.mock import Mock

import numpy as np
import pytest
from msgspec.structs import replace

from bench.emt.switching import UpstreamSag
from gateway.offline import reports_on_event
from models.classifier import EventClassifier
from models.examples import Scores
from models.network import TfliteNetwork
from models.verdict import final_diagnosis, final_verdict, pooled_verdict
from tests.support.events import FIVE_KINDS, head_window, records_of
from waveform.events import EVENT_KINDS, NO_VERDICT, Verdict, kind_of_category
from waveform.transients.coarse_cycles import CoarseCycles


def reports_of(event, classifier=None):
    reports = reports_on_event(records_of(event), 15, classifier)
    return [reports["head"], reports["end"]]


@pytest.mark.parametrize("event", [*FIVE_KINDS, UpstreamSag(bus="1")], ids=lambda event: event.kind)
def test_the_synchronized_curve_alone_names_the_kind(event):
    as_without_a_model = {"kind": "unknown", "confidence": 0.0, "category": "", "outcome": None}
    reports = [replace(report, **as_without_a_model) for report in reports_of(event)]
    verdict = final_verdict(reports)
    assert verdict.kind == event.kind
    assert verdict.confidence > 0.5


def test_without_a_curve_or_a_model_the_gateway_s_verdict_is_used(tmp_path):
    head, end = reports_of(FIVE_KINDS[0], EventClassifier.load())
    own = (head.kind, head.confidence)
    assert head.kind == FIVE_KINDS[0].kind
    assert final_verdict([head]) == own
    assert final_verdict([head, replace(end, cycles=CoarseCycles())]) == own
    assert final_verdict([head, end], tmp_path / "absent.tflite") == own
    assert final_verdict([head, replace(end, slots=(0, 1, 2))]) == own
    assert final_verdict([head, replace(end, onset_ns=end.onset_ns + 10**9)]) == own
    assert final_verdict([]) == NO_VERDICT


def test_a_model_that_fails_on_an_event_leaves_the_gateway_s_verdict(monkeypatch):
    head, end = reports_of(FIVE_KINDS[0], EventClassifier.load())
    monkeypatch.setattr(TfliteNetwork, "probabilities", Mock(side_effect=RuntimeError("no memory")))
    assert final_verdict([head, end]) == (head.kind, head.confidence)
    assert EventClassifier.load().classify(head_window(FIVE_KINDS[0])) == NO_VERDICT


def test_a_confident_curve_outweighs_only_an_uncertain_gateway():
    curve = np.array([0.96, 0.02, 0.005, 0.005, 0.005, 0.005])
    assert pooled_verdict(Verdict("load_switching", 0.5), curve).kind == "capacitor_switching"
    assert pooled_verdict(Verdict("load_switching", 0.99), curve).kind == "load_switching"


def saying(report, category, confidence, **fields):
    kind = kind_of_category(category)
    return replace(report, kind=kind, category=category, confidence=confidence, **fields)


@pytest.mark.parametrize(
    ("at_head", "at_end", "final"),
    [
        (("motor_start", 0.7), ("external_disturbance", 0.99), "motor_start"),
        (("inrush", 0.7), ("incipient_fault", 0.99), "inrush"),
        (("load_switching", 0.99), ("open_conductor", 0.6), "open_conductor"),
        (("other", 0.3), ("earth_fault", 0.9), "earth_fault"),
        (("other", 0.3), ("external_disturbance", 0.9), "external_disturbance"),
        (("other", 0.3), ("other", 0.3), "other"),
        (("short_circuit", 0.9), ("open_conductor", 0.9), "short_circuit"),
    ],
)
def test_the_sensor_that_saw_most_names_the_event(at_head, at_end, final):
    head, end = reports_of(FIVE_KINDS[4])
    assert final_diagnosis([saying(head, *at_head), saying(end, *at_end)]).category == final


def test_the_curve_does_not_undo_what_a_fuse_showed():
    head, end = reports_of(FIVE_KINDS[2])
    unsure = saying(head, "short_circuit", 0.5, outcome=None)
    assert final_diagnosis([unsure, end]).category == "incipient_fault"
    blown = replace(unsure, outcome="cleared_elsewhere")
    assert final_diagnosis([blown, end]) == ("short_circuit", 0.5)


@pytest.mark.parametrize("category", ["", "ferroresonance"], ids=["older", "later"])
def test_a_report_from_another_release_counts_by_its_kind(category):
    head, _ = reports_of(FIVE_KINDS[4])
    report = replace(head, kind="permanent_fault", confidence=0.9, category=category)
    assert final_diagnosis([report]) == ("short_circuit", 0.9)


def test_scores_measure_overconfidence():
    scores = Scores(
        EVENT_KINDS, [["unknown"]] * 3 + [["load_switching"]], [Verdict("unknown", 0.95)] * 4
    )
    assert (scores.accuracy, scores.calibration_error) == pytest.approx((0.75, 0.2))
    assert scores.confusion() == {"load_switching": [0] * 5 + [1], "unknown": [0] * 5 + [3]}
