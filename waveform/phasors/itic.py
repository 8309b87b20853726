"""The ITIC (CBEMA) curve of 2000: the voltage events that electronic equipment rides through.

The outlines are (duration in seconds, voltage in pu), to be joined on a logarithmic time axis.
"""

import numpy as np

from waveform.protocol.findings import IticRegion

UPPER_OUTLINE = (
    (1 / 6000, 5.0),
    (0.001, 2.0),
    (0.003, 1.4),
    (0.003, 1.2),
    (0.5, 1.2),
    (0.5, 1.1),
    (1000.0, 1.1),
)
LOWER_OUTLINE = (
    (0.02, 0.0),
    (0.02, 0.7),
    (0.5, 0.7),
    (0.5, 0.8),
    (10.0, 0.8),
    (10.0, 0.9),
    (1000.0, 0.9),
)


def itic_region(magnitude_pu: float, duration_s: float) -> IticRegion:
    """Where an event lies. A point on the curve is still tolerated."""
    if magnitude_pu > _limit_pu(UPPER_OUTLINE, duration_s):
        return "prohibited"
    if magnitude_pu < _limit_pu(LOWER_OUTLINE, duration_s):
        return "no_damage"
    return "no_interruption"


def _limit_pu(outline: tuple[tuple[float, float], ...], duration_s: float) -> float:
    durations_s, limits_pu = np.array(outline).T
    just_short_s = max(duration_s, 1e-6) * (1 - 1e-9)  # so a step of the curve is not yet taken
    return float(np.interp(np.log(just_short_s), np.log(durations_s), limits_pu))
