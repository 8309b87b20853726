"""What is sent first, and what is given up last when space runs out."""

from enum import IntEnum

from waveform.events import EventKind
from waveform.messages import Finding
from waveform.quality import ModeFinding, Oscillation, SteadySummary
from waveform.report import Report


class Worth(IntEnum):
    """The numbers are stored in the outbox."""

    ROUTINE = 0
    NOTABLE = 1
    URGENT = 2


def worth_of(finding: Finding) -> Worth:
    match finding:
        case Report():
            return worth_of_kind(finding.kind)
        case Oscillation() | ModeFinding(alarm=True):
            return Worth.URGENT
        case SteadySummary() | ModeFinding():
            return Worth.ROUTINE
        case _:
            return Worth.NOTABLE


def worth_of_kind(kind: EventKind) -> Worth:
    """An event of unknown kind may be a fault, and ranks as one."""
    return Worth.NOTABLE if kind in ("capacitor_switching", "load_switching") else Worth.URGENT
