"""Reads the time, and whether to believe it, from a receiver's NMEA 0183 sentences."""

import re
from datetime import date, timedelta
from functools import reduce
from operator import xor

from msgspec import Struct

SECONDS_PER_DAY = 86_400
_EPOCH = date(1970, 1, 1)
_MAX_SENTENCE_BYTES = 160  # the standard says 82, and precise receivers exceed that
_SENTENCE = re.compile(rb"\$([A-OQ-Z][A-Z](?:RMC|ZDA|GGA|GNS),[^$*\r\n]{0,150})\*([0-9A-Fa-f]{2})")
_TIME_OF_DAY = re.compile(rb"([01]\d|2[0-3])([0-5]\d)([0-5]\d|60)(\.\d*)?")
_MODES_WITHOUT_SATELLITES = b"NEMS"  # none, estimated, manual, simulated


class StatedTime(Struct):
    """The instant that a sentence names. 23:59:60 has the `second` of the midnight after it."""

    second: int
    fraction_s: float
    is_leap_second: bool
    has_fix: bool


class NmeaReader:
    """Takes bytes in any pieces. Sentences with no checksum, or a wrong one, are ignored."""

    def __init__(self) -> None:
        self.has_fix: bool | None = None  # None until a sentence has said
        self.satellites: int | None = None
        self.bad_sentences = 0
        self._held = b""
        self._fix_time_of_day_s = 0.0

    def feed(self, data: bytes) -> list[StatedTime]:
        text, end = self._held + data, 0
        times = []
        for match in _SENTENCE.finditer(text):
            end = match.end()
            try:
                stated = self._read(*match.groups())
            except (ValueError, IndexError, OverflowError):
                self.bad_sentences += 1
            else:
                times += [stated] if stated else []
        self._held = text[max(end, len(text) - _MAX_SENTENCE_BYTES) :]
        return times

    def _read(self, body: bytes, checksum: bytes) -> StatedTime | None:
        if reduce(xor, body) != int(checksum, 16):
            raise ValueError("wrong checksum")
        fields = body.split(b",")
        kind = fields[0][2:]
        if kind != b"ZDA":
            self.has_fix = _has_fix(kind, fields)
        if kind in (b"GGA", b"GNS") and fields[7]:
            self.satellites = int(fields[7])
        if not fields[1]:
            return None
        whole_s, fraction_s, is_leap_second = _time_of_day(fields[1])
        if kind != b"ZDA":
            self._fix_time_of_day_s = whole_s + fraction_s
        if (day := _date(kind, fields)) is None:
            return None
        if is_leap_second and not (whole_s == SECONDS_PER_DAY and (day + timedelta(1)).day == 1):
            raise ValueError("a leap second ends a month")
        # ZDA has no status of its own, so it borrows that of this second or the last.
        is_fresh = (whole_s + fraction_s - self._fix_time_of_day_s) % SECONDS_PER_DAY < 1.5
        second = (day - _EPOCH).days * SECONDS_PER_DAY + whole_s
        return StatedTime(second, fraction_s, is_leap_second, bool(self.has_fix) and is_fresh)


def _has_fix(kind: bytes, fields: list[bytes]) -> bool:
    if kind == b"GGA":
        # Timing receivers at a surveyed position report quality 7, so that counts.
        return fields[6] not in (b"", b"0", b"6", b"8")
    if kind == b"GNS":
        return bool(fields[6].strip(_MODES_WITHOUT_SATELLITES))
    mode = fields[12] if len(fields) > 12 else b""  # since NMEA 2.3
    return fields[2] == b"A" and not (mode and mode in _MODES_WITHOUT_SATELLITES)


def _time_of_day(field: bytes) -> tuple[int, float, bool]:
    if not (match := _TIME_OF_DAY.fullmatch(field)):
        raise ValueError("not a time of day")
    hours, minutes, seconds, fraction = match.groups(b".")
    whole_s = int(hours) * 3600 + int(minutes) * 60 + int(seconds)
    return whole_s, float(fraction + b"0"), seconds == b"60"


def _date(kind: bytes, fields: list[bytes]) -> date | None:
    if kind == b"ZDA" and fields[4]:
        return date(int(fields[4]), int(fields[3]), int(fields[2]))
    if kind == b"RMC" and fields[9]:
        day, month, year = int(fields[9][:2]), int(fields[9][2:4]), int(fields[9][4:])
        return date(year + (1900 if year >= 80 else 2000), month, day)  # GPS began in 1980
    return None
