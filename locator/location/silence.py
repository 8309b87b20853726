"""A sensor that was asked for an event and, by a wrong clock, sent a quiet instant instead."""

import numpy as np

from locator.feeder.tree import Tree
from locator.location.observation import Observation
from waveform.arrays import Complexes
from waveform.laplace import laplace_grid

_LOW_POINTS = slice(0, 4)
_VOLTAGES, _CURRENTS = slice(0, 3), slice(3, 6)
_FAR_LESS = 0.4
_ABOVE_NOISE = 4.0


def without_silent(observations: list[Observation], tree: Tree) -> list[Observation]:
    """What moves the first sensor's voltage moves all past it, and the other way round."""
    whole = [seen for seen in observations if seen.slots[:3] == (0, 1, 2)]
    if not whole or all(seen.report.triggered for seen in whole):
        return observations
    first, top = whole[0], str(whole[0].sensor.bus)
    others = [s for s in whole[1:] if top in tree.towards_source(str(s.sensor.bus))]
    at_first = _clear_change(first)
    silent = [seen for seen in others if _change(seen, _VOLTAGES) < _FAR_LESS * at_first]
    # A stiff source holds the first one's voltage, but then its current changes.
    own = max(_change(first, _VOLTAGES), _change(first, _CURRENTS))
    if len(first.slots) == 6 and any(own < _FAR_LESS * _clear_change(seen) for seen in others):
        silent = [first]
    left_out = [seen.sensor for seen in silent if not seen.report.triggered]
    return [seen for seen in observations if seen.sensor not in left_out]


def _change(seen: Observation, slots: slice) -> float:
    return _share(seen.laplace[slots, _LOW_POINTS], seen.steady[slots])


def _clear_change(seen: Observation) -> float:
    """Of the voltages, less the zero sequence that a transformer may hold back; 0 if only noise."""
    changes = seen.laplace[_VOLTAGES, _LOW_POINTS]
    changes = changes - changes.mean(axis=0)
    decay_per_s = laplace_grid(seen.report.frequency_hz)[0].real
    noise = seen.noise_rms[_VOLTAGES].max() / np.sqrt(seen.report.rate_hz * decay_per_s)
    is_clear = np.sqrt(np.mean(abs(changes) ** 2)) > _ABOVE_NOISE * noise
    return _share(changes, seen.steady[_VOLTAGES]) if is_clear else 0.0


def _share(changes: Complexes, steady: Complexes) -> float:
    return float(np.linalg.norm(changes) / (np.linalg.norm(steady) + 1e-9))
