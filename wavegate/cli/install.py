"""`wavegate install`."""

import os
from pathlib import Path

import click

from waveform.errors import WavegateError
from wavegate import installation
from wavegate.cli.output import json_option, print_json

_SERVICES = {"gateway": installation.gateway_service, "locator": installation.locator_service}


@click.command("install")
@click.argument("role", type=click.Choice(list(_SERVICES)))
@click.option(
    "--root",
    default="/",
    metavar="FOLDER",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    help="Install into this tree, such as a mounted SD card, and start nothing.",
)
@click.option("--python", metavar="PATH", help="The Python that has wavegate. [this one]")
@click.option("--start/--no-start", default=True, help="Start now, or only from the next boot.")
@json_option
def command(role: str, root: Path, python: str | None, start: bool, as_json: bool) -> None:
    """Run the gateway or the locator under systemd, by /etc/wavegate/ROLE.toml."""
    if root == Path("/") and os.geteuid() != 0:
        raise WavegateError("only root can install a service; run this with sudo")
    installed = installation.install(_SERVICES[role](root), root, python, start=start)
    if as_json:
        print_json(installed)
        return
    for path in installed.files:
        click.echo(f"Wrote {path}")
    done = "Started" if installed.started else "Enabled"
    click.echo(f"{done} {' and '.join(installed.enabled)}.")
    if installed.started:
        click.echo(f"See how it fares with:\n\n  systemctl status wavegate-{role}")
