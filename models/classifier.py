"""The gateway's event classifier. A missing or broken model never stops detection."""

from os import PathLike
from pathlib import Path

from models.features import GATEWAY_SHAPE, gateway_features
from models.network import TfliteNetwork, to_verdict
from waveform.errors import InputError
from waveform.events import NO_VERDICT, Diagnosis, EventWindow, Verdict, category_of_kind

GATEWAY_MODEL = Path(__file__).with_name("gateway.tflite")


class EventClassifier:
    """Without a working model every event is `unknown`, and `problem` says why."""

    def __init__(self, network: TfliteNetwork | None, problem: str | None = None) -> None:
        self._network = network
        self.problem = problem

    @classmethod
    def load(cls, path: str | PathLike[str] | None = None) -> "EventClassifier":
        """Load a model, by default the one that is shipped. This never raises."""
        try:
            return cls(TfliteNetwork.load(Path(path or GATEWAY_MODEL), GATEWAY_SHAPE.name))
        except InputError as error:
            return cls(None, str(error))

    @property
    def version(self) -> str:
        """The start of the model file's SHA-256."""
        return self._network.version if self._network else "none"

    def diagnose(self, window: EventWindow) -> Diagnosis:
        kind, confidence = self.classify(window)
        return Diagnosis(category_of_kind(kind), confidence)

    def classify(self, window: EventWindow) -> Verdict:
        if self._network is None:
            return NO_VERDICT
        try:
            return to_verdict(self._network.probabilities(gateway_features(window)))
        except (RuntimeError, ValueError) as error:
            self.problem = f"the model failed on an event: {error}"
            return NO_VERDICT
