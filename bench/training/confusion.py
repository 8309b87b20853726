"""A classifier's marks as a table."""

from bench.studies.table import StudyTable
from models.examples import Marks
from waveform.events import EVENT_KINDS


def confusion_table(title: str, marks: Marks, remark: str = "") -> StudyTable:
    return StudyTable(
        title,
        ("true \\ found", *EVENT_KINDS),
        [(kind, *counts) for kind, counts in marks.confusion().items()],
        f"{marks.accuracy:.1%} of {len(marks.truths)} right; "
        f"expected calibration error {marks.calibration_error:.1%}. {remark}".rstrip(),
    )
