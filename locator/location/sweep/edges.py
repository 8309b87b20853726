"""Events outside the stretch between sensors, where both sweeps are true at every bus.

The discrepancy index is blind to them. But only an event can deliver superimposed power, so that
power flows away from it.
"""

from collections.abc import Sequence

import numpy as np

from locator.location.sweep.loads import BEFORE
from locator.location.sweep.modes import TAPERED
from locator.location.sweep.sweeps import Meter
from waveform.arrays import Complexes

_ROWS = slice(TAPERED - 1, TAPERED + 1)  # higher up a line is too nearly a pure reactance
_LEAST_SHARE = 0.1  # of the largest voltage times the largest current that any sensor saw
_BACKWARD_POWER_FACTOR = -0.3
_ABOVE_NOISE = 3.0
_NOISE_MARGIN = 2.0  # for the error of the steady wave that was taken away


def is_upstream(meters: Sequence[Meter], s: Complexes) -> bool:
    """Whether the power came in through the head."""
    return _power_share(meters[0], meters, s) > _LEAST_SHARE


def is_past(meter: Meter, meters: Sequence[Meter], s: Complexes) -> bool:
    """Whether the power came in from behind this sensor."""
    return _power_share(meter, meters, s) < -_LEAST_SHARE


def backward_phases(meter: Meter) -> str:
    """The phases whose steady power seems to flow to the source, as with a reversed current."""
    current = meter.current[BEFORE]
    power = meter.voltage[BEFORE] * current.conj()
    clear = abs(current) > _ABOVE_NOISE * meter.noise_rms[3:]
    backward = clear & (power.real < _BACKWARD_POWER_FACTOR * abs(power))
    return "".join("abc"[phase] for phase in np.flatnonzero(backward))


def _power_share(meter: Meter, meters: Sequence[Meter], s: Complexes) -> float:
    """The superimposed power that flows away from the source, over the most that there could be.

    It is 0 where noise could have made it.
    """

    def per_unit(one: Meter) -> tuple[float, float]:
        level_v = abs(one.voltage[BEFORE]).max() + 1e-30  # so that transformers do not count
        voltage, current = np.linalg.norm([one.voltage[_ROWS], one.current[_ROWS]], axis=(1, 2))
        return voltage / level_v, current * level_v

    most = np.max([per_unit(one) for one in meters], axis=0).prod()
    voltage, current = meter.voltage[_ROWS], meter.current[_ROWS]
    power = np.vdot(current, voltage).real
    noise = meter.noise_rms * _NOISE_MARGIN / np.sqrt(2 * s[TAPERED].real * meter.rate_hz)
    doubt = np.linalg.norm([current * noise[:3], voltage * noise[3:]])
    return float(power / most) if abs(power) > _ABOVE_NOISE * doubt else 0.0
