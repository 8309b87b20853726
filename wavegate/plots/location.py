"""The sheet of a located event: what the console shows of it."""

from collections.abc import Mapping

from locator import describing
from locator.describing import sentence
from locator.drawing.evidence import evidence_charts
from locator.drawing.feeder import feeder_map
from locator.drawing.sheet import Fact, Sheet
from locator.feeder.model import Feeder
from locator.location.answer import LocatedEvent
from waveform.report import Report

_MOST_CANDIDATES = 6


def location_sheet(
    title: str, feeder: Feeder, event: LocatedEvent, reports: Mapping[str, Report]
) -> Sheet:
    size, _, rest = describing.describe_size(event.size).partition(", ")
    facts = [
        ("What", describing.kind_title(event.kind), describing.phase_words(event.phases)),
        (
            "Where",
            describing.describe_spot(describing.place_name(event, feeder)),
            describing.describe_nearby(event),
        ),
        ("How sure", describing.describe_certainty(event), describing.describe_support(event)),
        ("Size", size or "not known", rest),
    ]
    notes = list(event.notes)
    if len(event.candidates) > 1:
        notes.insert(0, f"Likely buses: {describing.describe_candidates(event, _MOST_CANDIDATES)}.")
    evidence = evidence_charts(feeder, event, reports)
    return Sheet(
        title,
        f"Feeder {feeder.name} · {event.onset}",
        [Fact(name, sentence(value), sentence(detail)) for name, value, detail in facts],
        [[feeder_map(feeder, event)], *([evidence] if evidence else [])],
        notes=notes,
    )
