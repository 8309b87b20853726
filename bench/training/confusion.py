"""A classifier's marks as a table."""

from bench.studies.table import StudyTable
from models.examples import Marks
from waveform.events import EVENT_KINDS

_SURE = 0.8


def confusion_table(title: str, marks: Marks, remark: str = "") -> StudyTable:
    sure = marks.confidences >= _SURE
    sentences = [
        f"{marks.accuracy:.1%} of {len(marks.truths)} right; "
        f"expected calibration error {marks.calibration_error:.1%}.",
        *(
            f"{words} {_SURE}: {part.sum()} answers, mean {marks.confidences[part].mean():.2f}, "
            f"{marks.right[part].mean():.1%} right."
            for words, part in (("Confidence from", sure), ("Below", ~sure))
            if part.any()
        ),
        remark,
    ]
    return StudyTable(
        title,
        ("true \\ found", *EVENT_KINDS),
        [(kind, *counts) for kind, counts in marks.confusion().items()],
        " ".join(sentences).rstrip(),
    )
