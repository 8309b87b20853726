"""`wavegate bundle`."""

import shlex
from pathlib import Path
from typing import Any

import click

from gateway.commissioning.template import PICO_PORT, TemplateValues, checked_config_text
from gateway.updates.errors import file_errors
from locator.config import load_config, load_feeders
from locator.feeder.model import Feeder
from locator.pki.folder import Fleet
from waveform.errors import InputError
from wavegate.cli.output import json_option, print_json, warn
from wavegate.cli.site_options import review_ranges, site_options
from wavegate.installation import CONFIG_FOLDER, GATEWAY_STATE
from wavegate.provisioning.bundle import write_bundle
from wavegate.provisioning.centre import FLEET, UPDATES
from wavegate.provisioning.wheelhouse import gateway_wheels

_PATH = click.Path(path_type=Path)
_WHEELHOUSE = Path("/opt/wavegate/wheels")


@click.command("bundle")
@click.option("--feeder", required=True, metavar="NAME", help="The feeder file's `name`.")
@click.option("--sensor", required=True, metavar="ID", help="This sensor's id in that file.")
@site_options
@click.option("--port", help="The ADC's port, if not the usual one of its link.")
@click.option("--update-url", metavar="URL", help="Where the update repository is served.")
@click.option("--out", type=_PATH, help="The file to write. [FEEDER-SENSOR.pyz]")
@click.option("--renew", is_flag=True, help="The gateway is enrolled already.")
@click.option(
    "--python",
    "pythons",
    multiple=True,
    default=("3.11", "3.13"),
    show_default=True,
    metavar="VERSION",
    help="The Pi's Python: 3.11 on Debian 12, and 3.13 on Debian 13.",
)
@click.option(
    "--machine", default="aarch64", show_default=True, type=click.Choice(["aarch64", "x86_64"])
)
@click.option("--locator", default=CONFIG_FOLDER / "locator.toml", show_default=True, type=_PATH)
@click.option("--fleet", default=FLEET, show_default=True, type=_PATH)
@click.option("--updates", default=UPDATES, show_default=True, type=_PATH)
@click.option(
    "--wheels",
    "wheelhouse",
    default=_WHEELHOUSE,
    show_default=True,
    type=_PATH,
    help="Holds wavegate's wheel, and keeps the others for the next bundle.",
)
@json_option
def command(
    out: Path | None,
    renew: bool,
    pythons: tuple[str, ...],
    machine: str,
    locator: Path,
    fleet: Path,
    updates: Path,
    wheelhouse: Path,
    as_json: bool,
    **described: Any,
) -> None:
    """At the centre: enrol a gateway, and make the one file that installs it offline."""
    if not (described["ratios"].ct and (described["ratios"].vt or described["efield"])):
        raise click.UsageError("Give --ct, and --vt or --efield.")
    feeder, authority = _feeder(locator, described["feeder"], described["sensor"]), Fleet(fleet)
    broker = authority.register().broker
    if described["link"] == "usb":
        described["port"] = described["port"] or PICO_PORT
    site = TemplateValues(
        frequency_hz=round(feeder.frequency_hz),
        voltage_kv=float(feeder.voltage_kv),
        broker=broker.hosts[0],
        tls_port=broker.port,
        state=GATEWAY_STATE,
        **described,
    )
    checked_config_text(site)  # before the wheels, which take a while
    review_ranges(site)
    out = out or Path(f"{site.tls_folder.removeprefix('tls-')}.pyz")
    with file_errors(wheelhouse):
        wheels = {python: gateway_wheels(wheelhouse, machine, python) for python in pythons}
    root = updates / "root.json"
    root_if_any = root if site.update_url or root.exists() else None
    needs_reload = write_bundle(
        out, site, wheels, authority, root_if_any, machine=machine, renew=renew
    )
    if needs_reload and not authority.reload_broker():
        warn("this takes effect when Mosquitto reloads: run `systemctl reload mosquitto`")
    warn(f"{out} holds the gateway's private key. Only its owner can read it; delete it once used")
    if as_json:
        print_json({"path": str(out), "bytes": out.stat().st_size})
        return
    click.echo(f"Wrote {out}, {out.stat().st_size / 1e6:.0f} MB. Copy it to the Pi, and run:\n")
    click.echo(f"  sudo python3 {shlex.quote(out.name)}")


def _feeder(locator: Path, name: str, sensor: str) -> Feeder:
    feeders = {feeder.name: feeder for feeder in load_feeders(load_config(locator).feeders)}
    if name not in feeders:
        raise InputError(locator, f"it has no feeder {name!r}, only {', '.join(feeders)}")
    if sensor not in (listed := [each.id for each in feeders[name].sensors]):
        raise InputError(locator, f"{name} has no sensor {sensor!r}, only {', '.join(listed)}")
    return feeders[name]
