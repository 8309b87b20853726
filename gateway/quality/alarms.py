"""Numbers the versions of each lasting finding, and carries its identity over a restart."""

from collections.abc import Iterable

from msgspec.structs import replace

from waveform.protocol.alarms import RESUMED_WITHIN_S, LastingFinding, with_end_not_seen
from waveform.protocol.findings import ModeFinding, Oscillation, VoltageEvent
from waveform.protocol.messages import Finding
from waveform.timebase import to_seconds

_VOLTAGE_WITHIN_S = 5.0  # one that stands at the start is reported after 3 s
_VOLTAGE_KNOWN_S = 1.0  # on a live line, 1 pu is known by then
_SAME_FREQUENCY = 0.1  # of it; a swing's frequency moves with the load


class AlarmTracker:
    """`inherited` are the findings that were open when the gateway last ran.

    One that is found again at the start goes on under its old key. Any other has ended unseen.
    """

    def __init__(self, inherited: Iterable[LastingFinding] = ()) -> None:
        self._inherited = {finding.key: finding for finding in inherited}
        self._latest: dict[str, LastingFinding] = {}  # by the pipeline's own key
        self._measured_s = 0.0
        self._began_dead = False

    def follow(self, findings: Iterable[Finding]) -> list[Finding]:
        """The findings as they are to be sent."""
        return [self._numbered(f) if isinstance(f, LastingFinding) else f for f in findings]

    def advance(self, seconds: float, now_ns: int, *, knows_voltage: bool) -> list[Finding]:
        """Take note of so many more seconds of samples. Without a voltage, 1 pu is not known."""
        is_late = self._measured_s + seconds >= RESUMED_WITHIN_S
        is_just_late = is_late and self._measured_s < RESUMED_WITHIN_S
        self._measured_s += seconds
        self._began_dead |= self._measured_s > _VOLTAGE_KNOWN_S and not knows_voltage
        findings: list[Finding] = []
        for key, old in list(self._inherited.items()):
            later = replace(old, revision=old.revision + 1)
            if not (
                self._began_dead
                and isinstance(later, VoltageEvent)
                and later.kind == "interruption"
            ):
                if is_late:
                    findings.append(with_end_not_seen(later))
                    del self._inherited[key]
            elif knows_voltage:
                lasted_s = max(0.0, to_seconds(now_ns - old.time_ns))
                findings.append(replace(later, final=True, duration_s=lasted_s))
                del self._inherited[key]
            elif is_just_late:  # tell the locator that it is still watched
                findings.append(later)
                self._inherited[key] = later
        return findings

    def finish(self, findings: Iterable[Finding], *, will_restart: bool) -> list[Finding]:
        """For what the pipeline closes as its signal ends. Over a restart it stays open."""
        closed: list[Finding] = []
        for finding in findings:
            if not isinstance(finding, LastingFinding) or _has_ended(finding):
                closed += self.follow([finding])
            elif not will_restart:
                closed += self.follow([with_end_not_seen(finding)])
            elif finding.key not in self._latest:
                closed += self.follow([_as_open(finding)])
        if not will_restart:
            closed += map(with_end_not_seen, self._inherited.values())
            self._inherited.clear()
        return closed

    def _numbered(self, finding: LastingFinding) -> LastingFinding:
        key = finding.key
        if earlier := self._latest.pop(key, None) or self._claim(finding):
            finding = _continuing(earlier, finding)
        if not finding.final:
            self._latest[key] = finding
        return finding

    def _claim(self, finding: LastingFinding) -> LastingFinding | None:
        if isinstance(finding, VoltageEvent) and self._measured_s > _VOLTAGE_WITHIN_S:
            return None
        like = (key for key, old in self._inherited.items() if _is_like(old, finding))
        return self._inherited.pop(next(like, ""), None)


def _has_ended(finding: LastingFinding) -> bool:
    """The pipeline closes an oscillation at its signal's end just as if it had faded."""
    return isinstance(finding, VoltageEvent) and finding.duration_s is not None


def _as_open(finding: LastingFinding) -> LastingFinding:
    if isinstance(finding, VoltageEvent):
        return replace(finding, final=False)
    return replace(finding, cleared_ns=None)


def _is_like(old: LastingFinding, new: LastingFinding) -> bool:
    match old, new:
        case VoltageEvent(), VoltageEvent():
            return old.kind == new.kind
        case Oscillation(), Oscillation() if old.quantity == new.quantity:
            return abs(new.frequency_hz - old.frequency_hz) < _SAME_FREQUENCY * old.frequency_hz
        case ModeFinding(), ModeFinding() if old.signal == new.signal:
            return abs(new.frequency_hz - old.frequency_hz) < _SAME_FREQUENCY * old.frequency_hz
    return False


def _continuing(old: LastingFinding, new: LastingFinding) -> LastingFinding:
    """The next version of `old`. After a restart, `new` knows nothing of how it began."""
    same = {"time_ns": old.time_ns, "revision": old.revision + 1}
    match old, new:
        case VoltageEvent(), VoltageEvent() if old.time_ns != new.time_ns:
            before_s = max(0.0, to_seconds(new.time_ns - old.time_ns))
            extreme = max if old.kind == "swell" else min
            return replace(
                old,
                revision=old.revision + 1,
                duration_s=None if new.duration_s is None else before_s + new.duration_s,
                magnitude_pu=extreme(old.magnitude_pu, new.magnitude_pu),
                itic=old.itic if new.itic == "no_interruption" else new.itic,
                final=new.final,
            )
        case Oscillation(), Oscillation():
            amplitude_pu = max(old.amplitude_pu, new.amplitude_pu)
            return replace(new, **same, component=old.component, amplitude_pu=amplitude_pu)
        case ModeFinding(), ModeFinding():
            worst = {
                "amplitude": max(old.amplitude, new.amplitude),
                "alarm": old.alarm or new.alarm,
            }
            return replace(new, **same, **worst, component=old.component)
    return replace(new, **same)
