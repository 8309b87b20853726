"""Tables of numbers in delimited text, streamed through numpy's parser.

A piece of the file that numpy cannot parse is read cell by cell, which either copes with its
spelling or names the line at fault.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from waveform import limits
from waveform.arrays import Floats
from waveform.errors import InputError
from waveform.files.csv.cells import is_number, parse_number, split_line, uses_decimal_comma
from waveform.files.dates import looks_like_instant
from waveform.files.sources import Source
from waveform.files.text import whole_lines

_SEPARATORS = ("\t", ";", "|", ",", " ")  # a comma may be a decimal mark, so it comes late
_SNIFFED_LINES = 300  # enough to pass a long preamble and reach the data
_SNIFFED_CELLS = 1_000  # bounds the time spent on detecting the decimal mark
_NO_DATA = re.compile(r"[\s,;|\"\x1a\x00]*$|```|#(?![A-Z/0]+[!?]?[,;\t])")
_OTHER_FORMATS = {b"PK\x03\x04": "a workbook or an archive", b"\xd0\xcf\x11\xe0": "a workbook"}


@dataclass(frozen=True)
class TextTable:
    """`headings` are the rows above the data, and `sample` is the first rows of the data."""

    source: Source
    separator: str
    decimal_comma: bool
    headings: list[list[str]]
    sample: list[list[str]]
    first_line: int

    @property
    def width(self) -> int:
        return len(self.sample[0])

    def numbers(self, columns: Sequence[int]) -> Iterator[Floats]:
        """These columns in pieces, as [row, column], with NaN for a missing value."""
        for first_line, text, is_last in self._pieces():
            values = self._parse_at_once(text, columns)
            if values is None:
                rows = self._split(first_line, text, is_last)
                parsed = [[self._number(line, cells, c) for c in columns] for line, cells in rows]
                values = np.array(parsed)
            if len(values):
                values[np.isinf(values)] = np.nan
                yield values

    def rows(self) -> Iterator[list[tuple[int, list[str]]]]:
        """Each row's line number and cells, in pieces."""
        return filter(None, (list(self._split(*piece)) for piece in self._pieces()))

    def _pieces(self) -> Iterator[tuple[int, str, bool]]:
        texts = whole_lines(self.source)
        text, line = next(texts).split("\n", self.first_line - 1)[-1], self.first_line
        for following in texts:
            yield line, text, False
            text, line = following, line + text.count("\n") + 1
        yield line, text, True

    def _parse_at_once(self, text: str, columns: Sequence[int]) -> Floats | None:
        if self.decimal_comma:
            if "." in text or self.separator == ",":
                return None
            text = text.replace(",", ".")
        values = self._load(text, columns)
        if values is None and self.separator != " ":
            empty, filled = self.separator * 2, f"{self.separator}nan{self.separator}"
            if f"\n{self.separator}" not in f"\n{text}":
                values = self._load(text.replace(empty, filled).replace(empty, filled), columns)
        return values

    def _load(self, text: str, columns: Sequence[int]) -> Floats | None:
        if not text or text.isspace():
            return None
        lines = text.split("\n")
        kind = float if any(mark in text for mark in ".eEnN") else np.int64  # whole is quicker
        try:
            if self.separator == " ":
                whole = np.loadtxt(lines, comments=None, ndmin=2)
                return whole[:, columns] if whole.shape[1] == self.width else None
            values = np.loadtxt(
                lines,
                kind,
                comments=None,
                delimiter=self.separator,
                usecols=columns,
                quotechar='"',
                ndmin=2,
            ).astype(float, copy=False)
        except ValueError:
            return None
        # numpy does not mind a row with a cell too many, whose columns have shifted.
        return values if text.count(self.separator) == len(values) * (self.width - 1) else None

    def _split(self, first_line: int, text: str, is_last: bool) -> Iterator[tuple[int, list[str]]]:
        lines = text.rstrip().split("\n")
        filled = max(map(_filled_width, self.sample))
        for number, line in enumerate(lines, first_line):
            if _NO_DATA.match(line):
                continue
            cells = split_line(line.rstrip("\x1a\x00"), self.separator)
            is_final = is_last and number == first_line + len(lines) - 1
            if len(cells) < filled and is_final:
                return  # the file was cut off in the middle of a row
            if len(cells) < filled or _filled_width(cells) > max(filled, len(self._names)):
                cause = f"it has {len(cells)} fields where the other rows have {self.width}"
                raise InputError(self.source.label, cause, f"line {number}")
            yield number, cells + [""] * (self.width - len(cells))

    @property
    def _names(self) -> list[str]:
        return self.headings[-1][: _filled_width(self.headings[-1])] if self.headings else []

    def _number(self, line: int, cells: list[str], column: int) -> float:
        try:
            return parse_number(cells[column], self.decimal_comma)
        except ValueError:
            place = f"line {line}, column {column + 1}"
            cause = f"{cells[column][:40]!r} is not a number"
            raise InputError(self.source.label, cause, place) from None


