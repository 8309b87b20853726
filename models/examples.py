"""Labelled features, and a network's scores on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.classifier import to_diagnosis
from models.network import Codes, FeatureShape, TfliteNetwork, to_verdict
from waveform.arrays import Booleans, Floats, Integers
from waveform.events import CATEGORIES

Answer = tuple[str, float]  # a kind or a category, and the confidence in it
_CONFIDENCE_BINS = 10  # more bins resolve finer, but leave too few examples in each


class Example(NamedTuple):
    codes: Codes
    truths: Sequence[str]  # any of these answers is right
    source: int  # the same for all examples of one event
    possible: Booleans | None = None  # for each answer, whether it passes the veto


@dataclass(frozen=True)
class Examples:
    """A row for each example. `truths` and `possible` have a column for each answer."""

    shape: FeatureShape
    codes: Codes
    truths: Booleans
    sources: Integers
    possible: Booleans

    @classmethod
    def of(cls, shape: FeatureShape, examples: Sequence[Example]) -> "Examples":
        codes, truths, sources, possible = zip(*examples, strict=True)
        anything = np.ones(len(shape.answers), bool)
        return cls(
            shape,
            np.array(codes),
            np.array([[answer in right for answer in shape.answers] for right in truths]),
            np.array(sources),
            np.array([anything if row is None else row for row in possible]),
        )

    def __len__(self) -> int:
        return len(self.codes)

    def where(self, chosen: Booleans | Integers) -> "Examples":
        return Examples(
            self.shape,
            self.codes[chosen],
            self.truths[chosen],
            self.sources[chosen],
            self.possible[chosen],
        )

    def judged_by(self, network: TfliteNetwork) -> "Scores":
        answers: list[Answer] = []
        for codes, possible in zip(self.codes, self.possible, strict=True):
            probabilities = network.probabilities(codes)
            by_category = self.shape.answers == CATEGORIES
            answers.append(
                to_diagnosis(probabilities, possible) if by_category else to_verdict(probabilities)
            )
        names = np.array(self.shape.answers)
        return Scores(self.shape.answers, [names[row].tolist() for row in self.truths], answers)


@dataclass(frozen=True)
class Portion:
    """A set's share of each batch. `label_smoothing` is spread evenly over all answers."""

    examples: Examples
    share: float = 1.0
    label_smoothing: float = 0.01

    def draw(self, batch: int, rng: np.random.Generator) -> tuple[Codes, Booleans, Floats]:
        """Codes, truths and label smoothing, with a row for each example."""
        count = round(self.share * batch)
        drawn = self.examples.where(rng.integers(len(self.examples), size=count))
        return drawn.codes, drawn.truths, np.full(count, self.label_smoothing, np.float32)


@dataclass(frozen=True)
class Scores:
    """A network's answers, each beside the names that would have been right."""

    names: Sequence[str]
    truths: Sequence[Sequence[str]]
    answers: Sequence[Answer]

    @property
    def right(self) -> Booleans:
        pairs = zip(self.truths, self.answers, strict=True)
        return np.array([name in truths for truths, (name, _) in pairs])

    @property
    def accuracy(self) -> float:
        return float(self.right.mean())

    @property
    def confidences(self) -> Floats:
        return np.array([confidence for _, confidence in self.answers])

    @property
    def calibration_error(self) -> float:
        """The mean gap between confidence and the share that is right, over bins of confidence."""
        confidences = self.confidences
        bins = (confidences * _CONFIDENCE_BINS).astype(int).clip(max=_CONFIDENCE_BINS - 1)
        return float(abs(np.bincount(bins, confidences - self.right)).sum() / len(bins))

    def confusion(self) -> dict[str, list[int]]:
        """For each truth that occurs, how often it was called each of `names`."""
        counts: dict[str, list[int]] = {}
        pairs = zip(self.truths, self.answers, strict=True)
        for truths, (name, _) in sorted(pairs, key=lambda pair: self.names.index(pair[0][0])):
            row = counts.setdefault(" or ".join(truths), [0] * len(self.names))
            row[self.names.index(name)] += 1
        return counts
