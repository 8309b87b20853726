"""The impedance behind a sensor, by which its voltage tells the current of an event downstream."""

import msgspec
import numpy as np

from waveform.arrays import Complexes, Floats

_POINTS = slice(0, 4)  # up to the third harmonic, below the resonances of a substation's banks
_MOST_UNEXPLAINED = 0.08  # of the voltage's change; with more, the source is no plain R and L
_ONE_PHASE = 0.3  # of the current: the earth's share from which the zero sequence can be fitted


class SourceImpedance(msgspec.Struct, frozen=True, array_like=True):
    """Ohms and henries, for currents as the sensor counts them. Only earth faults show `zero`."""

    positive: tuple[float, float]
    zero: tuple[float, float] | None

    def explains(self, values: Complexes) -> bool:
        """Whether it is known for the sequences that these voltages moved in."""
        volts = values[_POINTS, :3]
        has_earth = np.linalg.norm(volts.sum(axis=1)) > _ONE_PHASE * np.linalg.norm(volts)
        return self.zero is not None or not has_earth

    def with_currents(self, values: Complexes, s: Complexes, slots: list[int]) -> Complexes:
        """VA to IC at each point, with these currents replaced by what the voltages ask for."""
        positive, zero = (
            ohms + s * henries for ohms, henries in (self.positive, self.zero or self.positive)
        )
        matrix = positive[:, None, None] * np.eye(3) + (zero - positive)[:, None, None] / 3
        phases, rebuilt = [slot - 3 for slot in slots], values.copy()
        rebuilt[:, slots] = 0
        drops = -values[:, phases, None] - matrix[:, phases] @ rebuilt[:, 3:, None]
        rebuilt[:, slots] = np.linalg.solve(matrix[:, phases][..., phases], drops)[..., 0]
        return rebuilt


def measure_source(values: Complexes, s: Complexes) -> SourceImpedance | None:
    """From the superimposed VA to IC at each point; None if no resistance and inductance fit."""
    volts, amps, s = values[_POINTS, :3], values[_POINTS, 3:], s[_POINTS, None]
    earth_v, earth_a = volts.mean(axis=1, keepdims=True), amps.mean(axis=1, keepdims=True)
    positive = _series_fit(volts - earth_v, amps - earth_a, s)
    if positive is None:
        return None
    has_earth = 3 * np.linalg.norm(earth_a) > _ONE_PHASE * np.linalg.norm(amps)
    return SourceImpedance(positive, _series_fit(earth_v, earth_a, s) if has_earth else None)


def _series_fit(volts: Complexes, amps: Complexes, s: Complexes) -> tuple[float, float] | None:
    design = np.stack([_real(amps), _real(amps * s)], axis=1)
    target = -_real(volts)
    fitted = np.linalg.lstsq(design, target)[0]
    if np.linalg.norm(target - design @ fitted) >= _MOST_UNEXPLAINED * np.linalg.norm(target):
        return None
    return float(fitted[0]), float(fitted[1])


def _real(values: Complexes) -> Floats:
    return np.concatenate([values.real.ravel(), values.imag.ravel()])
