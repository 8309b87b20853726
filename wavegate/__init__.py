"""Waveform events at the edge, located at the centre.

The names here are the public API. Each is imported on first use, so the command line starts fast.
`analysis` runs the gateway's pipeline on a record, `location` adds the locator, `pmu` finds modes
and `comparison` sets two records side by side. `cli` prints their results, and `plots` draws them.
"""

import importlib
from typing import TYPE_CHECKING

from wavegate.shadowing import explaining_shadows

if TYPE_CHECKING:
    from locator.location.answer import LocatedEvent
    from waveform.errors import InputError, WavegateError
    from waveform.files.records import ChannelChoice
    from waveform.signals import Record
    from wavegate.analysis import analyze, read_record
    from wavegate.comparison import CurveEvent, compare
    from wavegate.location import locate
    from wavegate.pmu import ModeAnalysis, find_modes
    from wavegate.results import Analysis

_HOMES = {
    "Analysis": "wavegate.results",
    "ChannelChoice": "waveform.files.records",
    "CurveEvent": "wavegate.comparison",
    "InputError": "waveform.errors",
    "LocatedEvent": "locator.location.answer",
    "ModeAnalysis": "wavegate.pmu",
    "Record": "waveform.signals",
    "WavegateError": "waveform.errors",
    "analyze": "wavegate.analysis",
    "compare": "wavegate.comparison",
    "find_modes": "wavegate.pmu",
    "locate": "wavegate.location",
    "read_record": "wavegate.analysis",
}
__all__ = [
    "Analysis",
    "ChannelChoice",
    "CurveEvent",
    "InputError",
    "LocatedEvent",
    "ModeAnalysis",
    "Record",
    "WavegateError",
    "analyze",
    "compare",
    "find_modes",
    "locate",
    "read_record",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'wavegate' has no attribute {name!r}")
    with explaining_shadows():
        return getattr(importlib.import_module(_HOMES[name]), name)
