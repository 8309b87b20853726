"""Time as integer nanoseconds of UTC since 1970, with an uncertainty."""

from datetime import UTC, datetime, timedelta
from typing import Literal

import msgspec

NS_PER_S = 1_000_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

ClockState = Literal["locked", "holdover", "unsynchronised"]


class ClockQuality(msgspec.Struct, frozen=True, array_like=True):
    """How far a time stamp can be trusted. The uncertainty is a bound, not a deviation."""

    state: ClockState
    uncertainty_ns: int


# A microsecond, the bound assumed for a GPS-locked recorder.
GPS_CLOCK = ClockQuality("locked", 1_000)


def to_ns(seconds: float) -> int:
    """Convert a span. Absolute times never pass through a float, which resolves only 240 ns."""
    return round(seconds * NS_PER_S)


def to_seconds(span_ns: int) -> float:
    return span_ns / NS_PER_S


def from_datetime(moment: datetime) -> int:
    """Convert a date and time; one without a zone is taken as UTC."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (aware - _EPOCH) // timedelta(microseconds=1) * 1_000


def to_datetime(instant_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=(instant_ns + 500) // 1_000)


def to_iso(instant_ns: int) -> str:
    """Format as ISO 8601 to the microsecond, such as `2026-03-14T09:00:01.000000Z`."""
    return to_datetime(instant_ns).isoformat(timespec="microseconds").replace("+00:00", "Z")


def from_iso(text: str) -> int:
    return from_datetime(datetime.fromisoformat(text))
