"""Single cells of a table: splitting a line into them, and reading one as a number."""

# ruff: noqa: RUF001

import csv
import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = frozenset(["", "-", "--", "?", "na", "n/a", "nan", "null", "none", "nat"])
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?")
_WITH_DECIMAL_COMMA = re.compile(r"[+\-−(]?[\d.\s']*,\d+([eE][+-]?\d+)?[)-]?")
_SWAP_MARKS = str.maketrans(",.", ".,")


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed cells of a line. A space as separator stands for any run of blanks."""
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def parse_number(cell: str, decimal_comma: bool = False) -> float:
    """Read a number as a spreadsheet may spell it. A missing one is NaN. Raises ValueError."""
    text = cell.lower().translate(_SWAP_MARKS) if decimal_comma else cell.lower()
    if _PLAIN.fullmatch(text):
        return float(text)
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").strip()
    if text in _MISSING or text.startswith("#") or text.lstrip("+-") in ("inf", "infinity", "nan"):
        return math.nan
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):
        text = f"-{negative[1] or negative[2]}"
    if _GROUPED.fullmatch(text):
        text = re.sub(r"[, '’]", "", text)
    if not _PLAIN.fullmatch(text):
        raise ValueError(cell)
    return float(text)


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    for decimal_comma in (False, True):
        try:
            return not math.isnan(parse_number(cell, decimal_comma))
        except ValueError:
            continue
    return False


def uses_decimal_comma(cells: Iterable[str]) -> bool:
    """Judge from many cells, since `1,234` alone could be either."""
    numbers = [cell for cell in cells if ("," in cell or "." in cell) and is_number(cell)]
    with_comma = [cell for cell in numbers if _WITH_DECIMAL_COMMA.fullmatch(cell)]
    if not all(_GROUPED.fullmatch(cell) for cell in with_comma):
        return True
    return bool(with_comma) and len(with_comma) == len(numbers)
