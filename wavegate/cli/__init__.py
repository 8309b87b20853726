"""The command line. Each command is a module here, imported only when it runs.

A command reads its flags, with `channels` for those that choose a record's channels, and calls the
library. `output` prints the results as tables or JSON lines, and `plotting` draws them for
`--plot`. `update_status` formats what `update` prints, and `site_options` has the flags that
describe a site.
"""

import importlib
import io
import os
import sys
from typing import Any

import click

from waveform.errors import WavegateError
from wavegate.shadowing import explaining_shadows

COMMANDS = {
    "demo": "Run the whole system on a simulated feeder.",
    "analyze": "Find events, sags and oscillations in COMTRADE or CSV records.",
    "locate": "Locate events from the records of several sensors.",
    "modes": "Find oscillation modes in a PMU's CSV.",
    "compare": "Detect events on the synchronized Lissajous curve of two records.",
    "gateway": "Run the service beside a sensor.",
    "locator": "Run the central service and its console.",
    "init": "Write a commented configuration file.",
    "doctor": "Check a gateway's wiring, clock, model and link.",
    "calibrate": "Find each channel's gain, offset, polarity and delay.",
    "firmware": "Install the microcontroller's firmware.",
    "feeder": "Check a feeder file, or import one from OpenDSS.",
    "fleet": "Set up the broker, and enrol or revoke gateways.",
    "operator": "Manage the console's logins.",
    "update": "Publish signed releases, or apply them on a gateway.",
    "install": "Install the services under systemd, or the whole centre.",
    "bundle": "Make the one file that installs a gateway.",
    "simulate": "Write the COMTRADE records of a simulated event.",
    "train": "Rebuild the classifiers.",
    "study": "Repeat a published experiment.",
    "benchmark": "Measure speed and memory.",
}
EXIT_BAD_INPUT = 2


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        with explaining_shadows():
            command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except WavegateError as error:
            click.echo(f"wavegate: {error}", err=True)
            ctx.exit(EXIT_BAD_INPUT)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="wavegate")
def cli() -> None:
    """Detect, classify and locate events on power lines from their waveforms."""


def main() -> None:
    # The matrices are small: more BLAS threads would only spin, and each costs memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot show
    cli(prog_name="wavegate")