def open_table(source: Source) -> TextTable:
    """Find the separator, the decimal mark and the first row of data."""
    if kind := _OTHER_FORMATS.get(source.head(4)):
        raise InputError(source.label, f"it is {kind}, not text; save it as CSV")
    text = next(whole_lines(source.within(limits.MAX_RECORD_BYTES)), "")
    lines = text.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES]
    if not text.strip():
        raise InputError(source.label, "it is empty")
    if max(map(lines[-1].count, _SEPARATORS[:-1])) > limits.MAX_CHANNELS + 2:
        raise InputError(source.label, f"it has over the limit of {limits.MAX_CHANNELS} columns")
    separator = max(_SEPARATORS, key=lambda candidate: _fitness(lines, candidate))
    rows = [split_line(line, separator) for line in lines]
    data = [n for n, row in enumerate(rows) if _is_data(row) and not _NO_DATA.match(lines[n])]
    if not data:
        raise InputError(source.label, "it holds no rows of two or more numbers")
    width = Counter(len(rows[n]) for n in data).most_common(1)[0][0]
    first = _first_data_row(rows, data)
    sample = [rows[n] for n in data if n >= first and len(rows[n]) == width] or [rows[first]]
    spread = sample[:: 1 + len(sample) * width // _SNIFFED_CELLS]
    decimal_comma = uses_decimal_comma(cell for row in spread for cell in row)
    headings = [row for row in rows[:first] if any(row)]
    return TextTable(source, separator, decimal_comma, headings, sample, first + 1)


def _fitness(lines: list[str], separator: str) -> int:
    """How many of the last lines a separator splits into rows of data."""
    last = [line for line in lines if not _NO_DATA.match(line)][-8:]
    count = sum(_is_data(split_line(line, separator)) for line in last)
    return count // 2 if separator == " " and count > 1 else count


def _is_data(cells: list[str]) -> bool:
    """A row of data has a time and a value, or at least one of them beside empty cells."""
    filled = [cell for cell in cells[:16] if cell]
    numeric = len(list(islice((c for c in filled if is_number(c) or looks_like_instant(c)), 2)))
    return len(cells) >= 2 and (numeric >= 2 or numeric == len(filled) == 1)


def _first_data_row(rows: list[list[str]], data: list[int]) -> int:
    """Export details above the heading may hold numbers too: start below the last heading."""
    is_data = set(data)
    middle = data[len(data) // 2]
    headings = [
        n
        for n, row in enumerate(rows[:middle])
        if n not in is_data and sum(map(bool, row)) >= 2 and not any(map(is_number, row))
        if not any(map(looks_like_instant, row))
    ]
    return next(n for n in data if not headings or n > headings[-1])


def _filled_width(cells: list[str]) -> int:
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1]), 0)
