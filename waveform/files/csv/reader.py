"""Reading a CSV that has a time column and one column for each signal."""

# ruff: noqa: RUF001

import re
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from waveform.arrays import Floats
from waveform.errors import InputError
from waveform.files.csv.cells import is_number, parse_number
from waveform.files.csv.tables import TextTable, open_table
from waveform.files.dates import has_date, looks_like_instant, parse_instant_ns
from waveform.files.recording import FileTrace, RawRecording
from waveform.files.sources import Source
from waveform.files.timeaxis import TimingError, axis_from_stamps
from waveform.timebase import NS_PER_S, to_ns

_TIME_NAME = re.compile(
    r"(?<![a-z])(time|timestamp|datetime|zeit|temps|tiempo|tempo|tijd|czas)|время|时间|時間"
    r"|^(t|x|ts|utc|date|epoch|soc|secs?|seconds?|[muμn]?s)(?![a-z0-9])"
)
_SECONDS_PER_UNIT = {
    r"ms|msec|millis\w*|мс|\w*毫秒": 1e-3,
    r"[uμ]s|[uμ]sec|micros\w*|мкс|\w*微秒": 1e-6,
    r"ns|nanos\w*": 1e-9,
    r"min|minutes?": 60.0,
    r"s|secs?|seconds?|с": 1.0,
}
_UNIT_IN_NAME = re.compile(
    r"(.+?)\s*(?:[(\[]\s*([^()\[\]]*?)\s*[)\]]|(?:_|,\s*|\s*/\s*|\sin\s)([kKm][VA]|[kK][va]|k?V/m|pu))"
)
_UNIT = re.compile(r"[(\[].*[)\]]|[kmuµμnM]?(s|V|A|W|Hz|V/m)|sec\w*|volts?|amp\w*|pu|deg|-|%", re.I)
_NUMBER_AND_UNIT = re.compile(r"[+\-−]?[\d.,]{1,30}\s?[^\d\s]{1,6}")
_COUNTER_NAME = re.compile(r"|#|n|no\.?|nr\.?|id|index|row|sample|frame|unnamed: 0|status|stat")
_EARLIEST_EPOCH_S = 3e8  # 1979: no record lasts that long, so this is a date


def read_csv(source: Source) -> RawRecording:
    table = open_table(source)
    traces = _columns(table)
    times = _TimeColumn(table, traces)
    others = [
        column
        for column, trace in enumerate(traces)
        if column not in times.columns and not _COUNTER_NAME.fullmatch(trace.name.lower())
    ]
    columns = [column for column in others if not _holds_words(table, column)]
    if not columns:
        raise InputError(source.label, "it has no column of numbers beside the time")
    try:
        axis = axis_from_stamps(times.seconds())
    except TimingError as error:
        raise InputError(source.label, str(error), error.place) from error

    def values(indices: Sequence[int]) -> Iterator[Floats]:
        return (piece.T for piece in table.numbers([columns[index] for index in indices]))

    signals = tuple(traces[column] for column in columns)
    warnings = times.warnings + [
        f"{traces[column].name} is left out: put the unit of {cell!r} in the heading instead"
        for column in others
        if column not in columns and _NUMBER_AND_UNIT.fullmatch(cell := table.sample[0][column])
    ]
    return RawRecording(source.label, signals, axis, values, times.start_ns, warnings=warnings)


def _columns(table: TextTable) -> list[FileTrace]:
    """Names and units, from the heading and from any row of units below it."""
    rows = [[*row, *[""] * table.width][: table.width] for row in table.headings[-2:]]
    if not rows or sum(map(bool, chain(*rows))) < 2:
        raise InputError(table.source.label, "it has no heading, such as time_s,VA,VB,VC,IA,IB,IC")
    names, units = rows[-1], [""] * table.width
    unit_like = sum(not cell or bool(_UNIT.fullmatch(cell)) for cell in names)
    if len(rows) == 2 and sum(map(bool, rows[0])) >= 2 and not _names_time(rows[1]):
        if _names_time(rows[0]) or unit_like > table.width / 2:
            names, units = rows
    elif len(rows) == 2 and _names_time(rows[0]) and unit_like == table.width:
        names, units = rows
    elif sum(map(bool, table.headings[-1][table.width :])):
        cause = f"the heading names more columns than the {table.width} of the rows below it"
        raise InputError(table.source.label, cause)
    return [_trace(name.lstrip("# "), unit) for name, unit in zip(names, units, strict=True)]


def _names_time(row: list[str]) -> bool:
    return any(_TIME_NAME.search(cell.casefold()) and not _UNIT.fullmatch(cell) for cell in row)


def _trace(name: str, unit: str) -> FileTrace:
    found = _UNIT_IN_NAME.fullmatch(name[:200])
    if found and not unit:
        return FileTrace(name, found[2] or found[3] or "")
    return FileTrace(name, unit.strip("()[] "))


def _holds_words(table: TextTable, column: int) -> bool:
    cells = [row[column] for row in table.sample[:50]]
    if any(map(is_number, cells)):
        return False
    try:
        for cell in cells:
            parse_number(cell)
    except ValueError:
        return True
    return False


