"""The sheet of an analysed record. The record streams by once more, so any length will do."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from calibration.calibrator import Calibrator
from calibration.channels import load_calibration
from locator.location.description import kind_title
from locator.plotting.chart import Chart
from locator.plotting.envelope import Envelope, least_step
from locator.plotting.quality import itic_chart, oscillation_chart
from locator.plotting.sheet import Fact, Sheet, SheetTable
from waveform.files.records import ChannelChoice, RecordFile, open_record
from waveform.signals import Block
from wavegate.plots.event_markers import CloseUp, EventMarker, charts_in_seconds, marked
from wavegate.results import Analysis
from wavegate.tables import analysis_tables

_MOST_CLOSE_UPS = 3  # more would crowd the sheet
_MOST_MARKED = 200  # more markers would hide the waveform


def analysis_sheet(
    analysis: Analysis, choice: ChannelChoice, calibration: Path | None, nominal_kv: float | None
) -> Sheet:
    source = open_record(analysis.path, choice)
    corrections = load_calibration(calibration) if calibration else None
    calibrator = Calibrator(source.layout, corrections, nominal_kv)
    layout = calibrator.layout if nominal_kv else source.layout  # or e-field stays e-field
    markers = _markers(analysis, 1 / layout.nominal_hz)
    whole = Envelope(len(layout.channels), step=least_step(layout, analysis.samples))
    close_ups = [CloseUp(marker, layout) for marker in markers[:_MOST_CLOSE_UPS]]
    for block in _calibrated(source, calibrator):
        whole.add_block(block)
        for close_up in close_ups:
            close_up.add_block(block)

    rows = [[marked(chart, markers)] for chart in charts_in_seconds(layout, whole)]
    rows += [close_up.charts() for close_up in close_ups]
    rows.append(list(_quality_charts(analysis)))
    return Sheet(
        analysis.path,
        f"{analysis.samples:,} samples at {layout.rate_hz:,.0f} a second from {analysis.start}",
        _facts(analysis),
        [row for row in rows if row],
        [SheetTable(*table) for table in analysis_tables(analysis)],
        analysis.warnings,
    )


def _markers(analysis: Analysis, cycle_s: float) -> list[EventMarker]:
    """The events, and the voltage events that are not just an event's other face."""
    markers = [
        EventMarker(e.onset_s, e.duration_s, kind_title(e.kind), e.phases)
        for e in analysis.events[:_MOST_MARKED]
    ]
    markers += [
        EventMarker(e.onset_s, e.duration_s, e.kind.capitalize(), e.phases)
        for e in analysis.voltage_events[:_MOST_MARKED]
        if all(abs(e.onset_s - marker.onset_s) > 2 * cycle_s for marker in markers)
    ]
    return sorted(markers, key=lambda marker: marker.onset_s)


def _calibrated(source: RecordFile, calibrator: Calibrator) -> Iterator[Block]:
    for block in source.blocks():
        yield from calibrator.feed(block)
    yield from calibrator.finish()


def _quality_charts(analysis: Analysis) -> Iterator[Chart]:
    points = [
        (event.duration_s, event.magnitude_pu, f"{event.kind} at {event.onset_s:.3f} s")
        for event in analysis.voltage_events
        if event.duration_s is not None
    ]
    if points:
        yield itic_chart(points)
    if analysis.oscillations:
        parts = [(o.quantity, o.frequency_hz, o.amplitude_pu) for o in analysis.oscillations]
        yield oscillation_chart(parts, analysis.frequency_hz)


def _facts(analysis: Analysis) -> list[Fact]:
    kinds = ", ".join(dict.fromkeys(kind_title(event.kind) for event in analysis.events))
    worst = max(analysis.voltage_events, key=lambda e: abs(e.magnitude_pu - 1), default=None)
    largest = max(analysis.oscillations, key=lambda o: o.amplitude_pu, default=None)
    return [
        Fact("Events", _count(analysis.events), kinds.capitalize()),
        Fact(
            "Sags and swells",
            _count(analysis.voltage_events),
            f"Worst: {worst.kind}, {worst.magnitude_pu:.2f} pu" if worst else "",
        ),
        Fact(
            "Oscillations",
            _count(analysis.oscillations),
            f"{largest.amplitude_pu:.1%} at {largest.frequency_hz:.1f} Hz" if largest else "",
        ),
        Fact("Frequency", f"{analysis.frequency_hz:.3f} Hz"),
    ]


def _count(found: Sequence[object]) -> str:
    return f"{len(found):,}" if found else "None"
