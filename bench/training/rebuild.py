"""Both classifiers, from a seed and any labelled records to `.tflite` files and their scores."""

import importlib.util
import os
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bench.studies.table import StudyTable
from bench.training.recorded import folds_by_runs, read_labelled
from bench.training.sets import recorded_set, simulated_sets
from models.classifier import GATEWAY_MODEL
from models.examples import Examples, Portion, Scores
from models.network import TfliteNetwork
from models.verdict import LOCATOR_MODEL
from waveform.errors import InputError, WavegateError
from waveform.events import Category, is_fault
from waveform.files.atomic import write_atomically
from waveform.files.labels import read_labels

if TYPE_CHECKING:
    from models.training import Learner

SURE = 0.8  # divides confident answers from the rest in the report; training does not use it
# More passes cost time, and in tuning they risk overfitting the few records.
_GATEWAY_PASSES, _LOCATOR_PASSES, _TUNING_PASSES = 16, 15, 2
_LEFT_OUT_PASSES = 5  # there is a network for each category, so each gets less time
_FIRST_RATE, _TUNING_RATE = 6e-3, 1e-3  # tuning is slower, to keep what simulation gave
_RECORDED_SHARE = 0.25  # of the training mix; more would trade other feeders for the recorded ones
# A few records are soon memorised. This keeps the confidence in their like to about 0.9.
_RECORDED_LABEL_SMOOTHING = 0.1


def confusion_table(title: str, scores: Scores, remark: str = "") -> StudyTable:
    sure = scores.confidences >= SURE
    sentences = [
        f"{scores.accuracy:.1%} of {len(scores.truths)} right; "
        f"expected calibration error {scores.calibration_error:.1%}.",
        *(
            f"{words} {SURE}: {part.sum()} answers, mean {scores.confidences[part].mean():.2f}, "
            f"{scores.right[part].mean():.1%} right."
            for words, part in (("Confidence from", sure), ("Below", ~sure))
            if part.any()
        ),
        remark,
    ]
    return StudyTable(
        title,
        ("true \\ found", *scores.names),
        [(truth, *counts) for truth, counts in scores.confusion().items()],
        " ".join(sentences).rstrip(),
    )


class Split:
    """A simulated set, divided by event. Every event has a feeder of its own."""

    def __init__(self, examples: Examples) -> None:
        part = examples.sources % 20
        self.test = examples.where(part < 2)
        self.calibration = examples.where(part == 2)
        self.training = examples.where(part > 2)


def rebuild(
    out: Path,
    *,
    seed: int,
    events: int,
    folders: Sequence[Path],
    folds: int,
    jobs: int | None,
    progress: Callable[[str], None],
    left_out: Sequence[Category] = (),
) -> list[StudyTable]:
    """Write both models into `out`, and return their confusion matrices."""
    if importlib.util.find_spec("tensorflow") is None:
        raise WavegateError("training needs TensorFlow: pip install 'wavegate[train]'")
    labelled = [event for folder in folders for event in read_labelled(folder, progress)]
    _require_writable(out)
    for_gateway, for_locator = map(Split, simulated_sets(seed, events, jobs, progress))

    def save(learner: "Learner", name: str, split: Split) -> Scores:
        content = learner.export(split.calibration)
        write_atomically(out / name, content)
        network = TfliteNetwork(content, learner.shape)
        progress(f"wrote {out / name}: {len(content)} bytes, version {network.version}")
        return split.test.judged_by(network)

    progress("training the locator's network")
    locator = fitted(for_locator.training, seed, _LOCATOR_PASSES)
    locator_scores = save(locator, LOCATOR_MODEL.name, for_locator)
    progress("training the gateway's network")
    gateway = untuned = fitted(for_gateway.training, seed, _GATEWAY_PASSES)
    if labelled:
        progress(f"tuning it on {len(labelled)} labelled records")
        recorded = recorded_set(seed, labelled)
        gateway = tuned(untuned, for_gateway, recorded)
    gateway_scores = save(gateway, GATEWAY_MODEL.name, for_gateway)
    tables = [
        confusion_table("Gateway, unseen simulated feeders", gateway_scores),
        confusion_table("Locator, unseen simulated feeders", locator_scores),
    ]
    if len(set(event_folds := folds_by_runs(labelled, folds))) > 1:
        scores = cross_validate(untuned, for_gateway, recorded, event_folds, progress)
        before = _judged(untuned, for_gateway, recorded).accuracy
        credit = " ".join(filter(None, (read_labels(folder).credit for folder in folders)))
        title = f"Gateway, labelled records, cross-validated in {len(set(event_folds))} runs"
        tables.append(confusion_table(title, scores, f"With no tuning, {before:.1%}. {credit}"))
    elif labelled and folds > 1:
        progress("the records are all of one group, so they cannot be cross-validated")
    if left_out:
        tables.append(left_out_table(for_gateway, left_out, seed, progress))
    return tables


