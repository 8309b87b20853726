"""What and where, as a page shows them: the locator's answer, with an operator's label over it."""

from typing import NamedTuple

from msgspec.structs import replace

from locator.location import description as words
from locator.storage.events import StoredEvent
from waveform.events import is_fault


class Headline(NamedTuple):
    """A few words in large type, and what is said below them."""

    title: str
    details: list[str]


def what_of(event: StoredEvent) -> Headline:
    reviewed = replace(event.answer, category=event.category)
    outcome = words.describe_outcome(reviewed) if is_fault(event.category) else ""
    return _headline(words.describe_kind(reviewed), outcome)


def where_of(event: StoredEvent) -> Headline:
    answer, spot = event.answer, words.describe_spot(event.place)
    if event.confirmed_m is not None:
        return _headline(words.describe_distance(event.confirmed_m), f"near {spot}")
    is_on_a_line = answer.bus is not None and event.place == answer.bus
    if answer.distance_m is None or not is_on_a_line:
        return _headline(spot)
    return _headline(
        words.describe_distance(answer.distance_m),
        answer.interval_m and "{:,.0f} to {:,.0f} m".format(*answer.interval_m),
        answer.line and "on line {} to {}".format(*answer.line),
    )


def _headline(title: str, *details: str | None) -> Headline:
    return Headline(words.sentence(title), [detail for detail in details if detail])
