"""What a solution says of its event beside the place: phases, size, misfits and warnings."""

from collections.abc import Iterator

import numpy as np

from locator.location.answer import Detail, EventSize, LocatedEvent
from locator.location.circuits import FeederCircuits
from locator.location.fit.bad_data import lone_backflows
from locator.location.fit.doubt import doubt_of
from locator.location.fit.solution import Inflow, Solution
from locator.location.size import Draw, phases_of, size_of
from waveform.arrays import Complexes
from waveform.timebase import to_seconds

_NOTABLE_DOUBT = 0.5

_BAD_FIT = (
    "The reports do not fit one event on this feeder, so the place is doubtful. "
    "Check the feeder file and its switches, and each sensor's wiring and ratio."
)
_OUTFLOW = (
    "Some of the event's current flowed on past sensor {}, as if a ring were closed that the "
    "feeder file lacks, so the place is doubtful."
)
_FAR_FROM_FILE = (
    "The reports fit only if the lines or the sensors' ratios are far from their data, so the "
    "place is doubtful. Check the feeder file and its switches, and the ratio of the first "
    "sensor's current."
)


def phases_found(solution: Solution, detected: str) -> str:
    if solution.entrance:
        return phases_of(solution.edges[solution.entrance].current) or detected
    fitted = phases_of(solution.current)
    # With no current measured at the head, the event's is only inferred from small voltage drops.
    return (fitted or detected) if solution.model.sees_inflow else (detected or fitted)


def size_found(solution: Solution, answer: LocatedEvent) -> EventSize:
    if bus := solution.entrance:
        size = size_of(_draw(solution, bus, solution.edges[bus]), answer.kind)
        peak = EventSize(peak_current_a=size.peak_current_a, earthed=size.earthed)
        return peak if answer.beyond else size  # the rest would count in the line past the sensor
    if not solution.model.sees_inflow:
        return EventSize()
    bus = solution.model.bus_at(solution.place.segment, round(solution.place.fraction))
    return size_of(_draw(solution, bus, Inflow(solution.voltage, solution.current)), answer.kind)


def warnings_of(solution: Solution) -> Iterator[str]:
    if solution.fits_badly:
        yield _BAD_FIT
    elif solution.outflows:
        yield _OUTFLOW.format(solution.outflows[0].id)
    elif solution.entrance is None and doubt_of(solution) > _NOTABLE_DOUBT:
        yield _FAR_FROM_FILE
    yield from lone_backflows(solution)


def detail_of(solution: Solution, circuits: FeederCircuits) -> Detail:
    zone, coarse, grid = solution.model.zone, solution.coarse, circuits.grid
    misfits = dict(zip(zone.observable, coarse.scan.end_misfits.tolist(), strict=True))
    outside = coarse.misfit_of_no_event
    misfits |= dict.fromkeys([zone.root, *zone.ends], outside)
    at_points = circuits.reduction.between({bus: misfits[at] for bus, at in zone.seen_at.items()})
    at_spans = np.sqrt(
        np.nan_to_num(at_points[grid.bus_points], nan=outside) / coarse.mismatch.size
    )
    return Detail({bus: float(f"{at_spans[span]:.3g}") for bus, span in grid.span_of_bus.items()})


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
