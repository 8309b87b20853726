from unittest.mock import Mock

import numpy as np
import pytest
from msgspec.structs import replace

from bench.emt.switching import UpstreamSag
from gateway.offline import reports_on_event
from models.classifier import EventClassifier
from models.examples import Scores
from models.network import TfliteNetwork
from models.verdict import final_verdict, pooled_verdict
from tests.support.events import FIVE_KINDS, head_window, records_of
from waveform.events import NO_VERDICT, Verdict
from waveform.transients.coarse_cycles import CoarseCycles


def reports_of(event, classifier=None):
    reports = reports_on_event(records_of(event), 15, classifier)
    return [reports["head"], reports["end"]]


@pytest.mark.parametrize("event", [*FIVE_KINDS, UpstreamSag(bus="1")], ids=lambda event: event.kind)
def test_the_synchronized_curve_alone_names_the_kind(event):
    reports = reports_of(event)
    assert {report.confidence for report in reports} == {0}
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


def test_scores_measure_overconfidence():
    scores = Scores(["unknown"] * 3 + ["load_switching"], [Verdict("unknown", 0.95)] * 4)
    assert (scores.accuracy, scores.calibration_error) == pytest.approx((0.75, 0.2))
    assert scores.confusion() == {"load_switching": [0] * 5 + [1], "unknown": [0] * 5 + [3]}
