"""`wavegate feeder`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from wavegate.cli.output import (
    for_each_input,
    json_option,
    print_json,
    print_table,
    warn,
    write_new_file,
)

if TYPE_CHECKING:
    from locator.location.coverage import Coverage

_PATH = click.Path(path_type=Path)
_SPOTS_SHOWN, _PROBLEMS_SHOWN = 10, 20  # about a screenful
_SPOT_NAMES = {"upstream": "upstream of", "past_sensor": "from the sensor at", "lateral": "off"}


@click.group("feeder")
def command() -> None:
    """Check a feeder file, import one from OpenDSS, or retire a feeder."""


@command.command()
@click.argument("name")
@click.option(
    "--config", required=True, type=_PATH, metavar="FILE", help="The locator's TOML file."
)
def retire(name: str, config: Path) -> None:
    """Take a feeder that no locator serves out of the console's lists. Its events stay."""
    import time

    from locator.config import load_config
    from locator.storage import feeders
    from locator.storage.store import Store
    from waveform.errors import WavegateError

    with Store(load_config(config).database) as store, store.database.writing() as sql:
        if feeders.is_served(sql, name):
            raise WavegateError(
                f"a locator still serves {name}; remove its file from `feeders`, and restart that"
            )
        if not feeders.retire_feeder(sql, name, time.time_ns()):
            raise WavegateError(f"the database has no feeder {name!r}")
    click.echo(f"{name} is retired. To bring it back, give a locator its file again.")


@command.command()
@click.argument("files", nargs=-1, required=True, type=_PATH)
@json_option
def check(files: tuple[Path, ...], as_json: bool) -> None:
    """Say what is wrong with each file, where its sensors are blind, and where to add one."""
    from locator.feeder.files import read_feeder
    from locator.feeder.validation import cautions, find_problems
    from locator.location.coverage import coverage
    from waveform.errors import InputError

    def check_one(path: Path) -> None:
        feeder = read_feeder(path)
        if problems := [InputError(path, cause, place) for place, cause in find_problems(feeder)]:
            if (more := len(problems) - _PROBLEMS_SHOWN) > 1:
                problems[_PROBLEMS_SHOWN:] = [InputError(path, f"there are {more:,} more problems")]
            for problem in problems[:-1]:
                warn(problem)
            raise problems[-1]
        notes, seen = list(cautions(feeder)), coverage(feeder) if feeder.branches else None
        if as_json:
            print_json({"path": str(path), "name": feeder.name, "notes": notes, "coverage": seen})
            return
        buses = f"{seen.buses} buses" if seen else "no impedance model"
        sensors = "1 sensor" if len(feeder.sensors) == 1 else f"{len(feeder.sensors)} sensors"
        click.echo(f"{path}: {feeder.name} is usable, with {buses} and {sensors}.")
        if switches := sum(line.switch is not None for line in feeder.lines) + len(feeder.ties):
            usually_open = len(feeder.open_lines) + len(feeder.ties)
            click.echo(f"Switches and ties: {switches}, of which usually open: {usually_open}.")
        for note in notes:
            click.echo(note)
        if seen:
            _print_coverage(seen)
        past = "" if seen else " or past the last"
        click.echo(f"Nothing can be placed upstream of the first sensor{past}.")

    for_each_input(files, check_one)


@command.command("import")
@click.argument("master", type=_PATH)
@click.option("-o", "--output", type=_PATH, help="The file to write; by default, standard output.")
@click.option("--coordinates", type=_PATH, help="A file of bus, x, y that MASTER does not load.")
@click.option("--sensor", "buses", multiple=True, metavar="BUS", help="Add a sensor; repeatable.")
@click.option("--force", is_flag=True, help="Replace the output if it exists.")
def import_(
    master: Path, output: Path | None, coordinates: Path | None, buses: tuple[str, ...], force: bool
) -> None:
    """Convert an OpenDSS circuit to a feeder file, with a sensor at its head."""
    from locator.feeder.files import feeder_text
    from locator.feeder.opendss import import_opendss

    feeder, notes = import_opendss(master, coordinates, sensor_buses=buses)
    for note in notes:
        warn(note)
    if output is None:
        click.echo(feeder_text(feeder), nl=False)
        return
    write_new_file(output, feeder_text(feeder), force=force)
    click.echo(f"Wrote {len(feeder.branches) + 1} buses. Next: wavegate feeder check {output}")


def _print_coverage(seen: "Coverage") -> None:
    from locator.location.places import some_buses

    if not seen.blind_spots:
        click.echo("There is no blind spot: every bus can be told from the others.")
        return
    rows = [
        (f"{_SPOT_NAMES[spot.kind]} bus {spot.bus}", len(spot.buses), some_buses(spot.buses))
        for spot in seen.blind_spots
    ]
    print_table(("blind spot", "buses", "which look alike"), rows[:_SPOTS_SHOWN])
    if len(rows) > _SPOTS_SHOWN:
        click.echo(
            f"There are {len(rows) - _SPOTS_SHOWN} more, none larger; --json lists them all."
        )
    if any(spot.kind != "upstream" for spot in seen.blind_spots):
        click.echo(
            "On a lateral or past a sensor, a short circuit or an arc still gets a distance from "
            "the fault's own law, less surely. Other events there look alike."
        )
    if seen.advice is None:
        return
    click.echo(
        f"One more sensor helps most at bus {seen.advice.bus}, on the line from "
        f"{' to '.join(seen.advice.line)}: the buses that look alike fall from "
        f"{seen.mean_candidates:g} to {seen.advice.mean_candidates:g} on average."
    )
