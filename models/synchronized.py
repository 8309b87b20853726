"""What the locator's network sees of an event: the synchronized curves of two reports."""

import numpy as np

from models.features import (
    TINY,
    cycle_traces,
    decades,
    per_unit_scales,
    phase_order,
    polarity,
    reference_wave,
    rms,
)
from models.network import Codes, FeatureShape, to_codes
from waveform.arrays import Floats, unpack_complexes, unpack_floats
from waveform.events import EVENT_KINDS
from waveform.report import Report
from waveform.transients.coarse_cycles import POINTS_PER_CYCLE
from waveform.transients.lissajous import Curve, aligned_cycles, steady_cycle

LOCATOR_SHAPE = FeatureShape("locator_v1", (24, 24, 4), (3, 74), 37, EVENT_KINDS)


def locator_features(near: Report, far: Report) -> Codes:
    """`near` is the report from nearer the source, and must hold a cycle."""
    held = np.minimum(np.arange(3), len(near.cycles.numbers) - 1)
    near_scales, far_scales = _scales(near), _scales(far)
    far_scales[3:] = near_scales[3:]  # currents are subtracted in amps, voltages in per unit

    def per_unit(cycles: Floats, scales: Floats) -> Floats:
        return cycles.swapaxes(0, 1) / scales[:, None, None]

    near_added = per_unit(near.cycles.values()[held], near_scales)
    far_added = per_unit(aligned_cycles(far, near)[held], far_scales)
    near_steady = per_unit(steady_cycle(near, near.onset_ns)[None], near_scales)
    far_steady = per_unit(steady_cycle(far, near.onset_ns)[None], far_scales)
    phasors = unpack_complexes(near.steady_phasors) / near_scales
    order = phase_order(near_added, phasors)
    sign = polarity(phasors[order])
    phasors = sign * phasors[order]
    near_added, far_added, near_steady, far_steady = (
        sign * rows[order] for rows in (near_added, far_added, near_steady, far_steady)
    )

    added = near_added - far_added
    synchronized = added + near_steady - far_steady
    wave = reference_wave(phasors, POINTS_PER_CYCLE)
    curves = (
        Curve(synchronized[3, 0], synchronized[0, 0]),
        Curve(added[3, 0], added[0, 0]),
        Curve(added[3, 0], wave),
        Curve(added[3, 1], wave),
    )
    images = np.stack([curve.image(LOCATOR_SHAPE.images[0]) for curve in curves], axis=-1)
    # The far voltage, nearer the event, goes with the current that stays between the two sensors.
    between = np.concatenate([far_added[:3], added[3:]])
    between_steady = np.concatenate([far_steady[:3], near_steady[3:] - far_steady[3:]])
    traces = np.hstack(
        [
            cycle_traces(near_added, near_steady, phasors),
            cycle_traces(between, between_steady, phasors),
        ]
    )
    return to_codes(images, traces, _scalars(near, far, added[3, 0], order))


def _scales(report: Report) -> Floats:
    return per_unit_scales(unpack_complexes(report.steady_phasors), unpack_floats(report.noise_rms))


def _scalars(near: Report, far: Report, first_current: Floats, order: list[int]) -> Floats:
    sizes = [
        decades((unpack_floats(packed) / _scales(report)).reshape(2, 3).max(axis=1) / [1, 10])
        for report in (near, far)
        for packed in (report.superimposed_peaks, report.noise_rms)
    ]
    envelope = rms(first_current.reshape(16, -1))
    return np.concatenate(
        [
            *sizes,
            [slot in report.slots for report in (near, far) for slot in order],
            [near.cycles.numbers[-1] / 10],
            envelope / (envelope.max() + TINY),
        ]
    )
