"""What the gateway's network sees: Lissajous images, a trace along the cycles, and scalars."""

import numpy as np

from models.cycles import EventCycles
from models.features import (
    SEQUENCES,
    TINY,
    cycle_traces,
    decades,
    first_cycle_scalars,
    rms,
    sensor_images,
)
from models.network import Codes, FeatureShape, to_codes
from waveform.arrays import Complexes, Floats
from waveform.events import CATEGORIES, CYCLES_AFTER_ONSET

GATEWAY_SHAPE = FeatureShape(
    "gateway_v2", (16, 16, 5), (1 + CYCLES_AFTER_ONSET, 76), 98, CATEGORIES
)


def gateway_features(cycles: EventCycles) -> Codes:
    # The shared features take their angles from the first of these.
    phasors = np.concatenate([[cycles.reference], cycles.before[1:]])
    traces = [
        cycle_traces(cycles.added, cycles.steady, phasors),
        *_voltage_traces(cycles),
        *_current_traces(cycles),
        *_direction_traces(cycles),
        cycles.coverage,
    ]
    scalars = [
        first_cycle_scalars(cycles.added, phasors, cycles.noise, cycles.present),
        2 * cycles.voltage_scales - 1,
        2 * abs(cycles.before[:3]) - 1,
        decades(abs(cycles.before[3:]).max(keepdims=True) / 3),
        decades(abs(cycles.before.reshape(2, 3).mean(axis=1))),
    ]
    images = sensor_images(cycles.added, cycles.steady, phasors, GATEWAY_SHAPE.images[0])
    return to_codes(images, np.column_stack(traces), *scalars)


def _voltage_traces(cycles: EventCycles) -> list[Floats]:
    """How far the voltages fall and rise, how unbalanced they are, and whether they are sines."""
    volts = cycles.phasors[:3]
    rise = abs(volts) - abs(cycles.before[:3, None])
    between = abs(volts - np.roll(volts, 1, axis=0)) / np.sqrt(3)
    _, positive, negative = abs(SEQUENCES @ volts)
    crests = np.sqrt(2) * rms(cycles.measured[:3])
    return [
        _signed_decades(rise.min(axis=0)),
        _signed_decades(rise.max(axis=0)),
        2 * between.min(axis=0) - 1.2,
        2 * positive - 1.2,
        np.sqrt(negative),
        np.sqrt(abs(cycles.voltage_scales @ volts) / 3),
        np.sqrt((crests - abs(volts)).clip(0).max(axis=0)),
    ]


def _current_traces(cycles: EventCycles) -> list[Floats]:
    """Which phases gain and lose current, and its offset and even harmonics."""
    amps = abs(cycles.phasors[3:])
    rise = amps - abs(cycles.before[3:, None])
    zero, positive, negative = abs(SEQUENCES @ cycles.phasors[3:])
    largest = amps.max(axis=0) + TINY
    added = cycles.added_crests[3:].max(axis=0) + TINY
    return [
        *_signed_decades(rise / 3),
        *rise,
        *(2 * amps / (amps.max() + TINY) - 1),
        *(np.array([zero, positive, negative]) / largest),
        np.sqrt(cycles.even_harmonics),
        abs(cycles.added[3:].mean(axis=-1)).max(axis=0) / added,
        np.diff(added, prepend=added[0]) / added * 4,
    ]


def _direction_traces(cycles: EventCycles) -> list[Floats]:
    """What a directional relay reads. The added voltage over the added current is minus the
    source's impedance for an event in front of the sensor, and the load's for one behind it."""
    volts, amps = SEQUENCES @ cycles.changes[:3], SEQUENCES @ cycles.changes[3:]
    supply, load = SEQUENCES[1] @ cycles.phasors[:3], SEQUENCES[1] @ cycles.phasors[3:]
    # A sequence that is lost beside the others, or in the noise, has no direction.
    weights = _share(volts, cycles.noise[:3]) * _share(amps, cycles.noise[3:])
    turn = cycles.reference.conjugate()
    directions = np.array(
        [
            *(_unit(volts * amps.conj()) * weights),
            _unit(amps[1] * turn) * _share(amps, cycles.noise[3:])[1],
            _unit(load * turn) * np.sqrt(abs(load) / (abs(load).max() + TINY)),
            _unit(supply * turn) * abs(supply).clip(max=1),
        ]
    )
    ratio = (abs(volts).max(axis=0) + 1e-4) / (abs(amps).max(axis=0) + 1e-3)
    return [
        *directions.real,
        *directions.imag,
        decades(ratio / 10),
        *decades(abs(amps) / 10),
    ]


def _share(sequences: Complexes, noise: Floats) -> Floats:
    sizes = abs(sequences)
    shares: Floats = (3 * sizes / (sizes.max(axis=0) + 2 * noise.max() + TINY)).clip(max=1)
    return shares


def _unit(phasors: Complexes) -> Complexes:
    units: Complexes = phasors / (abs(phasors) + TINY)
    return units


def _signed_decades(per_unit: Floats) -> Floats:
    """Linear within 0.002 of zero, and logarithmic from there to 1."""
    scaled: Floats = np.arcsinh(per_unit / 0.002) / np.arcsinh(1 / 0.002)
    return scaled
