"""An int8 `.tflite` network, run by the LiteRT interpreter."""

import hashlib
import importlib
import threading
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from waveform.arrays import Floats
from waveform.errors import InputError
from waveform.events import EVENT_KINDS, Verdict
from waveform.limits import MAX_MODEL_BYTES

Codes = NDArray[np.int8]
FULL_CODE = 127  # features lie between -1 and 1, and travel as signed bytes
# Below this nothing is named; higher gives fewer wrong answers but names fewer events.
LEAST_CONFIDENCE = 0.4


@dataclass(frozen=True)
class FeatureShape:
    """How a network's flat input divides, and what it chooses among. A change needs a new name."""

    name: str
    images: tuple[int, int, int]  # rows, columns, curves
    traces: tuple[int, int]  # cycles, values
    scalars: int
    answers: tuple[str, ...]

    @property
    def sizes(self) -> tuple[int, int, int]:
        return int(np.prod(self.images)), int(np.prod(self.traces)), self.scalars


class TfliteNetwork:
    """From features to the probability of each answer.

    The name of a file's input says which of `shapes` it was trained on.
    """

    def __init__(self, content: bytes, *shapes: FeatureShape) -> None:
        # The interpreter trusts its file, and a damaged one could bring the process down.
        if content != sealed(content[: -hashlib.sha256().digest_size]):
            raise ValueError("it is damaged, or was not made by `wavegate train`")
        self.version = hashlib.sha256(content).hexdigest()[:12]
        runtime = _runtime()
        # The plain kernels are fast enough, and unlike the delegate they print nothing.
        kernels = runtime.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
        self._interpreter = runtime.Interpreter(
            model_content=content, num_threads=1, experimental_op_resolver_type=kernels
        )
        self._interpreter.allocate_tensors()
        (self._input,) = self._interpreter.get_input_details()
        (self._output,) = self._interpreter.get_output_details()
        signatures = self._interpreter.get_signature_list().values()
        names = [name for signature in signatures for name in signature["inputs"]]
        if (shape := next((each for each in shapes if names == [each.name]), None)) is None:
            raise ValueError(f"its input is {names}, and this wavegate gives {shapes[0].name!r}")
        if self._input["dtype"] != np.int8 or self._output["shape"][-1] != len(shape.answers):
            raise ValueError(f"it is not an int8 model with {len(shape.answers)} answers")
        self.shape = shape
        self._lock = threading.Lock()

    @classmethod
    def load(cls, path: Path, *shapes: FeatureShape) -> "TfliteNetwork":
        try:
            with path.open("rb") as file:
                content = file.read(MAX_MODEL_BYTES + 1)
            if len(content) > MAX_MODEL_BYTES:
                raise ValueError(f"it is larger than {MAX_MODEL_BYTES} bytes")
            return cls(content, *shapes)
        except OSError as error:
            raise InputError(path, f"cannot load the model: {error.strerror or error}") from error
        except Exception as error:  # a native library can fail in any way
            raise InputError(path, f"cannot load the model: {error}") from error

    def probabilities(self, codes: Codes) -> Floats:
        scale, zero = self._input["quantization"]
        tensor = np.rint(codes / (FULL_CODE * scale) + zero).clip(-128, 127).astype(np.int8)
        with self._lock:
            self._interpreter.set_tensor(self._input["index"], tensor[None])
            self._interpreter.invoke()
            output = self._interpreter.get_tensor(self._output["index"])[0]
        return softmax(output.astype(np.float64) * self._output["quantization"][0])


def sealed(model: bytes) -> bytes:
    """A model followed by its SHA-256. It is still a `.tflite` file: readers ignore the tail."""
    return model + hashlib.sha256(model).digest()


def to_codes(*parts: Floats) -> Codes:
    features = np.nan_to_num(np.concatenate([part.ravel() for part in parts]))
    codes: Codes = np.rint(features.clip(-1, 1) * FULL_CODE).astype(np.int8)
    return codes


def softmax(logits: Floats) -> Floats:
    odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
    probabilities: Floats = odds / odds.sum(axis=-1, keepdims=True)
    return probabilities


def to_verdict(probabilities: Floats) -> Verdict:
    """The likeliest kind, or `unknown` where none stands out."""
    best = int(probabilities.argmax())
    if probabilities[best] < LEAST_CONFIDENCE:
        best = EVENT_KINDS.index("unknown")
    return Verdict(EVENT_KINDS[best], round(float(probabilities[best]), 4))


def _runtime() -> ModuleType:
    """LiteRT, or the older tflite-runtime where only that is installed."""
    try:
        return importlib.import_module("ai_edge_litert.interpreter")
    except ImportError as error:
        try:
            return importlib.import_module("tflite_runtime.interpreter")
        except ImportError:
            raise error from None
