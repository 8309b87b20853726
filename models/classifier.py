"""The gateway's event classifier. A missing or broken model never stops detection."""

from os import PathLike
from pathlib import Path

import numpy as np

from models.cycles import EventCycles
from models.gateway_features import GATEWAY_SHAPE, gateway_features
from models.network import LEAST_CONFIDENCE, TfliteNetwork, to_verdict
from models.released_features import RELEASED_SHAPE, released_features
from models.veto import possible_categories
from waveform.arrays import Booleans, Floats
from waveform.errors import InputError
from waveform.events import (
    CATEGORIES,
    NO_DIAGNOSIS,
    Diagnosis,
    EventWindow,
    Verdict,
    category_of_kind,
    is_fault,
    kind_of_category,
)

GATEWAY_MODEL = Path(__file__).with_name("gateway.tflite")
_FAULTS = np.array([is_fault(category) for category in CATEGORIES])
# What the network gave to vetoed categories passes to the others, but for this share: a network
# that believes the impossible has met something new.
_VETOED_KEPT = 0.5
# `other` says only that no category fits, which is never a sure finding. Zero stands for no model.
_CONFIDENCE_IN_OTHER = 0.01, 0.5


class EventClassifier:
    """Without a working model every event is `other`, and `problem` says why."""

    def __init__(self, network: TfliteNetwork | None, problem: str | None = None) -> None:
        self._network = network
        self.problem = problem

    @classmethod
    def load(cls, path: str | PathLike[str] | None = None) -> "EventClassifier":
        """Load a model, by default the one that is shipped. This never raises."""
        try:
            return cls(
                TfliteNetwork.load(Path(path or GATEWAY_MODEL), GATEWAY_SHAPE, RELEASED_SHAPE)
            )
        except InputError as error:
            return cls(None, str(error))

    @property
    def version(self) -> str:
        """The start of the model file's SHA-256."""
        return self._network.version if self._network else "none"

    def diagnose(self, window: EventWindow) -> Diagnosis:
        if self._network is None:
            return NO_DIAGNOSIS
        try:
            cycles = EventCycles.of(window)
            possible = possible_categories(cycles)
            is_released = self._network.shape == RELEASED_SHAPE
            features = released_features(window) if is_released else gateway_features(cycles)
            probabilities = self._network.probabilities(features)
        except (RuntimeError, ValueError) as error:
            self.problem = f"the model failed on the last event: {error}"
            return NO_DIAGNOSIS
        self.problem = None
        return (_from_kinds if is_released else to_diagnosis)(probabilities, possible)

    def classify(self, window: EventWindow) -> Verdict:
        category, confidence = self.diagnose(window)
        return Verdict(kind_of_category(category), confidence)


def to_diagnosis(probabilities: Floats, possible: Booleans) -> Diagnosis:
    """The likeliest category that passes the veto, or `other` where none stands out.

    Whether it is a fault is settled first, so that doubt among faults does not hide one.
    """
    allowed = probabilities * possible
    allowed /= allowed.sum() + _VETOED_KEPT * (1 - allowed.sum())
    faulty = allowed[_FAULTS].sum() > 0.5
    best = int((allowed * (faulty == _FAULTS)).argmax())
    if CATEGORIES[best] == "other" or (not faulty and allowed[best] < LEAST_CONFIDENCE):
        other = allowed[CATEGORIES.index("other")].clip(*_CONFIDENCE_IN_OTHER)
        return Diagnosis("other", round(float(other), 4))
    return Diagnosis(CATEGORIES[best], round(float(allowed[best]), 4))


def _from_kinds(probabilities: Floats, possible: Booleans) -> Diagnosis:
    """A model from release 0.1.0 gives a kind. Take its first category that passes the veto."""
    kind, confidence = to_verdict(probabilities)
    if kind == "unknown":
        return Diagnosis(category_of_kind(kind), confidence)
    for category, passes in zip(CATEGORIES, possible, strict=True):
        if passes and kind_of_category(category) == kind:
            return Diagnosis(category, confidence)
    return Diagnosis("other", _CONFIDENCE_IN_OTHER[0])
