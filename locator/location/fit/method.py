"""The weighted fit, from reports to an answer."""

from collections.abc import Mapping
from functools import cache, lru_cache, partial

import numpy as np
from msgspec.structs import replace

from locator.feeder.model import Feeder
from locator.feeder.tree import Tree
from locator.location import places
from locator.location.answer import Detail, EventSize, LocatedEvent
from locator.location.fit.bad_data import lone_backflows, validated_solution
from locator.location.fit.measurement_model import MeasurementModel
from locator.location.fit.posterior import posterior
from locator.location.fit.solution import Inflow, Solution
from locator.location.observation import neutral_is_displaced
from locator.location.sensors import by_one_sensor, usable_observations, with_sensor_parts
from locator.location.size import Draw, phases_of, size_of
from waveform.arrays import Complexes
from waveform.report import Report
from waveform.timebase import to_iso, to_seconds

_MODELS_KEPT = 3  # one for each set of reporting sensors
_WORKING_BYTES = 16 * 2**20
_LARGE_SCALE_PENALTY = 15.0  # errors about seven times those that the feeder file allows for

_TOO_FEW = "The event cannot be placed: that takes two sensors that agree with each other."
_MAYBE_UPSTREAM = "No current is measured on the source side, so the event may lie upstream."
_BAD_FIT = (
    "The reports do not fit one event on this feeder, so the place is doubtful. "
    "Check the feeder file, and each sensor's wiring and ratio."
)
_FAR_FROM_FILE = (
    "The reports fit only if the lines or the sensors' ratios are far from their data, so the "
    "place is doubtful. Check the feeder file, and the ratio of the first sensor's current."
)


class WeightedFit:
    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._tree = Tree(feeder)
        _keep_working_memory()
        self._model_of = lru_cache(_MODELS_KEPT)(partial(MeasurementModel, feeder, self._tree))

    def locate(self, reports: Mapping[str, Report], answer: LocatedEvent) -> LocatedEvent:
        observations = usable_observations(self._feeder, self._tree, reports)
        model_of = partial(self._model_of, unearthed=neutral_is_displaced(observations))
        solution = validated_solution(model_of, observations)
        if solution is None:
            if len(observations) == 1:
                answer = by_one_sensor(answer, self._tree, observations[0])
            return with_sensor_parts(places.with_notes(answer, _TOO_FEW), reports, observations)
        if solution.entrance is None:
            answer = _within(answer, solution)
        elif solution.entrance == solution.model.zone.root:
            answer = places.upstream(answer, solution.model.zone)
        else:
            answer = _past(answer, solution, solution.entrance)
        if solution.fits_badly:
            answer = places.with_notes(answer, _BAD_FIT)
        elif solution.weighted_search.scale_penalty > _LARGE_SCALE_PENALTY:
            answer = places.with_notes(answer, _FAR_FROM_FILE)
        answer = with_sensor_parts(answer, reports, solution.observations)
        answer = places.with_notes(answer, *lone_backflows(solution))
        if any(part.clock_error_us for part in answer.sensors):
            answer = replace(answer, onset=to_iso(solution.readings.origin_ns))
        return answer


@cache
def _keep_working_memory() -> None:
    """Save a sixth of an event's time, which went on asking the kernel for the same pages again.

    glibc keeps twice as much free memory as the largest block that it has been given back.
    """
    np.empty(_WORKING_BYTES, np.uint8)


def _within(answer: LocatedEvent, solution: Solution) -> LocatedEvent:
    model, phases = solution.model, phases_of(solution.current)
    if not model.sees_inflow:  # the current is then only inferred from small voltage drops
        phases = answer.phases or phases
    found = posterior(model, solution.curves, answer.kind, phases)
    draw = _draw(solution, found.bus, Inflow(solution.voltage, solution.current))
    answer = replace(
        answer,
        phases=phases or answer.phases,
        bus=found.bus,
        detail=_detail(solution),
        candidates=places.shortlist(found.probabilities),
        size=size_of(draw, answer.kind) if model.sees_inflow else EventSize(),
    )
    fed_bus = model.zone.observable[found.place.segment]
    answer = places.on_branch(answer, model.zone.tree, fed_bus, found.place.fraction)
    if found.bus == model.zone.root and not model.sees_inflow:
        return places.with_notes(answer, _MAYBE_UPSTREAM)
    return places.on_blind_lateral(answer, found.blind)


def _past(answer: LocatedEvent, solution: Solution, bus: str) -> LocatedEvent:
    model, edge = solution.model, solution.edges[bus]
    has_load = any(load.bus == bus for load in model.feeder.loads)
    answer = places.past_sensor(answer, model.zone, bus, has_load)
    size = size_of(_draw(solution, bus, edge), answer.kind)
    if answer.beyond:  # the rest would count in an unknown length of line
        size = EventSize(peak_current_a=size.peak_current_a, earthed=size.earthed)
    return replace(answer, phases=phases_of(edge.current) or answer.phases, size=size)


def _draw(solution: Solution, bus: str, inflow: Inflow) -> Draw:
    circuit = solution.model.circuit
    return Draw(
        s=circuit.s,
        current=-inflow.current,
        voltage_change=inflow.voltage,
        steady_voltage=_steady_voltage(solution, circuit.index[bus]),
        frequency_hz=solution.observations[0].report.frequency_hz,
        phase_volts=float(circuit.phase_volts[circuit.index[bus]]),
        peak_current_a=_peak_current_a(solution, inflow.current),
    )


def _steady_voltage(solution: Solution, bus_index: int) -> Complexes:
    """The load flow's phasors at a bus, turned to the readings' time origin."""
    for seen, angle_rad in zip(solution.observations, solution.flow.angles_rad, strict=True):
        if not np.isnan(angle_rad):
            later_s = to_seconds(seen.onset_ns - solution.readings.origin_ns)
            turn = np.exp(1j * (angle_rad - 2 * np.pi * seen.report.frequency_hz * later_s))
            phasors: Complexes = solution.flow.voltages[bus_index] * turn
            return phasors
    return np.zeros(3, complex)


def _peak_current_a(solution: Solution, current: Complexes) -> float | None:
    """The peak at the channel that carried most of the event's current, scaled up to all of it."""
    readings = solution.readings
    carried = np.linalg.norm(readings.values[:4], axis=0) * readings.is_current
    channel = int(carried.argmax())
    if not carried[channel]:
        return None
    drawn = np.linalg.norm(current[:4], axis=0).max()
    return float(readings.peaks[channel] * drawn / carried[channel])


def _detail(solution: Solution) -> Detail:
    zone, coarse = solution.model.zone, solution.coarse
    misfits = dict(zip(zone.observable, coarse.scan.end_misfits.tolist(), strict=True))
    misfits |= dict.fromkeys([zone.root, *zone.ends], coarse.misfit_of_no_event)
    count = coarse.mismatch.size
    residuals = {bus: float(f"{np.sqrt(misfit / count):.3g}") for bus, misfit in misfits.items()}
    return Detail({bus: residuals[zone.seen_at.get(bus, zone.root)] for bus in zone.tree.buses})
