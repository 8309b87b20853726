"""`wavegate gateway`."""

from pathlib import Path

import click


@click.command("gateway")
@click.option(
    "--config",
    "path",
    required=True,
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="The gateway's TOML file.",
)
@click.option("--check", is_flag=True, help="Only check that file and the calibration it names.")
@click.option(
    "--slot",
    metavar="FOLDER",
    type=click.Path(path_type=Path),
    help="A release whose settings and model apply. `wavegate update launch` gives it.",
)
def command(path: Path, check: bool, slot: Path | None) -> None:
    """Measure, detect events and deliver them to the locator, until SIGTERM or Ctrl-C."""
    from waveform.runtime.logs import start_logging
    from waveform.runtime.systemd import share_one_heap, stop_on_signals

    stop = stop_on_signals()  # before the slow imports, so that an early signal is orderly too

    from gateway.config import load_config
    from gateway.service import check_gateway, run_gateway
    from gateway.updates.formats import INSTALLED
    from gateway.updates.overlay import load_with_slot
    from gateway.updates.slots import Slot

    config, release = load_with_slot(path, Slot(slot)) if slot else (load_config(path), INSTALLED)
    if check:
        check_gateway(config)
        click.echo(f"{path} is sound.")
        return
    share_one_heap()
    start_logging()
    run_gateway(config, stop, release)
