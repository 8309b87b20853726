"""`wavegate compare`."""

from pathlib import Path
from typing import Literal

import click
import msgspec

from waveform.files.records import ChannelChoice
from wavegate.cli.channels import channel_options
from wavegate.cli.output import json_option, print_json, print_table
from wavegate.comparison import compare

_COLUMNS = ("onset", "signature s", "lasts s", "phases", "area before VA", "area VA", "angle deg")


@click.command("compare")
@click.argument("near", type=click.Path(path_type=Path))
@click.argument("far", type=click.Path(path_type=Path))
@click.option(
    "--detector",
    type=click.Choice(["similarity", "superimposed"]),
    default="similarity",
    show_default=True,
)
@channel_options
@json_option
def command(
    near: Path,
    far: Path,
    detector: Literal["superimposed", "similarity"],
    choice: ChannelChoice,
    as_json: bool,
) -> None:
    """Detect events on the synchronized Lissajous curve of two sensors' records."""
    events = compare(near, far, detector=detector, channels=choice)
    if as_json:
        print_json({"path": str(near), "far": str(far), "events": events})
    elif events:
        print_table(_COLUMNS, map(msgspec.structs.astuple, events))
    else:
        click.echo("No events.")
