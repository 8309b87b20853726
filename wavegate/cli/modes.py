"""`wavegate modes`."""

from typing import TYPE_CHECKING

import click

from wavegate.cli.output import for_each_input, json_option, print_json, print_table, warn

if TYPE_CHECKING:
    from wavegate.pmu import ModeAnalysis

_COLUMNS = ("Hz", "amplitude", "growth /s", "damping %", "from s", "to s", "signal", "")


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
@json_option
def command(
    files: tuple[str, ...], signals: tuple[str, ...], polish: bool, window_s: int, as_json: bool
) -> None:
    """Find oscillation modes in a PMU's CSV: a time column and one or more signals."""
    from wavegate.pmu import find_modes

    def handle(path: str) -> None:
        analysis = find_modes(path, signals=signals, polish=polish, window_s=window_s)
        for warning in analysis.warnings:
            warn(f"{path}: {warning}")
        (print_json if as_json else _print_for_a_person)(analysis)

    for_each_input(files, handle)


def _print_for_a_person(analysis: "ModeAnalysis") -> None:
    span_s = analysis.samples / analysis.sample_rate_hz
    title = f"{analysis.path}: {span_s:.1f} s at {analysis.sample_rate_hz:.4g} samples/s"
    if not analysis.modes:
        click.echo(f"{title}, no modes")
        return
    rows = [
        (
            f"{mode.frequency_hz:.4f}",
            mode.amplitude,
            f"{mode.growth_per_s:+.4f}",
            f"{100 * mode.damping_ratio:.2f}",
            f"{mode.start_s:.1f}",
            f"{mode.end_s:.1f}",
            mode.signal,
            "ALARM: growing" if mode.alarm else "",
        )
        for mode in analysis.modes
    ]
    print_table(_COLUMNS, rows, title)
