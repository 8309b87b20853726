"""Dates and times in their common spellings, to the nanosecond."""

import re
from datetime import datetime
from functools import lru_cache

from waveform.timebase import NS_PER_S, from_datetime

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_INSTANT = re.compile(
    r"(?:(?P<date>.*?\d[.日]?)[\sT,_]+)??"
    r"(?:(?P<hour>\d{1,2}):\s?)?(?P<minute>\d{1,2}):\s?(?P<second>\d{1,2})"
    r"(?:[.,](?P<fraction>\d*))?"
    r"\s*(?P<half>[ap]m)?\s*(?:z|utc|gmt)?(?P<zone>[+-]\d\d?(?::?\d\d)?)?",
    re.IGNORECASE,
)
_ZONE = re.compile(r"([+-]?)(\d\d?)(?:[h:]?(\d\d))?", re.IGNORECASE)
_LONGEST_SPELLING = 64  # longer than any date, and bounds the pattern's backtracking


def looks_like_instant(text: str) -> bool:
    return _match(text) is not None


def has_date(text: str) -> bool:
    return bool((found := _match(text)) and found["date"])


def parse_instant_ns(text: str, *, day_first: bool) -> int:
    """Read a date and time as UTC, unless it names its offset. Raises ValueError.

    A time with no date counts from 1970-01-01. `day_first` settles dates such as 01/02/2024.
    """
    found = _match(text)
    if found is None:
        raise ValueError(text)
    date, hour, minute, second, fraction, half, zone = found.groups()
    if hour is None and date and fraction is None:
        hour, minute, second = minute, second, "0"
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + 12 * (half.lower() == "pm")
    if hours > 24 or int(minute) > 59 or int(second) > 60:
        raise ValueError(text)
    seconds = 3_600 * hours + 60 * int(minute) + int(second)
    clock_ns = seconds * NS_PER_S + int((fraction or "")[:9].ljust(9, "0"))
    return (_midnight_ns(date, day_first) if date else 0) + clock_ns - utc_offset_ns(zone or "0")


@lru_cache(maxsize=64)
def utc_offset_ns(text: str) -> int:
    """Read an offset such as `+05:30`, `+0100`, or COMTRADE's `-5h30`. Raises ValueError."""
    found = _ZONE.fullmatch(text)
    if found is None or int(found[2]) > 14:
        raise ValueError(text)
    minutes = 60 * int(found[2]) + int(found[3] or 0)
    return (-60 if found[1] == "-" else 60) * minutes * NS_PER_S


def _match(text: str) -> re.Match[str] | None:
    return _INSTANT.fullmatch(text.strip()) if len(text) <= _LONGEST_SPELLING else None


@lru_cache(maxsize=64)
def _midnight_ns(date: str, day_first: bool) -> int:
    numbers = re.findall(r"\d{1,4}", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", date))
    named = [number for number, month in enumerate(_MONTHS, 1) if month in date.lower()]
    if named and numbers:
        numbers.insert(1, str(named[0]))
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4:
        year, month, day = first, second, third
    else:
        year = third if len(numbers[2]) > 2 else third + (2000 if third < 70 else 1900)
        is_day_first = named or first > 12 or (day_first and second <= 12)
        day, month = (first, second) if is_day_first else (second, first)
    if not 1900 <= year <= 2200:
        raise ValueError(date)
    return from_datetime(datetime(year, month, day))