class _TimeColumn:
    """A column of seconds or of dates, or one of dates beside one of times of day."""

    def __init__(self, table: TextTable, traces: list[FileTrace]) -> None:
        self._table = table
        self.start_ns: int | None = None
        self.warnings: list[str] = []
        first = table.sample[0]
        named = [n for n, trace in enumerate(traces) if _TIME_NAME.search(trace.name.casefold())]
        numeric = [n for n in named if is_number(first[n]) and _advances(table, n)]
        spelt = [n for n, cell in enumerate(first) if looks_like_instant(cell)]
        self._is_spelt = bool(spelt) and not numeric
        candidates = spelt if self._is_spelt else numeric or named or [0] * _rises(table, 0)
        if not candidates:
            raise InputError(table.source.label, "it has no time column, such as time_s")
        self._column = candidates[0]
        self._trace = traces[self._column]
        if not named and _COUNTER_NAME.fullmatch(self._trace.name.lower()) and not self._is_spelt:
            raise InputError(table.source.label, "it has no time column, such as time_s")
        dates = [n for n, cell in enumerate(first) if re.fullmatch(r"\d+([-/.])\w+\1\d+", cell)]
        self._parts = [*([] if has_date(first[self._column]) else dates[:1]), self._column]
        self.columns = {self._column, *spelt, *numeric}

    def seconds(self) -> Iterator[Floats]:
        """Stream the times, and set `start_ns` if they are absolute."""
        return self._from_dates() if self._is_spelt else self._from_numbers()

    def _from_numbers(self) -> Iterator[Floats]:
        unit_s = None
        for piece in self._table.numbers([self._column]):
            if unit_s is None:
                first = float(piece[0, 0])
                unit_s = self._unit_s(first)
                if _EARLIEST_EPOCH_S < first * unit_s < 9e9:
                    whole, part = divmod(first, 1)
                    micros = round(part * unit_s, 6)  # a float this large resolves no finer
                    self.start_ns = int(whole) * to_ns(unit_s) + to_ns(micros)
            yield piece[:, 0] * unit_s

    def _unit_s(self, first: float) -> float:
        words = re.findall(r"[^\W\d_]+", f"{self._trace.name} {self._trace.unit}".casefold())
        for spelling, unit_s in _SECONDS_PER_UNIT.items():
            if any(re.fullmatch(f"(time)?({spelling})", word) for word in words):
                return unit_s
        return next((unit for unit in (1e-9, 1e-6, 1e-3) if first * unit > _EARLIEST_EPOCH_S), 1.0)

    def _from_dates(self) -> Iterator[Floats]:
        first = self._text(self._table.sample[0])
        day_first = self._is_day_first(first, self._text(self._table.sample[-1]))
        # With no date, the time wraps at midnight; a spreadsheet's mm:ss.0 wraps each hour.
        wrap_s = 0 if has_date(first) else 86_400 if first.count(":") > 1 else 3_600
        origin_ns, last_s = None, 0.0
        for rows in self._table.rows():
            instants_ns = [self._instant_ns(line, cells, day_first) for line, cells in rows]
            origin_ns = instants_ns[0] if origin_ns is None else origin_ns
            seconds = np.array([instant - origin_ns for instant in instants_ns], float) / NS_PER_S
            if wrap_s:
                seconds = np.unwrap(np.append(last_s, seconds), period=wrap_s)[1:]
            last_s = seconds[-1]
            yield seconds
        self.start_ns = None if wrap_s else origin_ns

    def _text(self, cells: list[str]) -> str:
        return " ".join(cells[column] for column in self._parts)

    def _instant_ns(self, line: int, cells: list[str], day_first: bool) -> int:
        try:
            return parse_instant_ns(self._text(cells), day_first=day_first)
        except ValueError:
            cause = f"{self._text(cells)[:40]!r} is not a date and time"
            raise InputError(self._table.source.label, cause, f"line {line}") from None

    def _is_day_first(self, first: str, later: str) -> bool:
        """Settle a date such as 01/02/2024 by a later one, else by its style."""
        try:
            by_day, by_month = (
                [parse_instant_ns(text, day_first=order) for text in (first, later)]
                for order in (True, False)
            )
        except ValueError:
            return True  # reading the rows will name the line
        spans_ns = [abs(end - start) for start, end in (by_day, by_month)]
        if by_day == by_month or spans_ns[0] != spans_ns[1]:
            return spans_ns[0] <= spans_ns[1]
        day_first = not re.search(r"[ap]m", first, re.IGNORECASE)
        if not re.match(r"\d+\.", first):
            order = "day" if day_first else "month"
            self.warnings.append(f"{first!r} is read with the {order} first; yyyy-mm-dd is safer")
        return day_first


def _advances(table: TextTable, column: int) -> bool:
    return table.sample[0][column] != table.sample[-1][column]


def _rises(table: TextTable, column: int) -> bool:
    try:
        values = [parse_number(row[column], table.decimal_comma) for row in table.sample]
    except ValueError:
        return False
    return bool((np.diff(values) > 0).all())