def left_out_table(
    split: Split, categories: Sequence[Category], seed: int, progress: Callable[[str], None]
) -> StudyTable:
    """What each category is called by a network that was never shown it."""
    rows: list[tuple[str | float | None, ...]] = []
    for category in categories:
        progress(f"training a network without {category}")
        column = split.training.shape.answers.index(category)
        training, calibration, unmet = (
            part.where(part.truths[:, column] == wanted)
            for part, wanted in (
                (split.training, False),
                (split.calibration, False),
                (split.test, True),
            )
        )
        if not len(unmet):
            raise WavegateError(f"too few events were simulated to test on {category}")
        content = fitted(training, seed, _LEFT_OUT_PASSES).export(calibration)
        scores = unmet.judged_by(TfliteNetwork(content, unmet.shape))
        names = np.array([name for name, _ in scores.answers])
        sure = scores.confidences >= SURE
        misleading = sure & (np.vectorize(is_fault)(names) != is_fault(category))
        shares = (100 * float(each.mean()) for each in (names == "other", sure, misleading))
        rows.append((category, len(unmet), *shares, str(Counter(names).most_common(1)[0][0])))
    return StudyTable(
        "Gateway, categories that were left out of training",
        ("left out", "examples", "other %", "sure %", "sure, wrong about a fault %", "most often"),
        rows,
        f"Each row is a network of its own. A sure answer has a confidence from {SURE}. The last "
        "share is of faults that were surely called none, or the other way round.",
    )


def fitted(examples: Examples, seed: int, passes: int) -> "Learner":
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    from models.training import Learner

    learner = Learner(examples.shape, seed)
    learner.fit([Portion(examples)], passes * len(examples), _FIRST_RATE)
    return learner


def tuned(learner: "Learner", simulated: Split, recorded: Examples) -> "Learner":
    """A copy that has learnt from records too, with the simulated set kept in mind."""
    learner = learner.copy()
    mixture = [
        Portion(simulated.training, 1 - _RECORDED_SHARE),
        Portion(recorded, _RECORDED_SHARE, _RECORDED_LABEL_SMOOTHING),
    ]
    learner.fit(mixture, _TUNING_PASSES * len(simulated.training), _TUNING_RATE)
    return learner


def cross_validate(
    learner: "Learner",
    simulated: Split,
    recorded: Examples,
    event_folds: list[int],
    progress: Callable[[str], None],
) -> Scores:
    """Judge each record by a model that has seen nothing of its fold."""
    folds = np.array(event_folds)[recorded.sources]
    parts = []
    for number, fold in enumerate(np.unique(folds), start=1):
        progress(f"cross-validating, fold {number} of {len(set(event_folds))}")
        without_fold = tuned(learner, simulated, recorded.where(folds != fold))
        parts.append(_judged(without_fold, simulated, recorded.where(folds == fold)))
    return Scores(
        recorded.shape.answers,
        [truth for part in parts for truth in part.truths],
        [answer for part in parts for answer in part.answers],
    )


def _judged(learner: "Learner", simulated: Split, recorded: Examples) -> Scores:
    """The int8 model's scores on the events as they were recorded, without their variations."""
    network = TfliteNetwork(learner.export(simulated.calibration), learner.shape)
    return recorded.where(np.diff(recorded.sources, prepend=-1) > 0).judged_by(network)


def _require_writable(folder: Path) -> None:
    """Find out now, and not after minutes of training."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(folder, f"cannot make the folder: {error.strerror}") from error
    if not os.access(folder, os.W_OK):
        raise InputError(folder, "the folder cannot be written to")
