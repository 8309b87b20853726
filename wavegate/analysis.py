"""The gateway's pipeline on one record."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Literal

from calibration.channels import load_calibration
from gateway.detection.settings import DetectorSettings
from gateway.offline import RING_S, run_to_end
from gateway.pipeline import Pipeline
from gateway.quality.steady_values import SeriesWriter
from gateway.settings import PipelineSettings
from models.classifier import EventClassifier
from waveform.errors import InputError, WavegateError
from waveform.files.records import ChannelChoice, open_record
from waveform.protocol import findings as quality
from waveform.signals import THREE_PHASE, Layout, Record
from waveform.timebase import to_iso
from wavegate.results import (
    Analysis,
    Oscillation,
    PhasorMode,
    VoltageEvent,
    entries_of,
    events_of,
)

FilePath = str | PathLike[str]


def read_record(path: FilePath, channels: ChannelChoice | None = None) -> Record:
    """Read a whole COMTRADE or CSV record into memory, in primary volts and amps."""
    return open_record(Path(path), channels or ChannelChoice()).read()


def analyze(
    path: FilePath,
    *,
    nominal_kv: float | None = None,
    channels: ChannelChoice | None = None,
    detector: Literal["superimposed", "similarity"] = "superimposed",
    calibration: FilePath | None = None,
    model: FilePath | None = None,
    series: FilePath | None = None,
) -> Analysis:
    """Find the events, voltage events and oscillations in a record of any length.

    `nominal_kv` is line to line; without it, the first steady voltage is 1 pu. `series` names a
    CSV file to write the 10- or 12-cycle values to. Raises `InputError` for an unusable file.
    """
    source = open_record(Path(path), channels or ChannelChoice())
    settings = PipelineSettings(nominal_kv, RING_S, DetectorSettings(method=detector))
    classifier = EventClassifier.load(model)
    corrections = load_calibration(Path(calibration)) if calibration else None
    with _series_writer(series, source.layout) as on_steady:
        try:
            pipeline = Pipeline(
                source.layout,
                settings,
                calibration=corrections,
                classifier=classifier,
                on_steady=on_steady,
                breaker=source.breaker,
            )
        except WavegateError as error:
            raise InputError(path, str(error)) from error
        findings, frequency_hz = run_to_end(pipeline, source.blocks())

    layout, start_ns = source.layout, source.start_ns
    used = sorted(zip(layout.slots(), layout.channels, strict=True), key=lambda pair: pair[0])
    return Analysis(
        path=str(path),
        start=to_iso(start_ns),
        sample_rate_hz=layout.rate_hz,
        samples=source.sample_count,
        frequency_hz=frequency_hz,
        channels={THREE_PHASE[slot].name: channel.name for slot, channel in used},
        events=events_of(findings, start_ns),
        voltage_events=entries_of(findings, start_ns, quality.VoltageEvent, VoltageEvent),
        oscillations=entries_of(findings, start_ns, quality.Oscillation, Oscillation),
        modes=entries_of(findings, start_ns, quality.ModeFinding, PhasorMode),
        warnings=[*source.warnings, *filter(None, [classifier.problem])],
    )


@contextmanager
def _series_writer(path: FilePath | None, layout: Layout) -> Iterator[SeriesWriter | None]:
    if path is None:
        yield None
        return
    try:
        with Path(path).open("w", encoding="utf-8", newline="") as file:
            yield SeriesWriter(file, layout)
    except OSError as error:
        raise InputError(path, error.strerror or str(error)) from error
