"""`wavegate init`."""

import shlex
from pathlib import Path
from typing import Any

import click

from gateway.commissioning.template import TemplateValues, checked_config_text
from waveform.errors import InputError, WavegateError
from wavegate.cli.output import json_option, print_json, write_new_file
from wavegate.cli.site_options import review_ranges, site_options


@click.command("init")
@click.argument("path", default="gateway.toml", type=click.Path(path_type=Path))
@click.option("--feeder", default="feeder", show_default=True, help="The feeder file's `name`.")
@click.option("--sensor", default="head", show_default=True, help="This sensor's id in that file.")
@click.option("--frequency-hz", default=50, show_default=True, help="50 or 60.")
@click.option("--voltage-kv", default=20.0, show_default=True, help="Line to line.")
@click.option("--port", help="The ADC's port. [the MicroPython board that is plugged in]")
@click.option("--broker", default="127.0.0.1", show_default=True, help="TLS, if not loopback.")
@click.option("--state", default="state", show_default=True, help="The folder to write to.")
@site_options
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
@json_option
def command(path: Path, force: bool, as_json: bool, **site: Any) -> None:
    """Write a commented configuration file for a gateway, by default gateway.toml."""
    values = TemplateValues(**site)
    try:
        text = checked_config_text(values)
        review_ranges(values)
    except WavegateError as error:
        raise InputError(path, f"not written: {error}") from error
    write_new_file(path, text, force=force)
    if as_json:
        print_json({"path": str(path)})
    else:
        is_scaled = values.ratios.ct and (values.ratios.vt or values.efield)
        step = "Now run" if is_scaled else "Set each channel's units_per_count in it, then run"
        click.echo(f"Wrote {path}. {step}:\n")
        click.echo(f"  wavegate doctor --config {shlex.quote(str(path))}")
