"""A located event in words for a person, and in fields for a program."""

import re

import msgspec

from locator.feeder.model import Feeder
from locator.location.answer import EventMode, EventSize, LocatedEvent

_SPAN_M = 50.0  # between poles, where the feeder's file does not say
_METRES = re.compile(r"(-?[0-9]{1,7}(?:\.[0-9]+)?) ?m")


def public_fields(event: LocatedEvent) -> dict[str, object]:
    """The JSON object that commands print, which leaves out what is only for drawing."""
    fields = msgspec.structs.asdict(event)
    del fields["detail"]
    return fields


def kind_title(kind: str) -> str:
    return "Unknown kind" if kind == "unknown" else sentence(kind_words(kind))


def kind_words(kind: str) -> str:
    return "event of unknown kind" if kind == "unknown" else kind.replace("_", " ")


def phase_words(phases: str) -> str:
    return f"{'phase' if len(phases) == 1 else 'phases'} {phases.upper()}" if phases else ""


def describe_kind(event: LocatedEvent) -> str:
    return " on ".join(filter(None, [kind_words(event.kind), phase_words(event.phases)]))


def describe_place(event: LocatedEvent) -> str:
    if event.upstream_of:
        return f"upstream of sensor {event.upstream_of}"
    if event.bus is not None and event.line and event.fraction is not None:
        start, end = event.line
        return f"bus {event.bus}, {event.fraction:.0%} of the way from {start} to {end}"
    if event.bus is not None:
        return f"bus {event.bus}"
    if event.beyond:
        return f"beyond sensor {event.beyond}"
    if event.distance_m is not None:
        return _describe_distance(event, event.distance_m)
    return "between sensors {} and {}".format(*event.section) if event.section else "not located"


def _describe_distance(event: LocatedEvent, distance_m: float) -> str:
    words = f"at {distance_m:,.0f} m"
    if event.interval_m:
        words += " ({:,.0f} to {:,.0f} m)".format(*event.interval_m)
    if event.pole_interval and len(set(event.pole_interval)) > 1:
        return words + ", pole {} ({} to {})".format(event.pole, *event.pole_interval)
    return words if event.pole is None else f"{words}, pole {event.pole}"


def describe_nearby(event: LocatedEvent) -> str:
    """What is known of the place besides its short name."""
    if event.upstream_of:
        return ""
    if event.beyond:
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
    if event.beyond or event.upstream_of:
        return "direction only"
    if (probability := place_probability(event)) is not None:
        return f"{percent(probability)} this bus"
    if event.interval_m and event.distance_m is not None:
        return f"within {max(abs(end_m - event.distance_m) for end_m in event.interval_m):,.0f} m"
    if event.distance_m is not None or event.bus is not None:
        return "not known"
    return "section only" if event.section else "no place"


def describe_support(event: LocatedEvent) -> str:
    """How sure the kind is, and how many sensors the answer rests on."""
    used = sum(part.use not in ("missing", "left_out") for part in event.sensors)
    parts = (
        event.kind != "unknown" and f"kind {percent(event.confidence)}",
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
