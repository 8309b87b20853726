"""The sheet of a located event: what the console shows of it."""

from collections.abc import Mapping

from locator.feeder.model import Feeder
from locator.location import description
from locator.location.answer import LocatedEvent
from locator.location.description import sentence
from locator.plotting.evidence import evidence_charts
from locator.plotting.feeder import feeder_map
from locator.plotting.sheet import Fact, Sheet
from waveform.report import Report

_MOST_CANDIDATES = 6  # keeps the list short; the rest are counted


def location_sheet(
    title: str, feeder: Feeder, event: LocatedEvent, reports: Mapping[str, Report]
) -> Sheet:
    size, _, rest = description.describe_size(event.size).partition(", ")
    facts = [
        ("What", description.kind_title(event.kind), description.phase_words(event.phases)),
        (
            "Where",
            description.describe_spot(description.place_name(event, feeder)),
            description.describe_nearby(event),
        ),
        ("How sure", description.describe_certainty(event), description.describe_support(event)),
        ("Size", size or "not known", rest),
    ]
    notes = list(event.notes)
    if len(event.candidates) > 1:
        notes.insert(
            0, f"Likely buses: {description.describe_candidates(event, _MOST_CANDIDATES)}."
        )
    evidence = evidence_charts(feeder, event, reports)
    return Sheet(
        title,
        f"Feeder {feeder.name} · {event.onset}",
        [Fact(name, sentence(value), sentence(detail)) for name, value, detail in facts],
        [[feeder_map(feeder, event)], *([evidence] if evidence else [])],
        notes=notes,
    )
