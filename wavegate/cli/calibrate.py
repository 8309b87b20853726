"""`wavegate calibrate`."""

from pathlib import Path

import click

from calibration.channels import calibration_text
from calibration.fitting import CalibrationFit, balanced_reference, fit_calibration
from gateway.commissioning.capture import capture
from gateway.config import load_config
from waveform.errors import InputError, WavegateError
from waveform.files.comtrade.writer import write_comtrade
from waveform.signals import Record
from wavegate.analysis import read_record
from wavegate.cli.output import json_option, print_json, print_table, write_new_file

_FILE = click.Path(path_type=Path)
_LEVEL = click.FloatRange(1e-6, 1e7)
_LOCK_PATIENCE_S = 20.0  # a receiver that has a fix locks the clock within a few pulses


@click.command("calibrate")
@click.option("--config", type=_FILE, help="Measure now, with this gateway's ADC.")
@click.option("--record", type=_FILE, help="Or take an uncalibrated record, as --capture saves.")
@click.option("--reference", type=_FILE, help="A trusted recorder's file of the same seconds.")
@click.option("--volts", type=_LEVEL, help="Or a test set's primary RMS volts to earth,")
@click.option("--amps", type=_LEVEL, help="its primary RMS amps,")
@click.option("--lag-deg", default=0.0, type=click.FloatRange(-180, 180), help="and their lag.")
@click.option("--coupling", is_flag=True, help="Also fit the coupling between e-field sensors.")
@click.option("--capture", "saved", type=_FILE, help="Only save what --config measures, as a .cfg.")
@click.option("--seconds", default=2.0, show_default=True, type=click.FloatRange(0.3, 60))
@click.option("--out", default="calibration.toml", show_default=True, type=_FILE)
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
@json_option
def command(
    config: Path | None,
    record: Path | None,
    reference: Path | None,
    volts: float | None,
    amps: float | None,
    lag_deg: float,
    coupling: bool,
    saved: Path | None,
    seconds: float,
    out: Path,
    force: bool,
    as_json: bool,
) -> None:
    """Find each channel's gain, offset, polarity and delay against a reference."""
    source = config or record
    if source is None or (config and record):
        raise click.UsageError("Give --config or --record.")
    if sum(map(bool, (reference, volts or amps, saved))) != 1:
        raise click.UsageError("Give one of --reference, --volts and --amps, or --capture.")
    measured = _measure(source, seconds) if config else read_record(source)
    if saved:
        _save(saved.with_suffix(".cfg"), measured, force=force, as_json=as_json)
        return

    trusted = read_record(reference) if reference else None
    try:
        trusted = trusted or balanced_reference(measured, volts=volts, amps=amps, lag_deg=lag_deg)
        fit = fit_calibration(measured, trusted, coupling=coupling)
    except (WavegateError, ValueError) as error:
        raise InputError(source, str(error)) from error
    write_new_file(out, calibration_text(fit.calibration), force=force)
    if as_json:
        print_json({"path": str(out), "calibration": fit.calibration, "misfits": fit.misfits})
    else:
        _print(fit, out)


def _measure(config: Path, seconds: float) -> Record:
    record, health = capture(load_config(config), seconds, _LOCK_PATIENCE_S)
    if record is None:
        raise InputError(config, " ".join(health.problems) or "no samples arrive from its source")
    if clipped := [name for name, count in health.clipped.items() if count]:
        raise InputError(config, f"the signal is too large for {', '.join(clipped)}, which clips")
    return record


def _save(path: Path, record: Record, *, force: bool, as_json: bool) -> None:
    if not force and (path.exists() or path.with_suffix(".dat").exists()):
        raise InputError(path, "it exists; give --force to replace it")
    try:
        write_comtrade(path, record)
    except OSError as error:
        raise InputError(path, error.strerror or str(error)) from error
    if as_json:
        print_json({"path": str(path), "clock": record.clock.state})
    else:
        click.echo(f"Wrote {path}. The clock was {record.clock.state}.")


def _print(fit: CalibrationFit, out: Path) -> None:
    rows = [
        (c.name, f"{c.gain:.5g}", c.offset, f"{c.polarity:+d}", c.delay_us, f"{misfit:.2%}")
        for c, misfit in zip(fit.calibration.channels, fit.misfits, strict=True)
    ]
    print_table(("channel", "gain", "offset", "polarity", "delay us", "left over"), rows)
    click.echo(f"\nWrote {out}. Name it as `calibration` in the gateway's file.")
