"""`wavegate analyze`."""

from pathlib import Path
from typing import Literal

import click

from waveform.files.records import ChannelChoice
from wavegate.analysis import analyze
from wavegate.cli.channels import channel_options
from wavegate.cli.output import for_each_input, json_option, print_json, print_table, warn
from wavegate.cli.plotting import Plots, plot_option
from wavegate.results import Analysis
from wavegate.tables import analysis_tables

_FILE = click.Path(path_type=Path)


@click.command("analyze")
@click.argument("records", nargs=-1, required=True, type=_FILE)
@click.option(
    "--nominal-kv",
    type=click.FloatRange(min=0.001, max=2_000),
    help="Line-to-line voltage. Without it, the voltage before the first event is 1 pu.",
)
@channel_options
@click.option(
    "--detector",
    type=click.Choice(["superimposed", "similarity"]),
    default="superimposed",
    show_default=True,
)
@click.option("--calibration", type=_FILE, help="A file from `wavegate calibrate`.")
@click.option("--model", type=_FILE, help="A classifier other than the one shipped.")
@click.option("--series", type=_FILE, help="Write one record's 10- or 12-cycle values as CSV.")
@plot_option
@json_option
def command(
    records: tuple[Path, ...],
    nominal_kv: float | None,
    choice: ChannelChoice,
    detector: Literal["superimposed", "similarity"],
    calibration: Path | None,
    model: Path | None,
    series: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Run the gateway's pipeline on COMTRADE or CSV records."""
    if series and len(records) > 1:
        raise click.UsageError("--series takes one record at a time")
    if series and series.resolve() == records[0].resolve():
        raise click.UsageError("--series would overwrite the record")
    plots = Plots(plot, records)

    def handle(path: Path) -> None:
        analysis = analyze(
            path,
            nominal_kv=nominal_kv,
            channels=choice,
            detector=detector,
            calibration=calibration,
            model=model,
            series=series,
        )
        for warning in analysis.warnings:
            warn(f"{path}: {warning}")
        (print_json if as_json else _print_analysis)(analysis)
        if plot:
            from wavegate.plots.analysis import analysis_sheet

            plots.add(path, analysis_sheet(analysis, choice, calibration, nominal_kv))

    with plots:
        for_each_input(records, handle)


def _print_analysis(analysis: Analysis) -> None:
    click.secho(analysis.path, bold=True)
    click.echo(
        f"{analysis.samples:,} samples at {analysis.sample_rate_hz:,.0f} a second "
        f"from {analysis.start}, {analysis.frequency_hz:.3f} Hz"
    )
    chosen = (
        role if role == name else f"{role} = {name}" for role, name in analysis.channels.items()
    )
    click.echo(f"Channels: {', '.join(chosen)}\n")
    if not analysis.events:
        click.echo("No events.\n")
    for columns, rows in analysis_tables(analysis):
        print_table(columns, rows)
        click.echo()
