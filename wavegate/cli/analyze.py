"""`wavegate analyze`."""

from pathlib import Path
from typing import Literal

import click

from waveform.files.records import ChannelChoice
from wavegate.analysis import analyze
from wavegate.cli.channels import channel_options
from wavegate.cli.output import for_each_input, json_option, print_json, print_table, warn
from wavegate.results import Analysis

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
@json_option
def command(
    records: tuple[Path, ...],
    nominal_kv: float | None,
    choice: ChannelChoice,
    detector: Literal["superimposed", "similarity"],
    calibration: Path | None,
    model: Path | None,
    series: Path | None,
    as_json: bool,
) -> None:
    """Run the gateway's pipeline on COMTRADE or CSV records."""
    if series and len(records) > 1:
        raise click.UsageError("--series takes one record at a time")
    if series and series.resolve() == records[0].resolve():
        raise click.UsageError("--series would overwrite the record")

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
    for columns, rows in _tables(analysis):
        if rows:
            print_table(columns.split("|"), rows)
            click.echo()


def _tables(analysis: Analysis) -> list[tuple[str, list[tuple[object, ...]]]]:
    return [
        (
            "onset s|event|phases|lasts|confidence",
            [
                (
                    f"{e.onset_s:.4f}",
                    e.kind.replace("_", " "),
                    e.phases,
                    _span(e.duration_s),
                    f"{e.confidence:.0%}",
                )
                for e in analysis.events
            ],
        ),
        (
            "onset s|voltage|phases|lasts|pu|type|jump deg|cause|ITIC",
            [
                (
                    f"{e.onset_s:.4f}",
                    e.kind,
                    e.phases,
                    _span(e.duration_s),
                    f"{e.magnitude_pu:.3f}",
                    e.type,
                    e.phase_jump_deg,
                    e.cause,
                    e.itic.replace("_", " "),
                )
                for e in analysis.voltage_events
            ],
        ),
        (
            "onset s|oscillation in|Hz|pu|growth 1/s",
            [
                (
                    f"{o.onset_s:.2f}",
                    o.quantity,
                    o.frequency_hz,
                    o.amplitude_pu,
                    f"{o.growth_per_s:.2f}",
                )
                for o in analysis.oscillations
            ],
        ),
        (
            "onset s|mode of|Hz|amplitude|growth 1/s|damping ratio|alarm",
            [
                (
                    f"{m.onset_s:.2f}",
                    m.signal.replace("_", " "),
                    m.frequency_hz,
                    m.amplitude,
                    m.growth_per_s,
                    m.damping_ratio,
                    "yes" if m.alarm else "no",
                )
                for m in analysis.modes
            ],
        ),
    ]


def _span(duration_s: float | None) -> str:
    return "to the end" if duration_s is None else f"{duration_s * 1e3:,.1f} ms"
