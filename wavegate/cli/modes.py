"""`wavegate modes`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from wavegate.cli.output import for_each_input, json_option, print_json, print_table, warn
from wavegate.cli.plotting import Plots, plot_option
from wavegate.tables import modes_table

if TYPE_CHECKING:
    from wavegate.pmu import ModeAnalysis


@click.command("modes")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--signal", "signals", multiple=True, metavar="NAME", help="A column; all by default."
)
@click.option(
    "--polish/--no-polish",
    default=True,
    show_default=True,
    help="Refine Yoshida's estimates by least squares.",
)
@click.option(
    "--window",
    "window_s",
    default=60,
    show_default=True,
    type=click.IntRange(1, 3600),
    metavar="SECONDS",
    help="How much of a long file is fitted at once.",
)
@plot_option
@json_option
def command(
    files: tuple[str, ...],
    signals: tuple[str, ...],
    polish: bool,
    window_s: int,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Find oscillation modes in a PMU's CSV: a time column and one or more signals."""
    from wavegate.pmu import find_modes

    plots = Plots(plot, files)

    def handle(path: str) -> None:
        analysis = find_modes(path, signals=signals, polish=polish, window_s=window_s)
        for warning in analysis.warnings:
            warn(f"{path}: {warning}")
        (print_json if as_json else _print_for_a_person)(analysis)
        if plot:
            from wavegate.plots.modes import modes_sheet

            plots.add(path, modes_sheet(analysis))

    with plots:
        for_each_input(files, handle)


def _print_for_a_person(analysis: "ModeAnalysis") -> None:
    span_s = analysis.samples / analysis.sample_rate_hz
    title = f"{analysis.path}: {span_s:.1f} s at {analysis.sample_rate_hz:.4g} samples/s"
    if not analysis.modes:
        click.echo(f"{title}, no modes")
        return
    print_table(*modes_table(analysis), title)
