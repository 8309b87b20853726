"""What devices report, before it has a time or a unit.

Two clocks appear here. `local_s` is the ADC's own: a sample's index over the nominal rate.
`host_ns` is this computer's, which may be far from UTC.
"""

from msgspec import Struct


class AdcRun(Struct):
    """The ADC has started, or restarted: indices and local time begin afresh."""

    rate_hz: float
    channel_count: int
    sample_bits: int
    latency_s: float  # the most by which the promptest `Counts.host_ns` trails its sample

    @property
    def count_bytes(self) -> int:
        return 2 if self.sample_bits <= 16 else 4


class Counts(Struct):
    """Consecutive samples as little-endian integers, and when the last of them was seen."""

    first_index: int
    end_index: int
    data: bytes | memoryview
    host_ns: int


class LocalPulse(Struct):
    local_s: float


class HostPulse(Struct):
    host_ns: int


class LocalText(Struct):
    """Bytes from the GPS receiver, passed on by the microcontroller."""

    text: bytes
    local_s: float


class HostText(Struct):
    """Bytes from a GPS receiver that is wired to this computer."""

    text: bytes
    host_ns: int


class HostClockSet(Struct):
    """Earlier host times cannot be compared with later ones."""


Timing = LocalPulse | HostPulse | LocalText | HostText
Reading = AdcRun | Counts | HostClockSet | Timing
