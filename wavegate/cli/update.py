"""`wavegate update`. Imports wait for their command: `launch` runs at each start of a gateway."""

import logging
import os
from pathlib import Path

import click

from wavegate.cli.output import json_option, print_json
from wavegate.cli.update_status import consult_canaries, show_gateway, shown_afterwards

_PATH = click.Path(path_type=Path)
_folder_argument = click.argument("folder", type=_PATH)
_config_option = click.option(
    "--config",
    default="/etc/wavegate/gateway.toml",
    show_default=True,
    metavar="FILE",
    type=_PATH,
    help="The gateway's TOML file.",
)
_locator_option = click.option(
    "--locator",
    metavar="FILE",
    type=_PATH,
    help="The locator's TOML file, for the canaries' state. [/etc/wavegate/locator.toml]",
)
_NEXT_STEPS = """\
Created the repository. Serve {public}, and nothing else of it, with any web server.
Copy {root} beside each gateway's configuration file, and add to that file:

[updates]
url = "https://updates.example.net/wavegate"
"""


@click.group("update")
def command() -> None:
    """Publish signed releases from a FOLDER on the release server, or apply them on a gateway."""


@command.command()
@_folder_argument
@json_option
def init(folder: Path, as_json: bool) -> None:
    """Create the keys and an empty repository."""
    from gateway.updates.publishing.releases import create

    repository = create(folder)
    paths = {"public": str(repository.public), "root": str(repository.first_root)}
    if as_json:
        print_json(paths)
    else:
        click.echo(_NEXT_STEPS.format(**paths), nl=False)


@command.command()
@_folder_argument
@click.argument("gateways", metavar="FEEDER/SENSOR...", nargs=-1, required=True)
@json_option
def canaries(folder: Path, gateways: tuple[str, ...], as_json: bool) -> None:
    """Name the gateways that get each release first. A * stands for any text."""
    from gateway.updates.publishing.releases import set_canaries

    with shown_afterwards(folder, as_json) as repository:
        set_canaries(repository, gateways)


@command.command()
@_folder_argument
@click.argument("name")
@click.option("--wheels", type=_PATH, help="A folder with wavegate's wheel and all that it needs.")
@click.option("--model", type=_PATH, help="The gateway's .tflite classifier.")
@click.option("--firmware", type=_PATH, help="A folder of the microcontroller's .py files.")
@click.option("--settings", type=_PATH, help="A TOML file to lay over every gateway's own.")
@click.option("--gateways", type=_PATH, help="A folder of more such files, as FEEDER/SENSOR.toml.")
@click.option(
    "--from", "base", metavar="RELEASE", help="Supplies the other parts. [the stable one]"
)
@json_option
def publish(folder: Path, name: str, base: str | None, as_json: bool, **parts: Path | None) -> None:
    """Sign a release and offer it to the canaries."""
    from gateway.updates.publishing import releases
    from gateway.updates.publishing.releases import Parts

    if not (base or any(parts.values())):
        raise click.UsageError("Give at least one part, such as --wheels, or --from.")
    with shown_afterwards(folder, as_json) as repository:
        releases.publish(repository, name, Parts(**parts), base)


@command.command()
@_folder_argument
@click.argument("name", required=False)
@_locator_option
@click.option("--force", is_flag=True, help="Even if a canary has rolled it back.")
@json_option
def promote(
    folder: Path, name: str | None, locator: Path | None, force: bool, as_json: bool
) -> None:
    """Offer the canaries' release to all. With NAME, go back to that earlier one."""
    from gateway.updates.publishing import releases

    with shown_afterwards(folder, as_json) as repository:
        plan = releases.read_plan(repository)
        if plan.candidate and name in (None, plan.candidate):
            consult_canaries(plan, locator, force=force, as_json=as_json)
        releases.promote(repository, name)


@command.command()
@_folder_argument
@json_option
def withdraw(folder: Path, as_json: bool) -> None:
    """Send the canaries back to the stable release."""
    from gateway.updates.publishing import releases

    with shown_afterwards(folder, as_json) as repository:
        releases.withdraw(repository)


@command.command()
@_folder_argument
@json_option
def refresh(folder: Path, as_json: bool) -> None:
    """Sign the metadata again before it expires. Run it daily."""
    with shown_afterwards(folder, as_json) as repository:
        repository.refresh()


@command.command()
@_folder_argument
@click.argument("role", type=click.Choice(["root", "targets", "snapshot", "timestamp"]))
@json_option
def rotate(folder: Path, role: str, as_json: bool) -> None:
    """Replace a role's key. Gateways follow by themselves."""
    with shown_afterwards(folder, as_json) as repository:
        repository.rotate(role)


@command.command()
@click.argument("folder", required=False, type=_PATH)
@_config_option
@_locator_option
@json_option
def status(folder: Path | None, config: Path, locator: Path | None, as_json: bool) -> None:
    """Show what FOLDER offers, or else where this gateway stands."""
    if folder:
        with shown_afterwards(folder, as_json, locator, with_canaries=True):
            return
    show_gateway(config, as_json)


@command.command()
@_config_option
@click.option(
    "--installed", hidden=True, help="The Python of the updater that has called this one."
)
@json_option
def apply(config: Path, installed: str | None, as_json: bool) -> None:
    """On a gateway: try the release on offer, and keep it or go back.

    The exit status is 1 if it has just gone back.
    """
    from gateway.updates import updater
    from gateway.updates.ledger import read_ledger
    from gateway.updates.settings import load_site

    _log_to_stderr()
    site = load_site(config)
    if installed:
        updater.apply(site, installed)
        return
    failed_before = read_ledger(site.folder).failed
    updater.apply_with_newest(site)
    show_gateway(config, as_json)
    if read_ledger(site.folder).failed.keys() - failed_before.keys():
        raise click.exceptions.Exit(1)


@command.command()
@_config_option
def launch(config: Path) -> None:
    """On a gateway: start it from its release. systemd calls this."""
    from gateway.updates import launcher

    _log_to_stderr()
    launcher.launch(config)


def _log_to_stderr() -> None:
    """At once, since a line that waited in a queue would not outlive an exec."""
    from waveform.runtime.logs import JournalFormatter

    handler = logging.StreamHandler()
    handler.setFormatter(JournalFormatter(to_journal="JOURNAL_STREAM" in os.environ))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    for chatty in "urllib3", "tuf", "securesystemslib":
        logging.getLogger(chatty).setLevel(logging.ERROR)
