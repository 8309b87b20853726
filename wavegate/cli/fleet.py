"""`wavegate fleet`."""

import functools
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from locator.pki.folder import DEFAULT_DAYS, Fleet
from locator.pki.members import Member
from locator.pki.register import Broker
from locator.pki.remote import cut_off, renew_gateway
from waveform.errors import WavegateError
from waveform.protocol.mqtt import is_loopback
from waveform.protocol.topics import GatewayId, level
from wavegate.cli.output import json_option, print_json, print_table, warn

_fleet_argument = click.argument(
    "fleet",
    metavar="FOLDER",
    type=click.Path(path_type=Path),
    callback=lambda _, __, folder: Fleet(folder),
)
_days_option = click.option(
    "--days",
    default=DEFAULT_DAYS,
    show_default=True,
    type=click.IntRange(1, 36_500),
    help="How long the certificate lasts.",
)
_HOST_HELP = "A name or address by which clients reach the broker. Repeat it for several."


def _member_options(function: Callable[..., None]) -> Callable[..., None]:
    @click.option("--feeder", metavar="NAME", help="With --sensor: a gateway.")
    @click.option("--sensor", metavar="ID", help="The sensor's id in the feeder file.")
    @click.option("--locator", metavar="NAME", help="A locator. Each needs its own certificate.")
    @click.option("--reader", metavar="NAME", help="A program that only reads events and alarms.")
    @functools.wraps(function)
    def with_member(
        feeder: str | None, sensor: str | None, locator: str | None, reader: str | None, **rest: Any
    ) -> None:
        match feeder, sensor, locator, reader:
            case str(feeder), str(name), None, None:
                member = Member.checked("gateway", name, feeder)
            case None, None, str(name), None:
                member = Member.checked("locator", name)
            case None, None, None, str(name):
                member = Member.checked("reader", name)
            case _:
                raise click.UsageError("Give --feeder with --sensor, or --locator, or --reader.")
        function(member=member, **rest)

    return with_member


@click.group("fleet")
def command() -> None:
    """Set up Mosquitto with mutual TLS, and say who may use it. FOLDER holds the fleet's keys."""


@command.command("init")
@_fleet_argument
@click.option("--host", "hosts", required=True, multiple=True, help=_HOST_HELP)
@click.option("--port", default=8883, show_default=True, type=click.IntRange(1, 65_535))
@click.option("--listen", default="127.0.0.1", show_default=True, help="0.0.0.0 for every address.")
@click.option(
    "--reload-command",
    default="",
    help="Run after each change that Mosquitto must read, such as 'systemctl reload mosquitto'.",
)
@_days_option
@json_option
def init(
    fleet: Fleet,
    hosts: tuple[str, ...],
    port: int,
    listen: str,
    reload_command: str,
    days: int,
    as_json: bool,
) -> None:
    """Create the certificate authority, and Mosquitto's certificate, configuration and ACL."""
    try:
        broker = Broker(hosts, port, tuple(shlex.split(reload_command)))
    except ValueError as error:
        raise WavegateError(str(error)) from error
    fleet.create(broker, listen, days)
    if is_loopback(listen) and not is_loopback(hosts[0]):
        warn(f"the broker will listen on {listen} only; see `listener` in {fleet.mosquitto_conf}")
    if as_json:
        print_json({"mosquitto_conf": str(fleet.mosquitto_conf)})
    else:
        path = shlex.quote(str(fleet.mosquitto_conf))
        click.echo(f"Created the fleet. Start its broker with:\n\n  mosquitto -c {path}")


@command.command("enrol")
@_fleet_argument
@_member_options
@click.option("--out", type=click.Path(path_type=Path), help="The folder for its key. [tls-NAME]")
@click.option("--renew", is_flag=True, help="Issue a further certificate; the old one stays valid.")
@_days_option
@json_option
def enrol(
    fleet: Fleet, member: Member, out: Path | None, renew: bool, days: int, as_json: bool
) -> None:
    """Give a gateway, a locator or a reader its key and certificate."""
    out = out or Path(f"tls-{level(member.feeder or member.role)[:80]}-{level(member.name)[:80]}")
    enrolment = fleet.enrol(member, out, days=days, renew=renew)
    if as_json:
        print_json({**member._asdict(), "folder": str(out), "expires": enrolment.expires})
    else:
        click.echo(f"Enrolled {member} until {enrolment.expires:%Y-%m-%d}.")
        click.echo(f"Move {out} beside its configuration file, and add to that file:\n")
        click.echo(enrolment.settings)
    if enrolment.needs_reload:
        _reload(fleet)


@command.command("revoke")
@_fleet_argument
@_member_options
@json_option
def revoke(fleet: Fleet, member: Member, as_json: bool) -> None:
    """Shut a gateway, a locator or a reader out, and end its connection."""
    # The locators are told in the gateway's own name, so its topics are denied only after that.
    fleet.revoke(member, deny_topics=False)
    try:
        if fleet.reload_broker():
            _cut_off(fleet, member)
    finally:
        fleet.revoke(member)
    in_force = _reload(fleet)
    if as_json:
        print_json({**member._asdict(), "in_force": in_force})
    else:
        click.echo(f"Revoked {member}.")


@command.command("renew")
@_fleet_argument
@click.option("--feeder", metavar="NAME", required=True)
@click.option("--sensor", metavar="ID", required=True, help="The sensor's id in the feeder file.")
@_days_option
@json_option
def renew(fleet: Fleet, feeder: str, sensor: str, days: int, as_json: bool) -> None:
    """Renew the certificate of a gateway that is online. Its key stays where it is."""
    member = Member.checked("gateway", sensor, feeder)
    if fleet.update_access():
        _reload(fleet)
    expires = renew_gateway(fleet, GatewayId(feeder, sensor), days)
    if as_json:
        print_json({**member._asdict(), "expires": expires})
    else:
        click.echo(f"The certificate of {member} now lasts until {expires:%Y-%m-%d}.")


@command.command("renew-broker")
@_fleet_argument
@click.option("--host", "hosts", multiple=True, help=f"{_HOST_HELP} [as before]")
@_days_option
def renew_broker(fleet: Fleet, hosts: tuple[str, ...], days: int) -> None:
    """Give the broker a new key and certificate. Clients need no change."""
    fleet.renew_broker(hosts, days)
    _reload(fleet)
    click.echo("Renewed the broker's certificate.")


@command.command("list")
@_fleet_argument
@json_option
def list_certificates(fleet: Fleet, as_json: bool) -> None:
    """Show every certificate that was issued to a client."""
    issues = fleet.register().issues
    if as_json:
        for issue in issues:
            dates = {"expires": issue.expires, "revoked": issue.revoked}
            print_json({**issue.member._asdict(), "serial": issue.serial, **dates})
    else:
        rows = [(*i.member, i.expires.date(), i.revoked and i.revoked.date()) for i in issues]
        print_table(("role", "name", "feeder", "expires", "revoked"), rows)


def _cut_off(fleet: Fleet, member: Member) -> None:
    try:
        cut_off(fleet, member)
    except WavegateError as error:
        warn(f"its connection is silenced but not ended, and no locator was told: {error}")


def _reload(fleet: Fleet) -> bool:
    if not (reloaded := fleet.reload_broker()):
        warn("this takes effect when Mosquitto reloads: run `systemctl reload mosquitto`")
    return reloaded
