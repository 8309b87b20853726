"""The state and counters of a gateway's acquisition devices."""

from dataclasses import dataclass, field

from waveform.timebase import ClockQuality


@dataclass(frozen=True)
class DeviceHealth:
    """Counters run from the opening of the acquisition."""

    connected: bool  # samples are arriving
    clock: ClockQuality
    firmware_version: str | None = None
    rate_hz: float | None = None  # measured against the pulses, or nominal without them
    gaps: int = 0  # losses of samples, restarts included
    lost_samples: int = 0
    overruns: int = 0
    crc_errors: int = 0
    restarts: int = 0
    clock_steps: int = 0
    clipped: dict[str, int] = field(default_factory=dict)  # samples at full scale, by channel
    satellites: int | None = None
    problems: tuple[str, ...] = ()  # sentences for an operator, about the present
