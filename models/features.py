"""The pieces of which the networks' inputs are made: images, cycle-by-cycle traces and scalars.

Nothing here has a unit or a sample rate. Each voltage is relative to its own steady value, so a
probe's ratio does not show, and the phases are ordered by how much the event moved them. Users'
trained models depend on every number here, so add to them and change none.
"""

import numpy as np

from waveform.arrays import Booleans, Complexes, Floats
from waveform.transients.lissajous import Curve

TINY = 1e-12  # keeps a dead channel from dividing by zero
POINTS = 64  # a cycle; resolves up to the 31st harmonic, which common recorders still capture
_SETTLED = slice(2, 6)  # of the cycles, of which the first is the one before the onset
SEQUENCES = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3))) / 3  # zero, positive, negative


def per_unit_scales(phasors: Complexes, noise_rms: Floats) -> Floats:
    """Each voltage's own crest, and for the currents their largest; the noise on a dead line."""
    crests = np.maximum(abs(phasors), 3 * noise_rms) + TINY
    return np.concatenate([np.maximum(crests[:3], 0.2 * crests[:3].max()), [crests[3:].max()] * 3])


def phase_order(added: Floats, phasors: Complexes) -> list[int]:
    """The six rows with the event's phase first, and the other two in order of rotation."""
    energy = (added**2).sum(axis=(1, 2))
    residual = added[:3].mean(axis=0)
    # A displaced neutral moves all voltages alike, but against that of the earthed phase.
    displaced = (residual**2).sum() > 0.5 * energy[:3].max() and abs(phasors[:3]).min() > 0.5
    if displaced and energy[3:].max() < 25 * energy[:3].max():
        first = int((fundamental(residual[0]) * phasors[:3].conj()).real.argmin())
    else:
        first = int((energy[3:] if energy[3:].any() else energy[:3]).argmax())
    ahead = (phasors[:3] + phasors[3:] * (not phasors[:3].any())) @ SEQUENCES.T
    step = -1 if abs(ahead[2]) > 1.5 * abs(ahead[1]) else 1
    phases = [(first + step * turn) % 3 for turn in range(3)]
    return phases + [3 + phase for phase in phases]


def polarity(phasors: Complexes) -> float:
    """The sign that puts the onset in a positive half-wave."""
    return -1.0 if reference_phasor(phasors).real < 0 else 1.0


def reference_phasor(phasors: Complexes) -> complex:
    """The direction of the first phase's voltage or, without one, of its current."""
    return complex(np.exp(1j * np.angle(phasors[0] or phasors[3])))


def cycle_traces(added: Floats, steady: Floats, phasors: Complexes) -> Floats:
    """A row of values for each cycle, from signals indexed by channel, cycle and point."""
    measured = steady + added
    turn = reference_phasor(phasors).conjugate()
    spectrum = np.fft.rfft(added)[..., :4] * 2 / added.shape[-1]
    first = fundamental(added)
    rest = rms(added) ** 2 - (abs(spectrum[..., 1:]) ** 2).sum(-1) / 2 - added.mean(-1) ** 2
    roughness = np.sqrt(rest.clip(0))
    change = rms(np.diff(added, axis=1, prepend=added[:, :1]))
    level_v, level_i = abs(fundamental(measured[:3])), rms(measured[3:])
    largest_i, own_i = rms(added[3:]).max() + TINY, rms(added[3:]).max(axis=0) + TINY
    own_v = rms(added[:3]).max(axis=0) + TINY
    direction_v, direction_i = first[0] * turn / own_v, first[3] * turn / own_i
    neutral = fundamental(measured[:3].mean(axis=0))
    return np.column_stack(
        [
            *(level_v - 1),
            *decades(abs(SEQUENCES @ first[:3])),
            *decades(np.array([abs(neutral), roughness[:3].max(0), change[:3].max(0)])),
            abs(neutral),
            abs(spectrum[0, :, 3]) / own_v * 2,
            own_v / own_v.max(),
            *np.array([direction_v.real, direction_v.imag, direction_i.real, direction_i.imag])
            / 1.5,
            *np.log10(np.array([level_i.max(axis=0), level_i.min(axis=0)]) * np.sqrt(2) + 0.01) / 2,
            *rms(added[3:]) / own_i,
            own_i / largest_i,
            decades(own_i / 10),
            *abs(SEQUENCES @ first[3:]) / own_i / 1.5,
            *np.sqrt(abs(spectrum[3, :, [0, 2, 3]]) / own_i / 2),
            (spectrum[3, :, 3] * np.exp(-3j * np.angle(spectrum[3, :, 1]))).real / own_i * 2,
            np.sqrt(roughness[3] / own_i),
            *decades(np.array([roughness[3:].max(0), change[3:].max(0)]) / 10),
            change[3:].max(axis=0) / largest_i,
            decades(abs(added[3:].sum(axis=0)).max(axis=-1) / 10),
            abs(added[3]).max(axis=-1) / own_i / 3 - 1,
            (abs(added[3]) < 0.15 * abs(added[3]).max(axis=-1, keepdims=True)).mean(axis=-1),
        ]
    )


