"""Results as tables of words, for the terminal and for pictures alike."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wavegate import results
    from wavegate.pmu import ModeAnalysis

Row = dict[str, str]  # by column
Table = tuple[list[str], list[list[str]]]


def analysis_tables(analysis: "results.Analysis") -> list[Table]:
    """One for each sort of finding that the record has."""
    sorts = (
        [_event(event) for event in analysis.events],
        [_voltage_event(event) for event in analysis.voltage_events],
        [_oscillation(oscillation) for oscillation in analysis.oscillations],
        [_phasor_mode(mode) for mode in analysis.modes],
    )
    return [_table(rows) for rows in sorts if rows]


def modes_table(analysis: "ModeAnalysis") -> Table:
    """There must be a mode."""
    rows = [
        {
            "Hz": f"{mode.frequency_hz:.4f}",
            "amplitude": f"{mode.amplitude:.4g}",
            "growth /s": f"{mode.growth_per_s:+.4f}",
            "damping %": f"{100 * mode.damping_ratio:.2f}",
            "from s": f"{mode.start_s:.1f}",
            "to s": f"{mode.end_s:.1f}",
            "signal": mode.signal,
            "": "ALARM: growing" if mode.alarm else "",
        }
        for mode in analysis.modes
    ]
    return _table(rows)


def _table(rows: list[Row]) -> Table:
    return list(rows[0]), [list(row.values()) for row in rows]


def _event(event: "results.Event") -> Row:
    return {
        "onset s": f"{event.onset_s:.4f}",
        "event": event.kind.replace("_", " "),
        "phases": event.phases,
        "lasts": _span(event.duration_s),
        "confidence": f"{event.confidence:.0%}",
    }


def _voltage_event(event: "results.VoltageEvent") -> Row:
    return {
        "onset s": f"{event.onset_s:.4f}",
        "voltage": event.kind,
        "phases": event.phases,
        "lasts": _span(event.duration_s),
        "pu": f"{event.magnitude_pu:.3f}",
        "type": event.type or "-",
        "jump deg": "-" if event.phase_jump_deg is None else f"{event.phase_jump_deg:.1f}",
        "cause": event.cause or "-",
        "ITIC": event.itic.replace("_", " "),
    }


def _oscillation(oscillation: "results.Oscillation") -> Row:
    return {
        "onset s": f"{oscillation.onset_s:.2f}",
        "oscillation in": oscillation.quantity,
        "Hz": f"{oscillation.frequency_hz:.4g}",
        "pu": f"{oscillation.amplitude_pu:.4g}",
        "growth 1/s": f"{oscillation.growth_per_s:.2f}",
    }


def _phasor_mode(mode: "results.PhasorMode") -> Row:
    return {
        "onset s": f"{mode.onset_s:.2f}",
        "mode of": mode.signal.replace("_", " "),
        "Hz": f"{mode.frequency_hz:.4g}",
        "amplitude": f"{mode.amplitude:.4g}",
        "growth 1/s": f"{mode.growth_per_s:.4g}",
        "damping ratio": f"{mode.damping_ratio:.4g}",
        "alarm": "yes" if mode.alarm else "no",
    }


def _span(duration_s: float | None) -> str:
    return "to the end" if duration_s is None else f"{duration_s * 1e3:,.1f} ms"
