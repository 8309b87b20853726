"""What a gateway's network from release 0.1.0 sees. It answers with a kind."""

import numpy as np

from models.features import (
    POINTS,
    cycle_traces,
    first_cycle_scalars,
    per_unit_scales,
    phase_order,
    polarity,
    sensor_images,
)
from models.network import Codes, FeatureShape, to_codes
from waveform.events import CYCLES_AFTER_ONSET, EVENT_KINDS, EventWindow
from waveform.transients.coarse_cycles import cycles_after_onset, on_cycle_grid

RELEASED_SHAPE = FeatureShape(
    "gateway_v1", (24, 24, 5), (1 + CYCLES_AFTER_ONSET, 38), 89, EVENT_KINDS
)


def released_features(window: EventWindow) -> Codes:
    scales = per_unit_scales(
        window.in_six_slots(window.steady_phasors), window.in_six_slots(window.noise_rms)
    )
    added, steady = (
        window.in_six_slots(on_cycle_grid(window, rows, POINTS, -1)) / scales[:, None, None]
        for rows in (window.superimposed, window.steady)
    )
    whole = min(added.shape[1], 1 + CYCLES_AFTER_ONSET)
    held = np.minimum(np.arange(1 + CYCLES_AFTER_ONSET), whole - 1)  # a short window's last cycle
    present = window.in_six_slots(np.ones(len(window.measured), bool))
    phasors = window.in_six_slots(window.steady_phasors) / scales
    order = phase_order(added[:, 1:whole], phasors)
    added, steady, phasors = added[order][:, held], steady[order][:, held], phasors[order]
    sign = polarity(phasors)
    added, steady, phasors = sign * added, sign * steady, sign * phasors

    coverage = (cycles_after_onset(window) + 1 - np.arange(len(held))).clip(0, 1)
    traces = np.column_stack([cycle_traces(added, steady, phasors), coverage])
    noise = (window.in_six_slots(window.noise_rms) / scales)[order]
    scalars = first_cycle_scalars(added, phasors, noise, present[order])
    return to_codes(
        sensor_images(added, steady, phasors, RELEASED_SHAPE.images[0]), traces, scalars
    )
