"""Labelled features, and a network's scores on them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from models.network import Codes, TfliteNetwork, to_verdict
from waveform.arrays import Booleans, Floats, Integers
from waveform.events import EVENT_KINDS, EventKind, Verdict

_CONFIDENCE_BINS = 10  # more bins resolve finer, but leave too few examples in each


@dataclass(frozen=True)
class Examples:
    """A row of `codes` for each example. Rows with the same source are of one event."""

    codes: Codes
    kinds: Integers  # positions in EVENT_KINDS
    sources: Integers

    @classmethod
    def of(cls, rows: Iterable[tuple[Codes, EventKind, int]]) -> "Examples":
        codes, kinds, sources = zip(*rows, strict=True)
        return cls(
            np.array(codes), np.array(list(map(EVENT_KINDS.index, kinds))), np.array(sources)
        )

    def __len__(self) -> int:
        return len(self.kinds)

    def where(self, chosen: Booleans | Integers) -> "Examples":
        return Examples(self.codes[chosen], self.kinds[chosen], self.sources[chosen])

    def judged_by(self, network: TfliteNetwork) -> "Scores":
        verdicts = [to_verdict(network.probabilities(codes)) for codes in self.codes]
        return Scores([EVENT_KINDS[kind] for kind in self.kinds], verdicts)


@dataclass(frozen=True)
class Portion:
    """A set's share of each batch. `label_smoothing` is spread evenly over all kinds."""

    examples: Examples
    share: float = 1.0
    label_smoothing: float = 0.01

    def draw(self, batch: int, rng: np.random.Generator) -> tuple[Codes, Floats]:
        drawn = self.examples.where(
            rng.integers(len(self.examples), size=round(self.share * batch))
        )
        targets = (1 - self.label_smoothing) * np.eye(
            len(EVENT_KINDS)
        ) + self.label_smoothing / len(EVENT_KINDS)
        return drawn.codes, targets[drawn.kinds].astype(np.float32)


@dataclass(frozen=True)
class Scores:
    """A network's verdicts, compared with the true kinds."""

    truths: Sequence[EventKind]
    verdicts: Sequence[Verdict]

    @property
    def right(self) -> Booleans:
        pairs = zip(self.truths, self.verdicts, strict=True)
        return np.array([truth == verdict.kind for truth, verdict in pairs])

    @property
    def accuracy(self) -> float:
        return float(self.right.mean())

    @property
    def confidences(self) -> Floats:
        return np.array([verdict.confidence for verdict in self.verdicts])

    @property
    def calibration_error(self) -> float:
        """The mean gap between confidence and the share that is right, over bins of confidence."""
        confidences = self.confidences
        bins = (confidences * _CONFIDENCE_BINS).astype(int).clip(max=_CONFIDENCE_BINS - 1)
        return float(abs(np.bincount(bins, confidences - self.right)).sum() / len(bins))

    def confusion(self) -> dict[EventKind, list[int]]:
        """For each true kind that occurs, how often it was called each of `EVENT_KINDS`."""
        counts = {kind: [0] * len(EVENT_KINDS) for kind in EVENT_KINDS if kind in self.truths}
        for truth, verdict in zip(self.truths, self.verdicts, strict=True):
            counts[truth][EVENT_KINDS.index(verdict.kind)] += 1
        return counts
