"""The locator's answer: the gateways' categories, and its own kind for the synchronized curve."""

import logging
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from models.network import TfliteNetwork, softmax, to_verdict
from models.synchronized import LOCATOR_SHAPE, locator_features
from waveform.arrays import Floats, unpack_complexes, unpack_floats
from waveform.errors import InputError
from waveform.events import (
    CATEGORIES,
    EVENT_KINDS,
    NO_DIAGNOSIS,
    Category,
    Diagnosis,
    Verdict,
    category_of_kind,
    kind_of_category,
)
from waveform.report import Report
from waveform.timebase import to_seconds

LOCATOR_MODEL = Path(__file__).with_name("locator.tflite")
# The two models see much the same evidence, so the weights add up to little more than one. The
# gateway has seen every cycle at its full rate, and counts for more.
_GATEWAY_WEIGHT, _CURVE_WEIGHT = 0.8, 0.4
_LEAST_PROBABILITY = 1e-4  # keeps the logarithm finite, so that neither model can veto a kind
_MOST_CYCLES_APART = 0.5  # onsets further apart would not give the same cycle at both sensors
# The locator's network knows only kinds, each from its plainest category, and sees three cycles.
_KNOWN_TO_CURVE = frozenset(map(category_of_kind, EVENT_KINDS))
_UNINFORMED = ("external_disturbance", "other")
_CARRYING_SHARE = 0.5  # of the largest added current; sensors beside an event see far less
_ASIDE_WEIGHT = 0.5  # of a sensor that has to judge by the voltage

log = logging.getLogger(__name__)


def final_diagnosis(reports: Sequence[Report], model: Path | None = None) -> Diagnosis:
    """The category of the event in these reports, of which the head sensor's comes first.

    It is that of the best witness. The locator's network has a say if it knows that category, and
    if there are two three-phase reports that agree in time.
    """
    if not reports:
        return NO_DIAGNOSIS
    witness = best_witness(reports)
    own = Diagnosis(_category(witness), witness.confidence)
    needed_protection = witness.outcome not in (None, "self_cleared", "lasting")
    # What a gateway's model could not name, or physics vetoed, the curve must not call a fault.
    declined = witness.category == "other" and witness.confidence > 0
    if own.category not in _KNOWN_TO_CURVE or needed_protection or declined:
        return own
    kind, confidence = _with_the_curve(Verdict(witness.kind, witness.confidence), reports, model)
    return Diagnosis(category_of_kind(kind), confidence)


def final_verdict(reports: Sequence[Report], model: Path | None = None) -> Verdict:
    """As `final_diagnosis`, in kinds."""
    category, confidence = final_diagnosis(reports, model)
    return Verdict(kind_of_category(category), confidence)


def best_witness(reports: Sequence[Report]) -> Report:
    """The report whose category counts: the surest of those that carried the event's current.

    A broken conductor shows best beyond the break, where the head may see only load going off.
    """
    triggered = [report for report in reports if report.triggered] or list(reports)
    informed = [report for report in triggered if _category(report) not in _UNINFORMED]
    if not informed:
        return min(triggered, key=lambda report: _UNINFORMED.index(_category(report)))
    largest = max(map(_added_amps, triggered))

    def weight(report: Report) -> float:
        carried = _added_amps(report) >= _CARRYING_SHARE * largest
        # Rounded, so that of sensors that are about as sure the one nearest the source is taken.
        return round(report.confidence, 1) * (1 if carried else _ASIDE_WEIGHT)

    surest = max(informed, key=weight)
    broken = [report for report in informed if report.category == "open_conductor"]
    return max(broken, key=weight) if broken and _category(surest) != "short_circuit" else surest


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


def _category(report: Report) -> Category:
    """Release 0.1.0 sends none, and a later one may send one that is unknown here."""
    known = (category for category in CATEGORIES if category == report.category)
    return next(known, category_of_kind(report.kind))


def _added_amps(report: Report) -> float:
    return float(unpack_floats(report.superimposed_peaks)[3:].max())


def _with_the_curve(own: Verdict, reports: Sequence[Report], model: Path | None) -> Verdict:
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
        return TfliteNetwork.load(path, LOCATOR_SHAPE)
    except InputError as error:
        log.warning("%s; the gateways' own verdicts stand", error)
        return None
