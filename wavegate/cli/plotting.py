"""`--plot FILE`. Nothing that draws is imported until there is something to draw."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

import click

from waveform.errors import InputError
from waveform.files.atomic import write_atomically

if TYPE_CHECKING:
    from locator.plotting.sheet import Sheet

EACH = "{name}"
MOST_IN_A_PICTURE = 30  # more would make one image too tall to read

plot_option = click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help=f"Draw the results as .png, .svg or .html. With {EACH} in it, one file for each input.",
)


class Plots:
    """Refuses a hopeless file before any work. Leaving it writes what has been added."""

    def __init__(self, file: Path | None, inputs: Sequence[Path | str]) -> None:
        self._file = file
        self._sheets: list[Sheet] = []
        self._taken: set[str] = set()
        if file:
            _check(file, inputs)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        # One bad input among several ends the command with an Exit; the rest are still drawn.
        if self._file and self._sheets and error_type in (None, click.exceptions.Exit):
            _write(self._file, self._sheets)

    def add(self, source: Path | str, sheet: "Sheet") -> None:
        if self._file and EACH in self._file.name:
            name = self._file.name.replace(EACH, self._unique_name(Path(source)))
            _write(self._file.with_name(name), [sheet])
        else:
            self._sheets.append(sheet)

    def _unique_name(self, source: Path) -> str:
        """Records in different folders are often called the same."""
        stem = name = source.resolve().name if source.is_dir() else source.stem
        number = 1
        while name.casefold() in self._taken:
            number += 1
            name = f"{stem}-{number}"
        self._taken.add(name.casefold())
        return name


def _check(file: Path, inputs: Sequence[Path | str]) -> None:
    form = file.suffix.lower()
    if form not in (".png", ".svg", ".html", ".htm"):
        raise InputError(file, "a plot's name must end in .png, .svg or .html")
    try:
        if not file.parent.is_dir():
            raise InputError(file, f"there is no folder {file.parent}")
        if file.is_dir():
            raise InputError(file, "it is a folder")
        if any(file.resolve() == Path(source).resolve() for source in inputs):
            raise InputError(file, "the plot would overwrite an input")
    except OSError as error:
        raise InputError(file, error.strerror or str(error)) from error
    if form in (".png", ".svg") and len(inputs) > MOST_IN_A_PICTURE and EACH not in file.name:
        raise InputError(
            file,
            f"one picture holds {MOST_IN_A_PICTURE} inputs, not {len(inputs)};"
            f" use .html, or put {EACH} in the name for a picture of each",
        )


def _write(file: Path, sheets: "Sequence[Sheet]") -> None:
    form = file.suffix.lower()
    if form in (".png", ".svg"):
        from locator.plotting.picture import to_picture

        content = to_picture(sheets, "png" if form == ".png" else "svg")
    else:
        from locator.plotting.sheet import to_html

        content = to_html(sheets)
    try:
        write_atomically(file, content)
    except OSError as error:
        raise InputError(file, error.strerror or str(error)) from error
