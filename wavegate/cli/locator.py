"""`wavegate locator`."""

from pathlib import Path

import click


@click.command("locator")
@click.option(
    "--config",
    "config_path",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The locator's TOML file.",
)
@click.option("--check", is_flag=True, help="Only check that file and the feeder files it names.")
def command(config_path: Path, check: bool) -> None:
    """Run the central service: gather the gateways' reports, locate events and store them."""
    from locator.config import load_config
    from locator.service import Locator
    from waveform.runtime.logs import start_logging
    from waveform.runtime.systemd import Systemd, stop_on_signals

    stop = stop_on_signals()
    locator = Locator(load_config(config_path))
    if check:
        gateways = sum(len(feeder.sensors) for feeder in locator.feeders)
        click.echo(
            f"{config_path} is sound. Feeders: {len(locator.feeders)}, gateways: {gateways}."
        )
        return
    start_logging()
    systemd = Systemd()
    locator.start(systemd)
    try:
        systemd.ready()
        stop.wait()
        systemd.stopping()
    finally:
        locator.stop()
