"""An event in words for a person, and in fields for a program.

Words start in lower case, so that they fit inside a line; `sentence` makes them start one.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Protocol

import msgspec

from locator.feeder.model import Feeder
from locator.location.answer import EventMode, EventSize, FeederState, LocatedEvent, Place
from waveform.events import EventKind, Step, category_of_kind

_SPAN_M = 50.0  # between poles, where the feeder's file does not say
_METRES = re.compile(r"(-?[0-9]{1,7}(?:\.[0-9]+)?) ?m")
# Any other category, outcome or step reads as its own name, so a later release's does too.
_CATEGORY_WORDS = {
    "high_impedance_fault": "high-impedance fault",
    "open_conductor": "broken conductor",
    "breaker_close": "breaker closing",
    "breaker_open": "breaker opening",
    "other": "event of unknown kind",
}
_OUTCOME_WORDS = {
    "self_cleared": "cleared itself",
    "reclosed": "tripped and reclosed",
    "reclose_failed": "tripped, and the reclose failed",
    "lasting": "not seen to clear",
}
_METHOD_WORDS = {"takagi": "Takagi", "negative_sequence": "negative-sequence"}


class DiagnosedEvent(Protocol):
    """What a located event shares with one that a single sensor saw."""

    @property
    def kind(self) -> EventKind: ...
    @property
    def category(self) -> str: ...
    @property
    def phases(self) -> str: ...
    @property
    def duration_s(self) -> float | None: ...
    @property
    def outcome(self) -> str | None: ...
    @property
    def steps(self) -> Sequence[Step]: ...


def public_fields(event: LocatedEvent) -> dict[str, object]:
    """The JSON object that commands print, which leaves out what is only for drawing."""
    fields = msgspec.structs.asdict(event)
    del fields["detail"]
    return fields | {"category": category_of(event)}


def kind_title(kind: str) -> str:
    return "Unknown kind" if kind == "unknown" else sentence(_plain(kind))


def category_of(event: DiagnosedEvent) -> str:
    """Release 0.1.0 stored only a kind."""
    return event.category or category_of_kind(event.kind)


def category_words(category: str) -> str:
    return _CATEGORY_WORDS.get(category) or _plain(category)


def category_title(category: str) -> str:
    return "Unknown kind" if category == "other" else sentence(category_words(category))


def outcome_words(outcome: str) -> str:
    return _OUTCOME_WORDS.get(outcome) or _plain(outcome)


def phase_words(phases: str) -> str:
    return f"{'phase' if len(phases) == 1 else 'phases'} {phases.upper()}" if phases else ""


def describe_what(event: DiagnosedEvent) -> str:
    """Such as "short circuit B to earth, tripped in 58 ms, reclosed after 1.2 s"."""
    return ", ".join(filter(None, [describe_kind(event), describe_outcome(event)]))


def describe_kind(event: DiagnosedEvent) -> str:
    """Such as "short circuit B to earth" or "inrush on phases ABC"."""
    category, names = category_of(event), event.phases.upper()
    what = category_words(category)
    if category != "short_circuit" or not names:
        return " on ".join(filter(None, [what, phase_words(event.phases)]))
    if len(names) == 3:
        return f"three-phase {what}"
    earthed = event.size.earthed if isinstance(event, LocatedEvent) else None
    if earthed or len(names) == 1:  # the current of one phase has no other way back
        return f"{what} {' and '.join(names)} to earth"
    return f"{what} {' to '.join(names)}"


def describe_outcome(event: DiagnosedEvent) -> str:
    """How a fault ended, with the times that its steps give. Empty for any other event."""
    if event.outcome is None:
        return ""
    trips = [step.after_s for step in event.steps if step.kind == "trip"]
    if trips and event.outcome in ("tripped", "reclosed", "reclose_failed"):
        return f"tripped in {describe_time(trips[0])}{_describe_recloses(event, trips)}"
    words = outcome_words(event.outcome)
    if event.outcome in ("self_cleared", "cleared_elsewhere") and event.duration_s:
        words += f" in {describe_time(event.duration_s)}"
    strikes = 1 + sum(step.kind == "restrike" for step in event.steps)
    return words if strikes == 1 else f"struck {strikes} times, {words}"


def _describe_recloses(event: DiagnosedEvent, trips: list[float]) -> str:
    recloses = [step.after_s for step in event.steps if step.kind == "reclose"]
    if not recloses:
        return {"reclosed": ", reclosed", "reclose_failed": ", reclose failed"}.get(
            event.outcome or "", ""
        )
    # The dead time, as relays are set: from the trip before the last reclose.
    dead_s = recloses[-1] - max((at_s for at_s in trips if at_s <= recloses[-1]), default=0.0)
    after = f"after {describe_time(dead_s)}"
    if event.outcome == "reclose_failed":
        many = len(recloses) > 1
        return f", {len(recloses)} recloses failed" if many else f", reclose failed {after}"
    attempt = f" at attempt {len(recloses)}" if len(recloses) > 1 else ""
    again = ", tripped again" if event.outcome == "tripped" else ""
    return f", reclosed {after}{attempt}{again}"


def describe_step(step: Step) -> str:
    return " on ".join(filter(None, [_plain(step.kind), phase_words(step.phases)]))


def describe_time(time_s: float) -> str:
    if round(time_s, 3) < 1:
        return f"{time_s * 1000:.0f} ms"
    return f"{time_s:.1f} s" if time_s < 100 else f"{time_s:,.0f} s"


def describe_place(event: LocatedEvent) -> str:
    """Such as "4,412 m (4,330 to 4,500 m), on line 8 to 9"."""
    if event.upstream_of:
        return f"upstream of sensor {event.upstream_of}"
    beyond = event.beyond and f"beyond sensor {event.beyond}"
    if event.distance_m is not None:
        stretch = describe_distance(event.distance_m, event.interval_m)
        line = event.line and "on line {} to {}".format(*event.line)
        parts = stretch, line, _describe_pole(event), event.places and beyond
        return ", ".join(part for part in parts if part and isinstance(part, str))
    if event.bus is not None and event.line and event.fraction is not None:
        return f"bus {event.bus}, {_describe_fraction(event.line, event.fraction)}"
    if event.bus is not None:
        return f"bus {event.bus}"
    if beyond:
        return beyond
    return "between sensors {} and {}".format(*event.section) if event.section else "not located"


def describe_distance(distance_m: float, interval_m: tuple[float, float] | None = None) -> str:
    stretch = " ({:,.0f} to {:,.0f} m)".format(*interval_m) if interval_m else ""
    return f"{distance_m:,.0f} m{stretch}"


def _describe_fraction(line: tuple[str, str], fraction: float) -> str:
    return "{:.0%} of the way from {} to {}".format(fraction, *line)


def _describe_pole(event: LocatedEvent) -> str:
    if event.pole_interval and len(set(event.pole_interval)) > 1:
        return "pole {} ({} to {})".format(event.pole, *event.pole_interval)
    return "" if event.pole is None else f"pole {event.pole}"


def describe_other_places(event: LocatedEvent) -> list[str]:
    """The further stretches to patrol, each with its probability."""
    return [f"{_describe_stretch(p)} ({percent(p.probability)})" for p in event.places[1:]]


def _describe_stretch(place: Place) -> str:
    if place.distance_m is None:
        return _describe_fraction(place.line, place.fraction or 0.0) if place.line else "elsewhere"
    line = ", on line {} to {}".format(*place.line) if place.line else ""
    return describe_distance(place.distance_m, place.interval_m) + line


def describe_feeder_state(state: FeederState) -> list[str]:
    """One statement for each way in which the feeder differed from its file."""
    return [
        *("switch {} to {} is open".format(*line) for line in state.opened),
        *("switch {} to {} is closed".format(*line) for line in state.closed),
        *(f"tie at {bus} is closed" for bus in state.ties_closed),
        *(f"bank at {bus} is off" for bus in state.banks_off),
    ]


def describe_repeats(event: LocatedEvent) -> str:
    strikes = "strike" if event.repeats == 1 else "strikes"
    return f"{event.repeats} other {strikes} narrowed the place" if event.repeats else ""


def describe_relay_distances(event: LocatedEvent) -> list[str]:
    """What each textbook formula gives, such as "Takagi from A: 4,380 m"."""
    return [
        f"{_METHOD_WORDS.get(relay.method) or _plain(relay.method)}"
        f" from {' and '.join(relay.sensors)}: "
        + (
            f"{relay.fraction:.1%} of the line"
            if relay.distance_m is None
            else describe_distance(relay.distance_m)
        )
        for relay in event.relay_distances
    ]


def place_details(event: LocatedEvent) -> Iterator[tuple[str, str]]:
    """All that follows the best place, in the order to show it, each with a short heading."""
    yield from (("or", words) for words in describe_other_places(event))
    yield from (("feeder", sentence(words)) for words in describe_feeder_state(event.feeder_state))
    if event.repeats:
        yield "repeats", describe_repeats(event)
    yield from (("relay", words) for words in describe_relay_distances(event))


def describe_nearby(event: LocatedEvent) -> str:
    """What is known of the place besides its short name."""
    if event.upstream_of:
        return ""
    if event.beyond and not event.places:
        return f"or beyond sensor {event.beyond}" if event.bus or event.distance_m else ""
    if event.line and event.fraction is not None:
        is_at_the_bus = min(event.fraction, 1 - event.fraction) < 0.02
        return (
            ""
            if is_at_the_bus
            else "{:.0%} along line {} to {}".format(event.fraction, *event.line)
        )
    if event.distance_m is None or not event.section:
        return ""
    pole = "" if event.pole is None else f"pole {event.pole}, "
    return "{}between {} and {}".format(pole, *event.section)


def describe_certainty(event: LocatedEvent) -> str:
    """How sure the place is, in three words at most."""
    if (probability := certainty(event)) is not None:
        return f"{percent(probability)} this {'stretch' if event.places else 'bus'}"
    if event.beyond or event.upstream_of:
        return "direction only"
    if event.interval_m and event.distance_m is not None:
        return f"within {max(abs(end_m - event.distance_m) for end_m in event.interval_m):,.0f} m"
    if event.distance_m is not None or event.bus is not None:
        return "not known"
    return "section only" if event.section else "no place"


def certainty(event: LocatedEvent) -> float | None:
    """The probability of the best stretch; or of the bus, in an answer that has no stretch."""
    if event.places and not event.upstream_of:
        return event.places[0].probability
    return place_probability(event)


def describe_support(event: LocatedEvent) -> str:
    """How sure the kind is, and how many sensors the answer rests on."""
    used = sum(part.use not in ("missing", "left_out") for part in event.sensors)
    parts = (
        category_of(event) != "other" and f"kind {percent(event.confidence)}",
        event.sensors and f"{used} of {len(event.sensors)} sensors",
    )
    return " · ".join(part for part in parts if isinstance(part, str))


def describe_candidates(event: LocatedEvent, most: int) -> str:
    listed = ", ".join(f"{c.bus} ({percent(c.probability)})" for c in event.candidates[:most])
    more = len(event.candidates[most:])
    return f"{listed} and {more} more" if more else listed


def percent(share: float) -> str:
    """Nothing is certain, so nothing is rounded up to 100."""
    return ">99%" if share >= 0.995 else f"{share:.0%}"


def sentence(words: str) -> str:
    """Unlike `str.capitalize`, it leaves the other letters of a name alone."""
    return words[:1].upper() + words[1:]


def _plain(name: str) -> str:
    return name.replace("_", " ")


def describe_size(size: EventSize) -> str:
    parts = (
        (size.kw, "{:,.0f} kW"),
        (size.kvar, "{:,.0f} kvar"),
        (size.resistance_ohm, "{:,.1f} ohm"),
        (size.peak_current_a, "{:,.0f} A peak"),
    )
    return ", ".join(form.format(value) for value, form in parts if value is not None)


def describe_ringing(mode: EventMode) -> str:
    return f"{mode.frequency_hz:,.0f} Hz, {mode.damping_ratio:.1%} damping"


def place_probability(event: LocatedEvent) -> float | None:
    """That of the answer's bus. None where the answer is only a direction."""
    if event.beyond or event.upstream_of:
        return None
    return next((c.probability for c in event.candidates if c.bus == event.bus), None)


def place_name(event: LocatedEvent, feeder: Feeder) -> str | None:
    """One short name, the same for all events at one spot."""
    if event.upstream_of is not None:
        return f"upstream of {event.upstream_of}"
    if event.bus is not None:
        return event.bus
    if event.distance_m is not None:
        return place_at(event.distance_m, feeder)
    if event.beyond is not None:
        return f"beyond {event.beyond}"
    return event.section and "between {} and {}".format(*event.section)


def place_at(distance_m: float, feeder: Feeder) -> str:
    """On a feeder with no impedance model, a place is named by the distance of its nearest pole."""
    return f"{round(distance_m / span_m(feeder)) * span_m(feeder):.0f} m"


def span_m(feeder: Feeder) -> float:
    return feeder.pole_spacing_m or _SPAN_M


def metres_in(place: str) -> float | None:
    match = _METRES.fullmatch(place)
    return float(match[1]) if match else None


def describe_spot(place: str | None) -> str:
    """A place's short name in words."""
    if place is None:
        return "not located"
    if (distance_m := metres_in(place)) is not None:
        return f"{distance_m:,.0f} m"
    return place if place.startswith(("upstream of ", "beyond ", "between ")) else f"bus {place}"
