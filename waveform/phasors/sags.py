"""A voltage event's sag type and direction, from the phasors before and during it."""

import numpy as np

from waveform.arrays import Complexes
from waveform.phasors.components import BALANCED, symmetrical_components
from waveform.protocol.findings import Cause, SagType

# The fall of the zero, positive and negative sequence for a fall of 1 in Bollen's characteristic
# voltage, with phase a as the one that differs from the other two.
SEQUENCE_FALLS: dict[SagType, tuple[float, float, float]] = {
    "A": (0, 1, 0),
    "B": (1 / 3, 1 / 3, 1 / 3),
    "C": (0, 1 / 2, -1 / 2),
    "D": (0, 1 / 2, 1 / 2),
    "E": (-1 / 3, 2 / 3, -1 / 3),
    "F": (0, 2 / 3, 1 / 3),
    "G": (0, 2 / 3, -1 / 3),
}
_FALLS = np.array(list(SEQUENCE_FALLS.values()))
# Phase jumps of up to 60 degrees, tried a degree apart.
_COMMON_TURNS = np.exp(1j * np.radians(np.arange(-60, 61)))
_NETWORK_ANGLE = np.exp(1j * np.pi / 4)  # sources and loads all lie within 90 degrees of this


def sag_type(before: Complexes, during: Complexes) -> SagType:
    """The nearest of Bollen's types, for three phase-to-earth voltages."""
    _, positive, negative = abs(symmetrical_components(before))
    ratios = (during / before)[[0, 1, 2] if positive >= negative else [0, 2, 1]]
    candidates = np.array([symmetrical_components(np.roll(ratios, k) * BALANCED) for k in range(3)])
    # A phase jump lies in the characteristic voltage, or it turns all three phases alike.
    misfits = np.minimum(
        _misfits(candidates, jumps=True),
        _misfits((candidates * _COMMON_TURNS[:, None, None]).reshape(-1, 3), jumps=False),
    )
    return list(SEQUENCE_FALLS)[int(misfits.argmin())]


def _misfits(candidates: Complexes, *, jumps: bool) -> np.ndarray:
    """For each type, the least distance of any candidate from a sag of that type."""
    falls = np.array([0, 1, 0]) - candidates
    depths = falls @ _FALLS.T / np.square(_FALLS).sum(axis=1)
    depths = np.where(depths.real > 0, depths if jumps else depths.real, 0)
    distances = np.linalg.norm(falls[:, None] - depths[:, :, None] * _FALLS, axis=2)
    return np.asarray(distances.min(axis=0))


def cause(
    volts_before: Complexes, volts: Complexes, amps_before: Complexes, amps: Complexes
) -> Cause:
    """On which side of the sensor the voltage was changed.

    A change downstream sees the source: the voltage falls as the current rises, and by a far
    smaller share. A change upstream sees the load, whose current follows the voltage, or at
    constant power rises by a like share.
    """
    volts_change, amps_change = volts - volts_before, amps - amps_before
    sees_source = (np.vdot(amps_change, volts_change) / _NETWORK_ANGLE).real < 0
    norm = np.linalg.norm
    stiff = norm(amps_change) * norm(volts) > 1.5 * norm(volts_change) * norm(amps_before)
    bolted = norm(amps) > 3 * norm(amps_before)
    return "downstream" if sees_source and (stiff or bolted) else "upstream"
