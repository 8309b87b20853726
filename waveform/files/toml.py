"""TOML files, as people type and save them, read into typed structs."""

# ruff: noqa: RUF001

import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from waveform import limits
from waveform.errors import InputError
from waveform.files.text import read_text
from waveform.files.toml_fields import FieldError, Location, fit

_Struct = TypeVar("_Struct")

# What word processors, web pages and East Asian keyboards put for plain characters.
_PLAIN = str.maketrans(
    "“”„«»＂‘’‚＇\xa0\u202f\u3000−–＝，［］", '""""""\'\'\'\'   --=,[]', "\u200b\ufeff"
)
_MAX_REPARSED_BYTES = 2**20  # after this, all the remaining lines are mended at once
_TYPE_WORDS = {
    "str": "text in quotes",
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}
_REWORDINGS = {
    r"^Object missing required field `(.*)`": r"\1 is missing",
    r"^Expected `array` of length (\d+).*": r"it must be a list of \1",
    r"^Expected `\w+` of length >= 1$": "it must not be empty",
    r"^Invalid enum value": "it cannot be",
    r"^Expected (`[\w |]+`), got (`\w+`)": r"it must be \1, not \2",
    r"^Expected (`[\w |]+`)": r"it must be \1",
}
_SYNTAX_HINTS = {
    r"=\s*\"[^\"]*\\": "write a path with / or between 'single quotes'",
    r"=\s*[+-]?\d+,\d": "write decimals with a point",
    r"=\s*(#.*)?$": "the value is missing",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*0\d": "a number cannot start with 0, and a name goes in quotes",
    r"=\s*[+-]?[\d.]+\s*[A-Za-z%]": "a number takes no unit, and text goes in quotes",
    r"=\s*[^\W\d]": "text goes in quotes",
    r"^\s*\w+\s*:": "write key = value",
}


def load_toml(path: Path, shape: type[_Struct]) -> _Struct:
    """Read a file as `shape`. A ValueError from a struct's `__post_init__` becomes the cause."""
    try:
        document = _parse(path, read_text(path, limits.MAX_TOML_BYTES))
        return msgspec.convert(fit(document, msgspec.inspect.type_info(shape)), shape)
    except FieldError as error:
        raise InputError(path, str(error), _place(error.location)) from error
    except msgspec.ValidationError as error:
        cause, _, at = str(error).partition(" - at `$")
        steps = re.findall(r"\[(\d+)\]|\.(\w+)", at)
        location = tuple(key or int(index) for index, key in steps)
        raise InputError(path, _in_plain_words(cause), _place(location)) from error
    except RecursionError:
        raise InputError(path, "its lists or tables are nested too deeply") from None


def _parse(path: Path, text: str) -> dict[str, Any]:
    """Only a line that does not parse is mended, so sound text keeps its own punctuation."""
    lines = text.split("\n")
    budget = _MAX_REPARSED_BYTES
    while True:
        try:
            return tomllib.loads("\n".join(lines), parse_float=Decimal)
        except tomllib.TOMLDecodeError as error:
            found = re.fullmatch(r"(.*) \(at (?:line (\d+).*|end of document)\)", str(error), re.S)
            number = int(found[2]) if found and found[2] else len(lines) - 1
            line = lines[number - 1]
            if _mended(line) == line:
                cause = _syntax_cause(found[1] if found else str(error), line)
                raise InputError(path, cause, f"line {number}") from error
            budget -= len(text)
            end = number if budget > 0 else len(lines)
            lines[number - 1 : end] = map(_mended, lines[number - 1 : end])
        except (ValueError, ArithmeticError) as error:
            raise InputError(path, "it holds a number that is too large") from error


def _mended(line: str) -> str:
    return "" if line.startswith("```") else line.translate(_PLAIN)


def _syntax_cause(problem: str, line: str) -> str:
    shown = line.strip()[:80]
    hints = (hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, shown))
    if problem.startswith(("Cannot overwrite", "Cannot declare")):
        return "this key or table is given twice"
    # The line itself is not quoted, since it may hold a password.
    return next(hints, problem[0].lower() + problem[1:])


def _in_plain_words(cause: str) -> str:
    for pattern, wording in _REWORDINGS.items():
        reworded, count = re.subn(pattern, wording, cause)
        if count:
            return re.sub(r"`([\w |]+)`", _type_in_words, reworded)
    return cause


def _type_in_words(found: re.Match[str]) -> str:
    names = [name for name in found[1].split(" | ") if name != "null"]
    return " or ".join(_TYPE_WORDS.get(name, name) for name in names)


def _place(location: Location) -> str | None:
    """Such as `mqtt.port`, or `[[line]] no. 4, r_ohm`."""
    place = "".join(f" no. {s + 1}, " if isinstance(s, int) else f".{s}" for s in location)
    place = re.sub(r"^\.([\w.]+)( no\. \d+, )(?=\.)", r"[[\1]]\2", place)
    place = re.sub(r"^\.(\w+)( no\. \d+, )$", r"[[\1]]\2", place)
    return place.replace(", .", ", ").replace(",  ", ", ").strip("., ") or None