def fundamental(cycles: Floats) -> Complexes:
    """Each cycle's peak phasor, with the angle of a cosine at its start."""
    points = cycles.shape[-1]
    phasors: Complexes = (
        cycles @ np.exp(-2j * np.pi * (np.arange(points) + 0.5) / points) * 2 / points
    )
    return phasors


def rms(cycles: Floats) -> Floats:
    values: Floats = np.sqrt(np.mean(cycles**2, axis=-1))
    return values


def decades(per_unit: Floats) -> Floats:
    """From 0.0001 to 1 on a logarithmic scale, as -1 to 1."""
    scaled: Floats = np.log10(per_unit + 1e-4) / 2 + 1
    return scaled


def reference_wave(phasors: Complexes, points: int) -> Floats:
    angles = 2 * np.pi * (np.arange(points) + 0.5) / points
    wave: Floats = (reference_phasor(phasors) * np.exp(1j * angles)).real
    return wave


def sensor_images(added: Floats, steady: Floats, phasors: Complexes, size: int) -> Floats:
    wave, settled = reference_wave(phasors, POINTS), added[:, _SETTLED].mean(axis=1)
    measured = (steady + added)[:, 1:3].reshape(6, -1)
    curves = (
        Curve(measured[3], measured[0]),
        Curve(added[3, 1], wave),
        Curve(added[0, 1], wave),
        Curve(settled[3], wave),
        Curve(settled[0], wave),
    )
    return np.stack([curve.image(size) for curve in curves], axis=-1)


def first_cycle_scalars(
    added: Floats, phasors: Complexes, noise: Floats, present: Booleans
) -> Floats:
    """The wiring, the steady state, and a closer look at the first two cycles."""
    reference = reference_phasor(phasors)
    load = phasors[3] * reference.conjugate()
    by_quantity = added.reshape(2, 3, -1, POINTS)
    envelopes = rms(by_quantity[:, :, 1:3].reshape(2, 3, 16, -1)).max(axis=1)
    power = (abs(np.fft.rfft(by_quantity[:, :, 1])) ** 2).sum(axis=1)
    bands = np.add.reduceat(power, [0, 1, 2, 3, 4, 6, 9, 13, 19], axis=1)
    settled = np.fft.rfft(added[[0, 3], _SETTLED].mean(axis=1))
    distortion = abs(settled[:, 2:8]) / (abs(settled[:, 1:2]) + TINY)
    peaks = abs(by_quantity).max(axis=(1, 2, 3))
    return np.concatenate(
        [
            present,
            [reference.real, reference.imag, load.real, load.imag],
            abs(phasors[3:]),
            decades(noise.reshape(2, 3).max(axis=1)),
            decades(peaks / [1, 100]),
            decades(noise.reshape(2, 3).max(axis=1) / (peaks + TINY)),
            (envelopes / (envelopes.max(axis=1, keepdims=True) + TINY)).ravel(),
            np.sqrt(bands / (bands.sum(axis=1, keepdims=True) + TINY)).ravel(),
            np.sqrt(distortion).ravel(),
            np.sqrt(rms(added[3:, 1]) / (rms(added[3:, 1]).sum() + TINY)),
            rms(added[:3, 1]) / (rms(added[:3, 1]).max() + TINY),
            rms(by_quantity[:, :, 1].mean(axis=1)) / (rms(by_quantity[:, :, 1]).max(axis=1) + TINY),
        ]
    )
