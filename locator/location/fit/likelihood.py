"""From one solution's misfits to how likely each place on the whole feeder is."""

import numpy as np

from locator.location.fit.solution import Solution
from locator.location.reduction import Reduction
from waveform.arrays import Floats

# The sizes of the errors are themselves estimates, which gives the likelihood Student's tails.
_DEGREES = 8.0
_WIDENING = 4.0  # with the event's current unmeasured, weights hold less well away from their place


def fit_likelihood(solution: Solution, reduction: Reduction) -> Floats:
    """At each point of the grid, and 1 where it is greatest."""
    if solution.entrance is not None:
        model = solution.model
        return model.network.beyond(model.zone.ends[solution.entrance], reduction) * 1.0
    misfits = _misfits(solution, reduction)
    excess = (misfits - misfits.min()) / (1 if solution.model.sees_inflow else _WIDENING)
    likelihood: Floats = (1 + excess / _DEGREES) ** (-(_DEGREES + 1) / 2)
    return likelihood


def _misfits(solution: Solution, reduction: Reduction) -> Floats:
    """Infinite where the search did not go. A lateral has the misfit of the bus where it joins."""
    model, zone = solution.model, solution.model.zone
    at_buses: dict[str, float] = {}
    for segment, curve in solution.curves.items():
        branch = model.branches[segment]
        for end in (0, 1) if model.is_line[branch] else (1,):
            # A current transformer at this end would have told the bus from the line.
            if (branch, end) not in model.metering.metered_ends:
                bus = model.bus_at(segment, end)
                at_buses[bus] = min(at_buses.get(bus, np.inf), curve.at(end))

    def at_bus(bus: str) -> float:
        outside = zone.root if not model.sees_inflow and bus in zone.tree.children else ""
        return at_buses.get(zone.seen_at.get(bus, outside), np.inf)

    curves = {zone.observable[segment]: curve for segment, curve in solution.curves.items()}
    rows = []
    for near, far in reduction.ends:
        fed = model.network.fed_bus((near, far))
        if fed not in curves:
            misfit = np.inf if fed is None or fed in zone.observable else at_bus(fed)
            rows.append((misfit, 0.0, 0.0, at_bus(far)))
        else:
            least, centre, stiffness, _ = curves[fed]
            rows.append((least, 1 - centre if fed == near else centre, stiffness, at_bus(far)))
    least, centre, stiffness, at_far_bus = np.array(rows)[reduction.branch_of].T
    on_line = least + stiffness * (reduction.along - centre) ** 2
    misfits: Floats = np.where(reduction.at_bus, at_far_bus, on_line)
    return misfits
