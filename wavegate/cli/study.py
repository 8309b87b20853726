"""`wavegate study`."""

import importlib

import click

from wavegate.cli.output import json_option, print_result_tables

STUDIES = (
    "detection",
    "classification",
    "high-impedance",
    "location",
    "feeders",
    "lines",
    "phasors",
    "resonance",
    "modes",
)


@click.command("study")
@click.argument("names", nargs=-1, type=click.Choice(STUDIES))
@click.option("--quick", is_flag=True, help="Run a few trials only; the figures are rough.")
@click.option("--seed", default=0, show_default=True, type=click.IntRange(min=0))
@json_option
def command(names: tuple[str, ...], quick: bool, seed: int, as_json: bool) -> None:
    """Repeat published experiments and print our figures beside theirs. With no name, all run."""
    for name in names or STUDIES:
        study = importlib.import_module(f"bench.studies.{name.replace('-', '_')}")
        print_result_tables(study.run(seed=seed, quick=quick), as_json=as_json)
