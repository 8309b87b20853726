"""`wavegate firmware`."""

from pathlib import Path

import click

from wavegate.cli.output import json_option, print_json


@click.group("firmware")
def command() -> None:
    """Install the microcontroller's firmware."""


@command.command("flash")
@click.option("--port", help="The board's USB port. By default, the only Pico that is plugged in.")
@click.option(
    "--from",
    "folder",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of firmware files to install in place of wavegate's own.",
)
@json_option
def flash(port: str | None, folder: Path | None, as_json: bool) -> None:
    """Install the firmware on an RP2040 or RP2350 that runs MicroPython, and check it starts."""
    from firmware_interface import flashing

    flashed = flashing.flash(port or flashing.find_port(), folder or flashing.BUNDLED_FIRMWARE)
    if as_json:
        print_json(flashed)
    else:
        runs = "now runs" if flashed.changed else "already had"
        click.echo(f"{flashed.port} ({flashed.board}) {runs} firmware {flashed.firmware_version}.")
