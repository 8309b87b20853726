"""How every command prints: tables for a person, JSON lines for a program, errors on stderr."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import click
import msgspec

from bench.studies.table import StudyTable
from waveform.errors import InputError, WavegateError
from waveform.files.atomic import write_atomically
from wavegate.cli import EXIT_BAD_INPUT

_Input = TypeVar("_Input")

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")


def print_json(value: object) -> None:
    """In ASCII, which survives any locale and can spell a file name that is not UTF-8."""
    click.echo(json.dumps(_without_nan(msgspec.to_builtins(value)), separators=(",", ":")))


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    if title:
        click.secho(title, bold=True)
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*map(_cell, row))
    width = None if sys.stdout.isatty() else 200
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


def print_result_tables(tables: Iterable[StudyTable], *, as_json: bool) -> None:
    for table in tables:
        if as_json:
            print_json(table)
        else:
            print_table(table.columns, table.rows, table.title)
            click.echo(f"{table.note}\n")


def warn(message: object) -> None:
    click.echo(f"wavegate: {message}", err=True)


def write_new_file(path: Path, text: str, *, force: bool) -> None:
    """Write a file that the user will edit, and so might not want replaced."""
    try:
        if path.exists() and not force:
            raise InputError(path, "it exists; give --force to replace it")
        write_atomically(path, text.encode())
    except OSError as error:
        raise InputError(path, error.strerror or str(error)) from error


def for_each_input(inputs: Iterable[_Input], handle: Callable[[_Input], None]) -> None:
    """Handle every input, report those that fail, and exit with status 2 if any did."""
    failed = False
    for item in inputs:
        try:
            handle(item)
        except WavegateError as error:
            warn(error)
            failed = True
    if failed:
        raise click.exceptions.Exit(EXIT_BAD_INPUT)


def _without_nan(value: object) -> object:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
