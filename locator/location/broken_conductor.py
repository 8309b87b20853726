"""A broken conductor lies between the sensors that keep their voltage and those that lose it.

It is a gap in a line, which the fit's current to earth cannot stand for.
"""

from collections.abc import Mapping

import numpy as np

from locator.location.grid import PlaceGrid
from locator.location.observation import Observation
from waveform.arrays import Floats, unpack_complexes
from waveform.report import Report
from waveform.transients.coarse_cycles import POINTS_PER_CYCLE

_LOW_PU = 0.6  # delta windings feed back half the voltage
_CONTRADICTED = 1e-3  # odds that a sensor misleads, as one fed from elsewhere would
_FUNDAMENTAL = np.exp(-2j * np.pi * (np.arange(POINTS_PER_CYCLE) + 0.5) / POINTS_PER_CYCLE)


def lost_phases(observations: list[Observation]) -> dict[str, str]:
    """By bus, for each sensor of three voltages: the phases that are low at the window's end."""
    return {
        str(seen.sensor.bus): _low_phases(seen.report)
        for seen in observations
        if seen.slots[:3] == (0, 1, 2) and seen.report.cycles.numbers
    }


def break_probabilities(grid: PlaceGrid, lost: Mapping[str, str], phases: str) -> Floats:
    """Of each point of the grid. Conductors break along the lines, and not at buses."""
    odds = grid.prior(switching=False, phases=phases) * np.where(grid.is_bus, _CONTRADICTED, 1)
    for bus, low in lost.items():
        is_before = grid.on_way_to(grid.span_of_bus[bus])[grid.span] > 0
        odds *= np.where(is_before == bool(low), 1, _CONTRADICTED)
    return odds / float(odds.sum())


def _low_phases(report: Report) -> str:
    before = unpack_complexes(report.steady_phasors)[:3]
    after = before + report.cycles.values()[-1, :3] @ _FUNDAMENTAL * 2 / POINTS_PER_CYCLE
    return "".join("abc"[phase] for phase in np.flatnonzero(abs(after) < _LOW_PU * abs(before)))
