"""`wavegate locate`."""

from pathlib import Path
from typing import get_args

import click

from locator.location.answer import LocatedEvent
from locator.location.description import (
    category_of,
    describe_candidates,
    describe_certainty,
    describe_place,
    describe_ringing,
    describe_size,
    describe_what,
    percent,
    place_details,
    public_fields,
    sentence,
)
from locator.location.sweep.sweeps import LoadModel
from waveform.report import Report
from wavegate.cli.channels import SensorFlags, sensor_channel_options
from wavegate.cli.output import for_each_input, json_option, print_json, warn
from wavegate.cli.plotting import Plots, plot_option
from wavegate.location import FolderContents, FolderLocator, Method

_FILE = click.Path(path_type=Path)


@click.command("locate")
@click.argument("folders", nargs=-1, required=True, type=_FILE)
@click.option("--feeder", required=True, type=_FILE, help="The feeder file.")
@click.option("--method", type=click.Choice(["fit", "sweep"]), default="fit", show_default=True)
@click.option(
    "--loads",
    type=click.Choice(get_args(LoadModel)),
    default="impedance",
    show_default=True,
    help="How loads follow the voltage, for --method sweep.",
)
@click.option(
    "--fault",
    type=click.IntRange(min=1),
    default=1,
    show_default=True,
    help="Which of a record's faults to locate, counted from its start.",
)
@sensor_channel_options
@click.option("--model", type=_FILE, help="A classifier other than the one shipped.")
@plot_option
@json_option
def command(
    folders: tuple[Path, ...],
    feeder: Path,
    method: Method,
    loads: LoadModel,
    fault: int,
    flags: SensorFlags,
    model: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Locate events. Each folder holds one: a record for each sensor, named by the sensor's id."""
    plots = Plots(plot, folders)
    locator = FolderLocator(feeder, method=method, loads=loads, model=model, fault=fault)
    locator.choose_channels(flags.by_sensor([sensor.id for sensor in locator.feeder.sensors]))
    events: list[tuple[Path, dict[str, Report]]] = []
    try:
        for_each_input(folders, lambda folder: events.append((folder, locator.read(folder))))
    finally:
        # Answers come last, as all folders are learnt from first.
        for warning in locator.warnings:
            warn(warning)
        with plots:
            for folder, reports in events:
                event = locator.locate(reports)
                (_print_as_json if as_json else _print_for_person)(
                    folder, event, locator.contents[folder]
                )
                if plot:
                    from wavegate.plots.location import location_sheet

                    plots.add(folder, location_sheet(str(folder), locator.feeder, event, reports))


def _print_as_json(folder: Path, event: LocatedEvent, contents: FolderContents) -> None:
    print_json({"path": str(folder), **public_fields(event), **contents._asdict()})


def _print_for_person(folder: Path, event: LocatedEvent, contents: FolderContents) -> None:
    sure = "" if category_of(event) == "other" else f" ({percent(event.confidence)} sure)"
    lines = (
        ("where", describe_place(event)),
        ("how sure", event.places and describe_certainty(event)),
        *place_details(event),
        ("what", sentence(describe_what(event)) + sure),
        ("when", event.onset),
        ("faults", contents.faults > 1 and f"{contents.faults} in these records; see --fault"),
        ("candidates", describe_candidates(event, len(event.candidates))),
        ("size", describe_size(event.size)),
        ("ringing", event.mode and describe_ringing(event.mode)),
        *(("channels", f"{name}: {', '.join(used)}") for name, used in contents.channels.items()),
        *(("note", note) for note in event.notes),
    )
    click.secho(str(folder), bold=True)
    for label, text in lines:
        if text:
            click.echo(f"  {label:<12}{text}")
    click.echo()
