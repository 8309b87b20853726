"""Places and probabilities in the form that an answer gives them. Every method shares these."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from locator.feeder.model import Line, Sensor
from locator.feeder.tree import Tree
from locator.location.answer import Candidate, LocatedEvent
from locator.location.zone import Zone

CREDIBLE = 0.95  # the conventional level, for candidate lists and distance intervals

AT_OR_BEHIND = "The event is at bus {} or in what that bus supplies."
PAST = "The event is past sensor {}, the last on its way; no sensor can say how far."


def shortlist(probabilities: Mapping[str, float]) -> tuple[Candidate, ...]:
    """The fewest buses that hold 95 % of the probability, best first."""
    chosen, held = [], 0.0
    for bus in sorted(probabilities, key=lambda bus: -probabilities[bus]):
        chosen.append(Candidate(bus, float(f"{probabilities[bus]:.4g}")))
        held += chosen[-1].probability
        if held >= CREDIBLE:
            break
    return tuple(chosen)


def with_notes(answer: LocatedEvent, *notes: str) -> LocatedEvent:
    return replace(answer, notes=(*answer.notes, *notes))


def on_branch(answer: LocatedEvent, tree: Tree, fed_bus: str, fraction: float) -> LocatedEvent:
    """Put the answer a fraction of the way down the branch that feeds a bus."""
    branch = tree.feeding[fed_bus]
    if not isinstance(branch, Line):
        fraction = 1.0
    path = [tree.feeding[bus] for bus in tree.towards_source(fed_bus) if bus != tree.source]
    lengths_m = [part.length_m if isinstance(part, Line) else 0.0 for part in path]
    known_m = [length for length in lengths_m if length is not None]
    distance_m = None
    if len(known_m) == len(path):
        distance_m = round(sum(known_m) - (1 - fraction) * known_m[0], 1)
    from_start = fraction if branch.to_bus == fed_bus else 1 - fraction
    return replace(answer, line=branch.ends, fraction=round(from_start, 4), distance_m=distance_m)


def on_blind_lateral(answer: LocatedEvent, junction: str, buses: list[str]) -> LocatedEvent:
    note = (
        f"A lateral without a sensor leaves bus {junction}. An event anywhere on it "
        f"({some_buses(buses)}) looks the same as one at that bus."
    )
    return with_notes(answer, note) if buses else answer


def past_sensor(answer: LocatedEvent, zone: Zone, bus: str, has_load: bool) -> LocatedEvent:
    """The event came into the zone through the last sensor in front of this bus."""
    sensor, tree = zone.ends[bus], zone.tree
    buses = tree.below(bus)
    if sensor.bus == bus:
        answer = replace(on_branch(answer, tree, bus, 1.0), bus=bus)
    else:
        buses.append(str(sensor.bus))  # for the near half of the sensor's own line
    answer = replace(answer, candidates=shortlist(dict.fromkeys(buses, 1 / len(buses))))
    if len(buses) == 1 and has_load:
        return with_notes(answer, AT_OR_BEHIND.format(bus))
    return with_notes(replace(answer, beyond=sensor.id), PAST.format(sensor.id))


def upstream(answer: LocatedEvent, zone: Zone, first: Sensor | None = None) -> LocatedEvent:
    """The event came into the zone from the side of the source."""
    buses = zone.upstream()
    if len(buses) > 1:
        answer = replace(answer, candidates=shortlist(dict.fromkeys(buses, 1 / len(buses))))
    first = first or zone.head
    if first is None:
        note = f"The event is at bus {zone.root} or upstream of it, where no sensor reported."
        return with_notes(answer, note)
    note = f"The event is upstream of sensor {first.id}; no sensor can say how far."
    return with_notes(replace(answer, upstream_of=first.id), note)


def some_buses(buses: Sequence[str]) -> str:
    if len(buses) == 1:
        return f"bus {buses[0]}"
    more = f" and {len(buses) - 5} more" if len(buses) > 6 else ""
    return f"buses {', '.join(buses[:5] if more else buses)}{more}"
