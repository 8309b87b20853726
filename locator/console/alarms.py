"""Oscillation alarms. The components that one sensor saw begin together are one alarm."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from locator.storage.findings import StoredFinding
from waveform.protocol.alarms import AlarmState, saw_end
from waveform.protocol.findings import ModeFinding, Oscillation
from waveform.protocol.topics import GatewayId


class OscillationAlarm(NamedTuple):
    gateway: GatewayId
    time_ns: int
    parts: list[Oscillation | ModeFinding]

    @property
    def cleared_ns(self) -> int | None:
        ends_ns = [part.cleared_ns for part in self.parts if part.cleared_ns is not None]
        return max(ends_ns) if len(ends_ns) == len(self.parts) else None

    @property
    def state(self) -> AlarmState:
        if self.cleared_ns is None:
            return "raised"
        return "cleared" if all(map(saw_end, self.parts)) else "end_not_seen"


def alarms_among(findings: Iterable[StoredFinding]) -> list[OscillationAlarm]:
    """Those still active come first, then the newest."""
    parts: dict[tuple[GatewayId, int], list[Oscillation | ModeFinding]] = defaultdict(list)
    for stored in {stored.id: stored for stored in findings}.values():
        gateway, finding = stored.gateway, stored.as_known
        if isinstance(finding, Oscillation) or (isinstance(finding, ModeFinding) and finding.alarm):
            parts[gateway, finding.time_ns].append(finding)
    alarms = [
        OscillationAlarm(*key, sorted(found, key=lambda part: part.frequency_hz))
        for key, found in parts.items()
    ]
    return sorted(alarms, key=lambda alarm: (alarm.cleared_ns is not None, -alarm.time_ns))
