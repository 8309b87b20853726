"""`wavegate doctor`."""

import logging
import sys
from pathlib import Path

import click

from calibration.checks import Check
from gateway.commissioning.doctor import examine
from gateway.config import load_config
from wavegate.cli.output import json_option, print_json

_COLOURS = {"ok": "green", "fault": "red", "unsure": "yellow"}


@click.command("doctor")
@click.option("--config", "path", required=True, metavar="FILE", type=click.Path(path_type=Path))
@click.option(
    "--wait-s",
    default=20.0,
    show_default=True,
    type=click.FloatRange(0, 3_600),
    help="How long to wait for the ADC and for GPS to lock.",
)
@click.option(
    "--commission",
    is_flag=True,
    help="Take the direction in which power flows now as right, for later checks too.",
)
@json_option
def command(path: Path, wait_s: float, commission: bool, as_json: bool) -> None:
    """Check a gateway's port, rate, GPS, signals, wiring, model and broker.

    The exit status is 1 if there is a fault.
    """
    config = load_config(path)
    logging.disable(logging.WARNING)  # the checks say it all, and in order
    checks = []
    for check in examine(config, wait_s, anew=commission):
        checks.append(check)
        if not as_json:
            print_check(check)
    is_sound = all(check.state != "fault" for check in checks)
    if as_json:
        print_json({"path": str(path), "sound": is_sound, "checks": checks})
    sys.exit(0 if is_sound else 1)


def print_check(check: Check) -> None:
    state = click.style(f"{check.state:<7}", fg=_COLOURS[check.state])
    click.echo(f"{state}{check.name:<17}{check.finding}")
    if check.remedy:
        click.echo(f"{'':<24}{check.remedy}")
