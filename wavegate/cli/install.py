"""`wavegate install`."""

import os
from pathlib import Path

import click

from waveform.errors import WavegateError
from wavegate import installation
from wavegate.cli.output import json_option, print_json, warn


@click.command("install")
@click.argument("role", type=click.Choice(["gateway", "locator", "centre"]))
@click.option(
    "--root",
    default="/",
    metavar="FOLDER",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    help="Install into this tree, such as a mounted SD card, and start nothing.",
)
@click.option("--python", metavar="PATH", help="The Python that has wavegate. [this one]")
@click.option("--start/--no-start", default=True, help="Start now, or only from the next boot.")
@click.option(
    "--host",
    "hosts",
    multiple=True,
    help="For the centre: a name or address by which gateways reach it. Repeat it for several.",
)
@click.option(
    "--listen",
    default="127.0.0.1",
    show_default=True,
    help="For the centre: the broker's address; 0.0.0.0 for every one.",
)
@click.option(
    "--feeder",
    "feeders",
    multiple=True,
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="For the centre: a feeder file to add or replace. Repeat it for several.",
)
@click.option("--bundle", hidden=True, type=click.Path(path_type=Path), help="It is unpacked here.")
@json_option
def command(
    role: str,
    root: Path,
    python: str | None,
    start: bool,
    hosts: tuple[str, ...],
    listen: str,
    feeders: tuple[Path, ...],
    bundle: Path | None,
    as_json: bool,
) -> None:
    """Run the gateway or the locator under systemd, by /etc/wavegate/ROLE.toml.

    The centre is a locator with Mosquitto, the certificates and an update repository.
    """
    if root == Path("/") and os.geteuid() != 0:
        raise WavegateError("only root can install a service; run this with sudo")
    if role != "centre" and (hosts or feeders):
        raise click.UsageError("--host and --feeder are for the centre.")
    if bundle:
        _from_bundle(bundle, root)
        return
    if role == "centre":
        _set_up_centre(root, hosts, listen, feeders, start=start)
        role = "locator"
    service_of = installation.gateway_service if role == "gateway" else installation.locator_service
    installed = installation.install(service_of(root), root, python, start=start)
    if as_json:
        print_json(installed)
        return
    for path in installed.files:
        click.echo(f"Wrote {path}")
    done = "Started" if installed.started else "Enabled"
    click.echo(f"{done} {' and '.join(installed.enabled)}.")
    if installed.started:
        click.echo(f"See how it fares with:\n\n  systemctl status wavegate-{role}")


def _from_bundle(bundle: Path, root: Path) -> None:
    from wavegate.cli.doctor import print_check
    from wavegate.provisioning.gateway_setup import set_up_gateway

    if not set_up_gateway(bundle, root, click.echo, print_check):
        raise click.exceptions.Exit(1)


def _set_up_centre(
    root: Path, hosts: tuple[str, ...], listen: str, feeders: tuple[Path, ...], *, start: bool
) -> None:
    from waveform.protocol.mqtt import is_loopback
    from wavegate.provisioning.centre import FLEET, set_up_centre

    is_new = not installation.under_root(root, FLEET).exists()
    set_up_centre(root, hosts, listen, feeders)
    if is_new and is_loopback(listen) and not all(map(is_loopback, hosts)):
        warn(f"the broker listens on {listen} only; see `listener` in {FLEET}/broker")
    if start and root == Path("/"):
        installation.run_command("systemctl", "restart", "mosquitto")
