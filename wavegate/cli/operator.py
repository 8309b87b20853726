"""`wavegate operator`."""

import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from locator.config import load_config
from locator.console.logins import Logins
from locator.storage.operators import Operator
from locator.storage.store import Store
from wavegate.cli.output import json_option, print_json, print_table


def _with_logins(function: Callable[..., None]) -> Callable[..., None]:
    @click.option(
        "--config",
        required=True,
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="The locator's TOML file, which names the database.",
    )
    @functools.wraps(function)
    def opened(config: Path, **arguments: Any) -> None:
        with Store(load_config(config).database) as store:
            function(Logins(store.database), **arguments)

    return opened


@click.group("operator")
def command() -> None:
    """Manage the console's logins. A change takes effect at once.

    A password is asked for, or read from the first line of standard input.
    """


@command.command()
@click.argument("name")
@click.option(
    "--read-only", is_flag=True, help="May look, but not label events or fetch waveforms."
)
@_with_logins
def add(logins: Logins, name: str, read_only: bool) -> None:
    """Give someone a login."""
    logins.add(Operator(name, read_only), _new_password())
    click.echo(f"{name} can now log in.")


@command.command()
@click.argument("name")
@_with_logins
def password(logins: Logins, name: str) -> None:
    """Change a password. This ends the operator's sessions and token."""
    logins.change_password(name, _new_password())
    click.echo(f"{name} has a new password.")


@command.command()
@click.argument("name")
@_with_logins
def token(logins: Logins, name: str) -> None:
    """Print a new API token, which replaces the operator's earlier one."""
    click.echo(logins.new_token(name))


@command.command()
@click.argument("name")
@_with_logins
def remove(logins: Logins, name: str) -> None:
    """End a login. Its labels stay."""
    logins.remove(name)
    click.echo(f"{name} can no longer log in.")


@command.command("list")
@json_option
@_with_logins
def list_operators(logins: Logins, as_json: bool) -> None:
    """Show who can log in."""
    everyone = logins.everyone()
    if as_json:
        for operator in everyone:
            print_json(operator._asdict())
    elif everyone:
        rows = [(o.name, "look" if o.read_only else "look and change") for o in everyone]
        print_table(("operator", "may"), rows)
    else:
        click.echo("Nobody has a login yet.")


def _new_password() -> str:
    if sys.stdin.isatty():
        return str(click.prompt("Password", hide_input=True, confirmation_prompt=True))
    return sys.stdin.readline().rstrip("\r\n")
