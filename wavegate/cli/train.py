"""`wavegate train`."""

from pathlib import Path

import click

from waveform.events import CATEGORIES, Category
from wavegate.cli.output import json_option, print_result_tables, warn


@click.command("train")
@click.option(
    "--records",
    "folders",
    multiple=True,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of COMTRADE records with a labels.json. May be given several times.",
)
@click.option(
    "--out",
    default="trained",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for gateway.tflite and locator.tflite.",
)
@click.option(
    "--events",
    default=8_000,
    show_default=True,
    type=click.IntRange(40, 200_000),
    help="How many events to simulate on feeders. Each comes with ten more in a bay.",
)
@click.option(
    "--folds",
    default=5,
    show_default=True,
    type=click.IntRange(1, 20),
    help="Cross-validate the labelled records in so many runs; 1 leaves that out.",
)
@click.option(
    "--leave-out",
    "left_out",
    multiple=True,
    metavar="CATEGORY",
    type=click.Choice([category for category in CATEGORIES if category != "other"]),
    help="Also show what a network that never saw this category calls it. May be given again.",
)
@click.option("--jobs", type=click.IntRange(1, 256), help="Simulating processes; one a core.")
@click.option("--seed", default=0, show_default=True, type=click.IntRange(0, 2**32 - 1))
@json_option
def command(
    folders: tuple[Path, ...],
    out: Path,
    events: int,
    folds: int,
    left_out: tuple[Category, ...],
    jobs: int | None,
    seed: int,
    as_json: bool,
) -> None:
    """Rebuild both classifiers from a seed, and print their confusion matrices.

    Needs the `train` extra.
    """
    from bench.training.rebuild import rebuild

    tables = rebuild(
        out,
        seed=seed,
        events=events,
        folders=folders,
        folds=folds,
        jobs=jobs,
        progress=warn,
        left_out=left_out,
    )
    print_result_tables(tables, as_json=as_json)
