"""`wavegate simulate`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import click

from bench.emt.conditions import Conditions, Neutral
from bench.feeders import ieee33
from bench.frontend import EField, FrontEnd
from bench.records import EVENTS, named_event, write_case
from locator.feeder.files import load_feeder
from waveform.errors import WavegateError
from waveform.limits import MIN_SAMPLES_PER_CYCLE
from wavegate.cli.output import json_option, print_json

_Command = Callable[..., None]


def _number(
    name: str, default: float | None, low: float, high: float, text: str
) -> Callable[[_Command], _Command]:
    def refuse_nan(_: click.Context, __: click.Parameter, value: float | None) -> float | None:
        if value is not None and math.isnan(value):
            raise click.BadParameter("it is not a number")
        return value

    span = click.FloatRange(low, high)
    return click.option(
        name, default=default, show_default=True, type=span, help=text, callback=refuse_nan
    )


@click.command("simulate")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--kind", default="permanent_fault", show_default=True, type=click.Choice(list(EVENTS))
)
@click.option("--bus", help="Where it happens; by default halfway down the list of lines.")
@click.option("--towards", metavar="BUS", help="Put it on the line from --bus to this bus.")
@_number("--fraction", None, 0, 1, "How far along that line; by default halfway.")
@click.option("--phases", help="Such as a, bc or abc. By default a for a fault, else abc.")
@_number("--angle", 0, -360, 360, "The point on the wave, in degrees from the crest.")
@click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Such as ohm=2 or kvar=900."
)
@click.option(
    "--feeder", "feeder_path", type=click.Path(path_type=Path), help="By default, IEEE 33-bus."
)
@click.option("--neutral", default="solid", show_default=True, type=click.Choice(get_args(Neutral)))
@_number("--frequency", None, 10, 100, "The actual frequency in Hz; by default the nominal.")
@_number("--short-circuit-mva", 150, 0.01, 1e5, "The strength of the source.")
@_number("--samples-per-cycle", 256, MIN_SAMPLES_PER_CYCLE, 512, "It need not be whole.")
@_number("--snr-db", 80, 0, 200, "The ratio of the steady signal to the noise.")
@click.option("--efield", is_flag=True, help="Record the electric field in place of the voltage.")
@_number("--cycles-before", 10, 0, 3_600, "The length of the record before the onset.")
@_number("--cycles-after", 13, 1, 3_600, "Its length after the onset.")
@click.option("--seed", default=0, show_default=True, type=click.IntRange(min=0))
@json_option
def command(folder: Path, feeder_path: Path | None, as_json: bool, **options: Any) -> None:
    """Write a simulated event into FOLDER: a COMTRADE record for each sensor, feeder.toml and
    truth.json."""
    feeder = load_feeder(feeder_path) if feeder_path else ieee33()
    if not feeder.lines:
        raise WavegateError(f"{feeder_path}: a feeder with no impedance model cannot be simulated")
    settings = {"angle_deg": str(options["angle"])}
    if options["phases"]:
        settings["phases"] = options["phases"].lower()
    if options["towards"]:
        settings["towards"] = options["towards"]
    if options["fraction"] is not None:
        if not options["towards"]:
            raise click.UsageError("--fraction needs --towards")
        settings["fraction"] = str(options["fraction"])
    settings |= dict(setting.partition("=")[::2] for setting in options["settings"])
    bus = options["bus"] or feeder.lines[len(feeder.lines) // 2].to_bus
    truth = write_case(
        folder,
        feeder,
        named_event(options["kind"], bus, settings),
        Conditions(
            frequency_hz=options["frequency"],
            neutral=options["neutral"],
            short_circuit_mva=options["short_circuit_mva"],
        ),
        FrontEnd(
            samples_per_cycle=options["samples_per_cycle"],
            snr_db=options["snr_db"],
            efield=EField() if options["efield"] else None,
        ),
        cycles_before=options["cycles_before"],
        cycles_after=options["cycles_after"],
        seed=options["seed"],
    )
    if as_json:
        print_json(truth)
        return
    place = f"at bus {truth.bus}"
    if truth.line:
        place = f"{truth.fraction:.0%} of the way from bus {' to '.join(truth.line)}"
    click.echo(f"{folder}: {options['kind']} {place}, phases {truth.phases}")
    click.echo(f"Locate it with: wavegate locate --feeder {folder / 'feeder.toml'} {folder}")
