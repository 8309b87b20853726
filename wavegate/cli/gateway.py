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
def command(path: Path) -> None:
    """Measure, detect events and deliver them to the locator, until SIGTERM or Ctrl-C."""
    from waveform.daemon import start_logging, stop_on_signals

    stop = stop_on_signals()  # before the slow imports, so that an early signal is orderly too

    from gateway.config import load_config
    from gateway.service import run_gateway

    config = load_config(path)
    start_logging()
    run_gateway(config, stop)
