"""The life of an alarm, which gateway and locator both follow.

    raised         a finding has become an alarm, and lasts
    changed        it still lasts, with other figures
    cleared        its gateway saw it end
    end_not_seen   nobody is watching it any more, or it was over when somebody was again

A gateway numbers the versions of a finding, and its keys outlast a restart. Versions may arrive in
any order, or twice: the one with the highest `precedence` holds. Only `cleared` is the last word.
An alarm whose end was not seen is raised again if its gateway comes back and still sees it.
"""

from typing import Literal

from msgspec.structs import replace

from waveform.protocol.findings import ModeFinding, Oscillation, QualityFinding, VoltageEvent

AlarmState = Literal["raised", "changed", "cleared", "end_not_seen"]
LastingFinding = VoltageEvent | Oscillation | ModeFinding

# After its start, a gateway has so long to find again what was open. Modes take the longest.
RESUMED_WITHIN_S = 30.0


def is_active(state: AlarmState) -> bool:
    return state in ("raised", "changed")


def is_alarm(finding: QualityFinding) -> bool:
    match finding:
        case VoltageEvent():
            return finding.kind == "interruption" or finding.itic != "no_interruption"
        case ModeFinding():
            return finding.alarm
    return isinstance(finding, Oscillation)


def saw_end(finding: LastingFinding) -> bool:
    if isinstance(finding, VoltageEvent):
        return finding.duration_s is not None
    return finding.final and finding.end_seen


def precedence(finding: LastingFinding) -> tuple[bool, bool, int, bool]:
    """Release 0.1.0 does not number versions, but none of its findings stops being an alarm."""
    return finding.final, saw_end(finding), finding.revision, is_alarm(finding)


def with_end_not_seen(finding: LastingFinding) -> LastingFinding:
    if isinstance(finding, VoltageEvent):
        return replace(finding, final=True, duration_s=None)
    return replace(finding, cleared_ns=finding.cleared_ns or finding.time_ns, end_seen=False)
