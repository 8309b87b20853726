"""A located event in words for a person, and in fields for a program."""

import msgspec

from locator.location.answer import EventSize, LocatedEvent


def public_fields(event: LocatedEvent) -> dict[str, object]:
    """The JSON object that commands print, which leaves out what is only for drawing."""
    fields = msgspec.structs.asdict(event)
    del fields["detail"]
    return fields


def describe_kind(event: LocatedEvent) -> str:
    kind = "event of unknown kind" if event.kind == "unknown" else event.kind.replace("_", " ")
    noun = "phase" if len(event.phases) == 1 else "phases"
    return f"{kind} on {noun} {event.phases.upper()}" if event.phases else kind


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
    return "not located" if event.distance_m is None else f"at {event.distance_m:,.0f} m"


def describe_size(size: EventSize) -> str:
    parts = (
        (size.kw, "{:,.0f} kW"),
        (size.kvar, "{:,.0f} kvar"),
        (size.resistance_ohm, "{:,.1f} ohm"),
        (size.peak_current_a, "{:,.0f} A peak"),
    )
    return ", ".join(form.format(value) for value, form in parts if value is not None)
