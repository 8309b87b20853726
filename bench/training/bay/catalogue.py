"""The bay's events, and how often each is drawn."""

import numpy as np

from bench.training.bay import disturbances, faults, switching
from bench.training.bay.recorder import BayEvent

# More of an event trades its neighbours' recall for its own. The feeder simulations add to the
# capacitors, the arcs and the earth faults.
_WEIGHTS: dict[BayEvent, float] = {
    faults.feeder_short_circuit: 10,
    faults.line_short_circuit: 8,
    faults.close_onto_fault: 1.5,
    faults.standing_short_circuit: 0.7,
    faults.self_clearing_arc: 4,
    faults.high_impedance_fault: 5,
    faults.open_conductor: 4,
    faults.earth_fault: 10,
    switching.breaker_close: 8,
    switching.breaker_open: 5,
    switching.load_step: 6,
    switching.single_phase_device: 5,
    switching.load_transfer: 6,
    switching.motor_start: 5,
    switching.capacitor: 3,
    switching.transformer_inrush: 7,
    disturbances.upstream_sag: 8,
    disturbances.sag_ends: 2,
    disturbances.supply_lost: 0.7,
    disturbances.system_step: 1,
    disturbances.oscillation: 1,
    disturbances.failing_input: 1.2,
    disturbances.arbitrary_wave: 2,
    disturbances.restless_load: 2,
}
BAY_EVENTS = tuple(_WEIGHTS)
_SHARES = np.array(list(_WEIGHTS.values())) / sum(_WEIGHTS.values())


def random_bay_event(rng: np.random.Generator) -> BayEvent:
    return BAY_EVENTS[rng.choice(len(BAY_EVENTS), p=_SHARES)]
