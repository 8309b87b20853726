"""What a sweep found, in the words of an answer."""

import numpy as np
from msgspec.structs import replace

from locator.feeder.model import Feeder
from locator.location import places
from locator.location.answer import Detail, EventSize, LocatedEvent
from locator.location.size import Draw, phases_of, size_of
from locator.location.sweep.edges import is_past, is_upstream
from locator.location.sweep.loads import BEFORE
from locator.location.sweep.modes import LAPLACE
from locator.location.sweep.pairs import Sweep, crosses_delta
from locator.location.zone import Zone
from waveform.arrays import Complexes

_BAD_MISMATCH = 0.3
_LEAST_INDEX = 1e-12  # lets the index be drawn on a logarithmic scale
_BEHIND_DELTA = "Behind a delta winding the sweep cannot find the phases or the size; the fit can."
_BAD_FIT = (
    "The two sweeps do not meet, so the place is doubtful. "
    "Check the feeder file, and each sensor's wiring and ratio."
)


def with_place(answer: LocatedEvent, feeder: Feeder, zone: Zone, found: Sweep) -> LocatedEvent:
    if is_upstream(found.meters, found.circuit.s):
        return places.upstream(answer, zone)
    for meter in found.meters[1:]:
        fed = None if meter.fed_bus is None else zone.buses[meter.fed_bus]
        if fed in zone.ends and is_past(meter, found.meters, found.circuit.s):
            answer = _with_draw(answer, found, meter.bus, meter.voltage, meter.current)
            has_load = any(load.bus == fed for load in feeder.loads)
            answer = places.past_sensor(answer, zone, fed, has_load)
            if answer.beyond:  # the rest would count in an unknown length of line
                return replace(answer, size=EventSize(peak_current_a=answer.size.peak_current_a))
            return answer

    index, sweeps = found.discrepancy, found.discrepancy.witness.sweeps
    step = sweeps.path.index(index.best)
    if crosses_delta(found.circuit, sweeps.path[: step + 1]):
        answer = places.with_notes(replace(answer, phases=""), _BEHIND_DELTA)
    else:
        answer = _with_draw(answer, found, index.best, sweeps.backward[step], sweeps.drawn[step])
    answer = _at_least_index(answer, feeder, zone, found)
    return places.with_notes(answer, _BAD_FIT) if index.mismatch > _BAD_MISMATCH else answer


def _with_draw(
    answer: LocatedEvent, found: Sweep, bus: int, voltage: Complexes, drawn: Complexes
) -> LocatedEvent:
    """Add the phases and the size. The peak is the head's, scaled up to all of the current."""
    currents = [found.meters[0].current[LAPLACE], drawn[LAPLACE]]
    at_head, at_event = np.linalg.norm(currents, axis=1).max(axis=1)
    draw = Draw(
        s=found.circuit.s[LAPLACE],
        current=drawn[LAPLACE],
        voltage_change=voltage[LAPLACE],
        steady_voltage=voltage[BEFORE],
        frequency_hz=found.head.report.frequency_hz,
        phase_volts=float(found.circuit.phase_volts[bus]),
        peak_current_a=float(found.head.peaks[3:].max() * at_event / (at_head or np.inf)),
    )
    phases = phases_of(draw.current) or answer.phases
    return replace(answer, phases=phases, size=size_of(draw, answer.kind))


def _at_least_index(answer: LocatedEvent, feeder: Feeder, zone: Zone, found: Sweep) -> LocatedEvent:
    index, names = found.discrepancy, zone.buses
    blind = {
        junction: [bus for bus in buses if set(answer.phases) <= set(zone.tree.phases[bus])]
        for junction, buses in zone.blind_laterals().items()
    }
    # Nothing tells a bus from the laterals without a sensor that hang from it, so they share.
    probabilities: dict[str, float] = {}
    for number, chance in zip(index.possible, index.probabilities(feeder.accuracy), strict=True):
        alike = [names[number], *blind.get(names[number], [])]
        probabilities |= dict.fromkeys(alike, chance / len(alike))
    values = (float(f"{max(value, _LEAST_INDEX):.3g}") for value in index.index)
    by_bus = dict(zip(names, values, strict=True))
    answer = replace(
        answer,
        bus=names[index.best],
        candidates=places.shortlist(probabilities),
        detail=Detail({bus: by_bus.get(bus, by_bus[zone.root]) for bus in zone.tree.buses}),
    )
    fed_bus, fraction = index.place()
    answer = places.on_branch(answer, zone.tree, names[fed_bus], fraction)
    return places.on_blind_lateral(answer, blind.get(names[index.best], []))
