"""`wavegate benchmark`."""

import importlib

import click

from wavegate.cli.output import json_option, print_result_tables

BENCHMARKS = (
    "pipeline",
    "analyze",
    "files",
    "day",
    "clock",
    "classifier",
    "simulator",
    "location",
    "sweep",
    "service",
    "soak",
    "fleet",
    "console",
)


@click.command("benchmark")
@click.argument("names", nargs=-1, type=click.Choice(BENCHMARKS))
@click.option("--quick", is_flag=True, help="Run briefly; the figures are rough.")
@json_option
def command(names: tuple[str, ...], quick: bool, as_json: bool) -> None:
    """Measure speed and memory on this machine. With no name, the gateway's pipeline."""
    for name in names or ("pipeline",):
        benchmark = importlib.import_module(f"bench.benchmarks.{name}")
        print_result_tables(benchmark.run(quick=quick), as_json=as_json)
