"""`wavegate update`. Imports wait for their command: `launch` runs at each start of a gateway."""

import contextlib
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from waveform.timebase import to_iso
from wavegate.cli.output import json_option, print_json, print_table, warn

if TYPE_CHECKING:
    from gateway.updates.formats import Release
    from gateway.updates.publishing.repository import Repository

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
_NEXT_STEPS = """\
Created the repository. Serve {public}, and nothing else of it, with any web server.
Copy {root} beside each gateway's configuration file, and add to that file:

[updates]
url = "https://updates.example.net/wavegate"
"""


@click.group("update")
def command() -> None:
    """Publish signed releases from a FOLDER in the office, or apply them on a gateway."""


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

    with _shown_afterwards(folder, as_json) as repository:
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
    from gateway.updates.publishing.parts import Parts

    if not (base or any(parts.values())):
        raise click.UsageError("Give at least one part, such as --wheels, or --from.")
    with _shown_afterwards(folder, as_json) as repository:
        releases.publish(repository, name, Parts(**parts), base)


@command.command()
@_folder_argument
@click.argument("name", required=False)
@json_option
def promote(folder: Path, name: str | None, as_json: bool) -> None:
    """Offer the canaries' release to every gateway, or go back to an earlier NAME."""
    from gateway.updates.publishing import releases

    with _shown_afterwards(folder, as_json) as repository:
        releases.promote(repository, name)


@command.command()
@_folder_argument
@json_option
def withdraw(folder: Path, as_json: bool) -> None:
    """Send the canaries back to the stable release."""
    from gateway.updates.publishing import releases

    with _shown_afterwards(folder, as_json) as repository:
        releases.withdraw(repository)


@command.command()
@_folder_argument
@json_option
def refresh(folder: Path, as_json: bool) -> None:
    """Sign the metadata again before it expires. Run it daily."""
    with _shown_afterwards(folder, as_json) as repository:
        repository.refresh()


@command.command()
@_folder_argument
@click.argument("role", type=click.Choice(["root", "targets", "snapshot", "timestamp"]))
@json_option
def rotate(folder: Path, role: str, as_json: bool) -> None:
    """Replace a role's key. Gateways follow by themselves."""
    with _shown_afterwards(folder, as_json) as repository:
        repository.rotate(role)


@command.command()
@click.argument("folder", required=False, type=_PATH)
@_config_option
@json_option
def status(folder: Path | None, config: Path, as_json: bool) -> None:
    """Show what the repository in FOLDER offers; or, without one, where this gateway stands."""
    if folder:
        with _shown_afterwards(folder, as_json):
            return
    _show_gateway(config, as_json)


@command.command()
@_config_option
@click.option(
    "--installed", hidden=True, help="The Python of the updater that has called this one."
)
@json_option
def apply(config: Path, installed: str | None, as_json: bool) -> None:
    """On a gateway: fetch the release on offer, try it, and keep it or go back."""
    from gateway.updates import updater
    from gateway.updates.settings import load_site

    _log_to_stderr()
    if installed:
        updater.apply(load_site(config), installed)
    else:
        updater.apply_with_newest(load_site(config))
        _show_gateway(config, as_json)


@command.command()
@_config_option
def launch(config: Path) -> None:
    """On a gateway: run `wavegate gateway` from the current release. systemd calls this."""
    from gateway.updates import launcher

    _log_to_stderr()
    launcher.launch(config)


def _log_to_stderr() -> None:
    """At once, since a line that waited in a queue would not outlive an exec."""
    from waveform.daemon import JournalFormatter

    handler = logging.StreamHandler()
    handler.setFormatter(JournalFormatter(to_journal="JOURNAL_STREAM" in os.environ))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    for chatty in "urllib3", "tuf", "securesystemslib":
        logging.getLogger(chatty).setLevel(logging.ERROR)


@contextlib.contextmanager
def _shown_afterwards(folder: Path, as_json: bool) -> Iterator["Repository"]:
    from gateway.updates.publishing.releases import read_plan, read_release
    from gateway.updates.publishing.repository import Repository

    with Repository.opened(folder) as repository:
        yield repository
        plan, roles = read_plan(repository), repository.roles()
        offers = {"canaries": plan.candidate, "all": plan.stable}
        releases = {group: read_release(repository, name) for group, name in offers.items() if name}
    for state in roles:
        if state.is_due:
            step = "run" if state.has_key else "bring back its key, and run"
            warn(f"{state.role} is valid until {state.expires:%Y-%m-%d}; {step} `refresh`")
    if as_json:
        groups = {"stable": plan.stable, "candidate": plan.candidate, "canaries": plan.canaries}
        print_json(groups | {"promoted": plan.promoted, "roles": [s._asdict() for s in roles]})
        return
    rows = [(group, release.name, _describe(release)) for group, release in releases.items()]
    print_table(("offered to", "release", "holds"), rows)
    click.echo(f"\nCanaries: {', '.join(plan.canaries) or 'none'}")
    click.echo(f"Promoted so far: {', '.join(plan.promoted)}\n")
    keys = [(s.role, s.version, s.expires.date(), "here" if s.has_key else "away") for s in roles]
    print_table(("role", "version", "expires", "key"), keys)


def _describe(release: "Release") -> str:
    wheels_mb = sum(file.size for file in release.wheels) / 1e6
    parts = (
        release.wheels and f"wheels ({len(release.wheels)}, {wheels_mb:,.1f} MB)",
        release.model and f"model {release.model.sha256[:12]}",
        release.firmware and "firmware",
        release.settings and "settings",
        release.gateways and f"single gateways' settings ({len(release.gateways)})",
    )
    return ", ".join(part for part in parts if isinstance(part, str)) or "no change"


def _show_gateway(config: Path, as_json: bool) -> None:
    from gateway.updates.errors import file_errors
    from gateway.updates.ledger import read_ledger, read_rollout
    from gateway.updates.settings import load_site
    from gateway.updates.slots import slot_to_run

    folder = load_site(config).folder
    with file_errors(folder):
        ledger = read_ledger(folder)
        slot = slot_to_run(folder, ledger)
    on_trial = slot is not None and slot.path.name == ledger.spare
    rollout = read_rollout(folder, ledger.offered if on_trial else ledger.release)
    if as_json:
        print_json(rollout)
        return
    group = ", as a canary" if rollout.canary else ""
    checked = f"{to_iso(rollout.checked_ns)[:19]}Z" if rollout.checked_ns else "never"
    click.echo(f"state:    {rollout.state}" + (f": {rollout.reason}" if rollout.reason else ""))
    click.echo(f"release:  {rollout.release}\noffered:  {rollout.offered}{group}")
    click.echo(f"verified: {checked}")
