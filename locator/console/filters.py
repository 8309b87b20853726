"""Figures as the pages write them. These are the templates' filters."""

import time

from locator.location.description import (
    category_title,
    describe_spot,
    describe_time,
    kind_title,
    outcome_words,
    percent,
    phase_words,
    sentence,
)
from locator.plotting.axes import prefixed
from locator.storage.search import MOST_COUNTED
from waveform.protocol.findings import ModeFinding, Oscillation
from waveform.timebase import to_datetime, to_seconds

_UNITS_S = (("d", 86_400), ("h", 3_600), ("min", 60), ("s", 1), ("ms", 1e-3), ("µs", 1e-6))
_MODE_UNITS = {"active_power": "W", "voltage": "V", "current": "A"}


def clock(instant_ns: int) -> str:
    return f"{to_datetime(instant_ns):%Y-%m-%d %H:%M:%S}"


def ago(instant_ns: int) -> str:
    """Coarse, so that a page does not change with every second."""
    age_s = to_seconds(time.time_ns() - instant_ns)
    if age_s < -60:
        return f"{span(-age_s)} ahead"
    if age_s < 60:
        return "just now"
    unit, size_s = next(entry for entry in _UNITS_S if age_s >= entry[1])
    return f"{age_s // size_s:,.0f} {unit} ago"


def span(seconds: float) -> str:
    unit, size_s = next((entry for entry in _UNITS_S if seconds >= entry[1]), _UNITS_S[-1])
    return f"{figure(seconds / size_s)} {unit}"


def figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 9.95 else f"{value:.2g}"


def times(count: int) -> str:
    if count >= MOST_COUNTED:
        return f"{MOST_COUNTED}+ times"
    return {0: "never", 1: "once", 2: "twice"}.get(count, f"{count} times")


def component(part: Oscillation | ModeFinding) -> str:
    if isinstance(part, Oscillation):
        return f"{part.frequency_hz:.1f} Hz in the {part.quantity}, {part.amplitude_pu:.1%}"
    unit, divisor = prefixed(_MODE_UNITS[part.signal], part.amplitude)
    size = f"{figure(part.amplitude / divisor)} {unit}"
    return f"{part.frequency_hz:.2f} Hz mode of the {part.signal.replace('_', ' ')}, {size}"


FILTERS = {
    "kind": kind_title,
    "category": category_title,
    "outcome": outcome_words,
    "elapsed": describe_time,
    "spot": describe_spot,
    "phases": phase_words,
    **{f.__name__: f for f in (sentence, clock, ago, span, figure, percent, times, component)},
}
