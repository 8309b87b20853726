"""Which branch a fuse cut off, by the load that went with the fault.

Branches at one distance look alike to a fault's law, but seldom feed the same load.
"""

import numpy as np

from locator.feeder.model import Feeder
from locator.location.answer import LocatedEvent
from locator.location.grid import PlaceGrid
from locator.location.observation import Observation
from waveform.arrays import Booleans, Floats

_SETTLING_CYCLES = 3  # from the fault's end, for its offset to leave the CTs
_LOAD_SIGMA = 0.35  # of a branch's load, over what the file and the feeder's demand make it
_WANDER = 0.01  # of the sensor's load, within the window
_ELSEWHERE = 0.03  # the odds of a fuse on a span, over those where a lateral leaves its main line
_UNEXPLAINED = 0.1  # over the best place's odds: generation, or motors that dropped out


def fuse_likelihood(
    feeder: Feeder, grid: PlaceGrid, event: LocatedEvent, seen: Observation
) -> Floats | float:
    """At each point of the grid. `seen` is the last sensor that the fault's current passed."""
    lost = _share_lost(event, seen)
    if lost is None:
        return 1.0
    kw = np.zeros(len(grid.buses))
    for load in feeder.loads:
        on_phases = len(set(load.phases) & set(event.phases)) / len(load.phases)
        kw[grid.span_of_bus[load.bus]] += max(load.kw, 0.0) * on_phases
    fed_kw, first = grid.fed_by(kw), grid.span_of_bus[grid.tree.fed_through(seen.sensor)]
    if fed_kw[first] <= 0:
        return 1.0

    shares = fed_kw / fed_kw[first]
    sigma = np.hypot(_LOAD_SIGMA * shares, _WANDER)
    if_it_blew = np.exp(-(((lost - shares) / sigma) ** 2) / 2) / sigma
    is_past = grid.from_source(1.0 * (np.arange(kw.size) == first)) > 0.5
    fuses = np.where(_begins_lateral(grid), 1.0, _ELSEWHERE) * is_past
    odds = grid.from_source(fuses * if_it_blew) / np.maximum(grid.from_source(fuses), 1.0)
    likelihood: Floats = odds[grid.span] + _UNEXPLAINED * max(odds.max(), 1.0)
    return likelihood


def _begins_lateral(grid: PlaceGrid) -> Booleans:
    """For each span, whether another from its junction has more conductor beyond it."""
    phases = [len(branch.phases) if branch else 0 for branch in grid.branches]
    conductor_m, most_m = grid.fed_by(grid.span_m * phases), np.zeros(len(phases))
    np.maximum.at(most_m, grid.parents[1:], conductor_m[1:])
    return np.asarray(conductor_m < most_m[grid.parents])


def _share_lost(event: LocatedEvent, seen: Observation) -> float | None:
    """Of the faulted phases' load, beyond what the others lost. None where it cannot be told."""
    report, cycles = seen.report, seen.report.cycles
    is_cut = event.outcome == "cleared_elsewhere" and event.duration_s is not None
    if not (is_cut and cycles.numbers and len(seen.slots) == 6) or seen.came_from:
        return None
    if cycles.numbers[-1] < (event.duration_s or 0.0) * report.frequency_hz + _SETTLING_CYCLES:
        return None
    before, added = seen.sent_steady[3:], cycles.values()[-1, 3:]
    if (abs(before) <= 10 * seen.noise_rms[3:]).any():
        return None
    points = added.shape[1]
    change = added @ np.exp(-2j * np.pi * (np.arange(points) + 0.5) / points) * 2 / points
    lost, is_faulted = -(change / before).real, np.isin(list("abc"), list(event.phases))
    others = 0.0 if is_faulted.all() else lost[~is_faulted].mean()
    share = float(lost[is_faulted].mean() - others) if is_faulted.any() else 0.0
    return share if share > _WANDER else None
