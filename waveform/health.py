"""What a gateway says about itself."""

import msgspec

from waveform.timebase import ClockQuality


class Heartbeat(msgspec.Struct, frozen=True, tag="heartbeat"):
    sent_ns: int
    versions: dict[str, str]  # by part: software, model, configuration, firmware
    clock: ClockQuality
    gaps: int
    backlog: int
    disk_free_bytes: int
    temperature_c: float | None
    problems: tuple[str, ...] = ()  # sentences for an operator


class Offline(msgspec.Struct, frozen=True, tag="offline"):
    """The last will: the broker sends it for a gateway whose link has died."""
