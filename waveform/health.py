"""What a gateway says about itself. The broker retains the latest of these two messages."""

import msgspec

from waveform.timebase import ClockQuality


class Heartbeat(msgspec.Struct, frozen=True, tag="heartbeat"):
    """Counts run from the start of the process."""

    sent_ns: int
    versions: dict[str, str]  # by part: software, model, configuration, firmware
    clock: ClockQuality
    gaps: int
    backlog: int  # findings that the locator has not yet acknowledged
    disk_free_bytes: int
    temperature_c: float | None
    problems: tuple[str, ...] = ()  # sentences for an operator
    interval_s: float = 60.0  # the next one is due within this time
    uptime_s: float = 0.0
    measuring: bool = True  # samples are arriving
    counts: dict[str, int] = {}  # listed in docs/protocol.md; a count of zero is left out


class Offline(msgspec.Struct, frozen=True, tag="offline"):
    """The last will, which the broker sends for a dead link; or a gateway's own goodbye."""

    orderly: bool = False
