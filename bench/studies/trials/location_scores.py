"""Both location methods on the same trials, and how often each names the right bus."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from locator.feeder.model import Feeder
from locator.location.answer import LocatedEvent
from locator.location.engine import EventLocator
from waveform.report import Report

_METHODS = ("sweep", "fit")


class LocationTrial(NamedTuple):
    feeder: Feeder  # as the locator is told it
    reports: Mapping[str, Report]  # none where no gateway noticed the event
    bus: str


def answers(feeder: Feeder, reports: Mapping[str, Report]) -> list[LocatedEvent]:
    """The sweep's and the fit's."""
    return [EventLocator(feeder, method).locate(reports) for method in _METHODS]


def score(trials: Iterable[LocationTrial]) -> tuple[int, str, str]:
    """The number of trials, then the sweep's and the fit's shares. No answer counts as other."""
    counts: list[Counter[int]] = [Counter() for _ in _METHODS]
    locators: list[EventLocator] = []
    for feeder, reports, bus in trials:
        if not locators or locators[0].feeder is not feeder:
            locators = [EventLocator(feeder, method) for method in _METHODS]
        neighbours = {end for line in feeder.lines if bus in line.ends for end in line.ends}
        for count, locator in zip(counts, locators, strict=True):
            found = locator.locate(reports).bus if reports else None
            count[0 if found == bus else 1 if found in neighbours else 2] += 1
    total = counts[0].total()
    sweep, fit = (shares(*(100 * count[n] / total for n in range(3))) for count in counts)
    return total, sweep, fit


def shares(right: float, neighbour: float, other: float) -> str:
    return " / ".join(f"{round(percent, 2):g}" for percent in (right, neighbour, other))
