"""Feeder files, read and written."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from locator.feeder.model import FEEDER_VERSION, Feeder, Line
from locator.feeder.units import FeederEntries, whole_line
from locator.feeder.validation import TOO_MANY_BUSES, find_problems
from waveform.errors import InputError
from waveform.files.atomic import write_atomically
from waveform.files.toml import load_toml
from waveform.limits import MAX_BUSES, MAX_TOML_BYTES


class _FeederHeader(msgspec.Struct):
    version: int = FEEDER_VERSION


def load_feeder(path: Path) -> Feeder:
    """Read a feeder that is fit for use, or raise InputError with its first problem."""
    feeder = read_feeder(path)
    if problems := find_problems(feeder):
        first, *others = problems
        more = f" (`wavegate feeder check` lists {len(others)} more)" if others else ""
        raise InputError(path, first.cause + more, first.place)
    return feeder


def read_feeder(path: Path) -> Feeder:
    """Read a feeder without asking whether its parts fit together."""
    _refuse_too_many_lines(path)
    try:
        entries = load_toml(path, FeederEntries)
    except InputError:
        # A newer file has fields that we do not know; its version is the better explanation.
        _require_known_version(path, load_toml(path, _FeederHeader).version)
        raise
    _require_known_version(path, entries.version)
    same = (name for name in Feeder.__struct_fields__ if name not in ("lines", "version"))
    fields = {name: getattr(entries, name) for name in same}
    return Feeder(**fields, lines=tuple(_whole_lines(path, entries)))


def write_feeder(path: Path, feeder: Feeder) -> None:
    write_atomically(path, feeder_text(feeder).encode())


def feeder_text(feeder: Feeder) -> str:
    """The feeder as TOML, with each matrix on one line, in the oldest version that can hold it."""
    version = 1 if feeder == feeder.without_switches() else FEEDER_VERSION
    fields = {"version": version} | msgspec.to_builtins(feeder)
    accuracy = fields.pop("accuracy", None)
    arrays = {name: fields.pop(name) for name in list(fields) if isinstance(fields[name], tuple)}
    tables = [_assignments(fields)]
    if accuracy:
        tables.append(f"[accuracy]\n{_assignments(accuracy)}")
    tables += [f"[[{name}]]\n{_assignments(row)}" for name, rows in arrays.items() for row in rows]
    return "\n".join(tables)


def _whole_lines(path: Path, entries: FeederEntries) -> Iterator[Line]:
    for number, entry in enumerate(entries.lines, start=1):
        try:
            yield whole_line(entry, entries)
        except ValueError as error:
            raise InputError(path, str(error), f"[[line]] no. {number}") from error


def _assignments(fields: dict[str, object]) -> str:
    return "".join(f"{name} = {_toml_value(value)}\n" for name, value in fields.items())


def _toml_value(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_toml_value, value))}]"
    # JSON's strings and numbers are TOML's too, except that TOML wants DEL escaped.
    return msgspec.json.encode(value).decode().replace("\x7f", "\\u007f")


def _refuse_too_many_lines(path: Path) -> None:
    """Parsing them first would take seconds. What cannot be read is left to the parser."""
    with suppress(OSError):
        readable = path.is_file() and path.stat().st_size <= MAX_TOML_BYTES
        if readable and path.read_bytes().count(b"\n[[line]]") >= MAX_BUSES:
            raise InputError(path, TOO_MANY_BUSES)


def _require_known_version(path: Path, version: int) -> None:
    if not 1 <= version <= FEEDER_VERSION:
        cause = f"feeder file of version {version}; this wavegate reads up to {FEEDER_VERSION}"
        raise InputError(path, cause)
