"""The locator's verdict: its class for the synchronized curve, combined with a gateway's."""

import logging
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from models.network import TfliteNetwork, softmax, to_verdict
from models.synchronized import LOCATOR_SHAPE, locator_features
from waveform.arrays import Floats, unpack_complexes, unpack_floats
from waveform.errors import InputError
from waveform.events import EVENT_KINDS, NO_VERDICT, Verdict
from waveform.report import Report
from waveform.timebase import to_seconds

LOCATOR_MODEL = Path(__file__).with_name("locator.tflite")
# The two models see much the same evidence, so the weights add up to little more than one. The
# gateway has seen every cycle at its full rate, and counts for more.
_GATEWAY_WEIGHT, _CURVE_WEIGHT = 0.8, 0.4
_LEAST_PROBABILITY = 1e-4  # keeps the logarithm finite, so that neither model can veto a kind
_MOST_CYCLES_APART = 0.5  # onsets further apart would not give the same cycle at both sensors

log = logging.getLogger(__name__)


def final_verdict(reports: Sequence[Report], model: Path | None = None) -> Verdict:
    """The kind of the event in these reports, of which the head sensor's comes first.

    Without two three-phase reports that agree in time, or without a working model, it is
    the gateway's own verdict.
    """
    if not reports:
        return NO_VERDICT
    first_triggered = next((report for report in reports if report.triggered), reports[0])
    own = Verdict(first_triggered.kind, first_triggered.confidence)
    pair = curve_pair(reports)
    if pair is None or not _is_like_training(*pair):
        return own
    if (network := _load(model or LOCATOR_MODEL)) is None:
        return own
    try:
        return pooled_verdict(own, network.probabilities(locator_features(*pair)))
    except (RuntimeError, ValueError) as error:
        log.warning("the model failed on an event, so the gateway's verdict stands: %s", error)
        return own


def curve_pair(reports: Sequence[Report]) -> tuple[Report, Report] | None:
    """The head's report, and that of the sensor whose voltage the event moved most."""
    usable = [report for report in reports if report.cycles.numbers]
    return (usable[0], max(usable[1:], key=_voltage_change)) if len(usable) > 1 else None


def pooled_verdict(own: Verdict, from_curve: Floats) -> Verdict:
    if not 0 < own.confidence <= 1:  # that gateway has no model
        return to_verdict(from_curve)
    from_gateway = np.full(len(EVENT_KINDS), (1 - own.confidence) / (len(EVENT_KINDS) - 1))
    from_gateway[EVENT_KINDS.index(own.kind)] = own.confidence
    evidence = np.log(np.array([from_gateway, from_curve]) + _LEAST_PROBABILITY)
    return to_verdict(softmax(np.array([_GATEWAY_WEIGHT, _CURVE_WEIGHT]) @ evidence))


def _is_like_training(near: Report, far: Report) -> bool:
    apart_cycles = to_seconds(abs(near.onset_ns - far.onset_ns)) * near.frequency_hz
    plausible = all(len(each.slots) == 6 and each.frequency_hz < 1e3 for each in (near, far))
    return plausible and apart_cycles < _MOST_CYCLES_APART


def _voltage_change(report: Report) -> float:
    crest = abs(unpack_complexes(report.steady_phasors)[:3]).max()
    return float(unpack_floats(report.superimposed_peaks)[:3].max() / crest) if crest else 0.0


@cache
def _load(path: Path) -> TfliteNetwork | None:
    try:
        return TfliteNetwork.load(path, LOCATOR_SHAPE.name)
    except InputError as error:
        log.warning("%s; the gateways' own verdicts stand", error)
        return None
