"""Checks of each sensor's data before location.

`without_bad_channels` drops channels that are dead, off scale or in the wrong phase order.
`with_distortion_mended` rebuilds or drops those that clipped or saturated.
`without_silent` drops a requested report that shows no event where the other sensors show one.
"""

from dataclasses import replace

import msgspec
import numpy as np

from locator.feeder.tree import Tree
from locator.location.observation import LOW_POINTS, Observation
from locator.location.source import SourceImpedance
from waveform.arrays import Complexes
from waveform.transients.laplace import laplace_grid

_PLAUSIBLE_PU = (0.4, 2.0)  # an earth fault on an isolated feeder lifts two phases to 1.73
_SEQUENCES = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3)))
_CLEAR_ROTATION = 3.0  # one sequence over the others; lower would mistake unbalance for a swap
_LIVE_ABOVE_NOISE = 3.0  # three standard deviations
_VOLTAGES, _CURRENTS = slice(0, 3), slice(3, 6)
_FAR_LESS = 0.4  # of another sensor's change; higher would drop sound sensors on stiff buses
_CHANGE_ABOVE_NOISE = 4.0  # standard deviations, so that noise alone drops no sensor


def without_bad_channels(observations: list[Observation], tree: Tree) -> list[Observation]:
    live = [_live_voltages(seen, tree) for seen in observations]
    if not any(live):  # then it is the feeder's voltage_kv that is wrong, which matters little
        live = [{0, 1, 2} for _ in observations]
    rotations = [_rotation(seen, 0) for seen in observations]
    usual = np.sign(sum(rotations)) or next(filter(None, rotations), 0)
    kept = []
    for seen, sound, rotation in zip(observations, live, rotations, strict=True):
        voltages = sound if rotation * usual >= 0 else set()
        currents = {slot for slot in (3, 4, 5) if _rotation(seen, 3) * usual >= 0}
        no_current = (abs(seen.steady[3:]) <= _LIVE_ABOVE_NOISE * seen.noise_rms[3:]).all()
        silent = no_current and not sound and min(seen.slots, default=0) < 3
        slots = tuple(slot for slot in seen.slots if slot in voltages | currents and not silent)
        ignored = tuple(slot for slot in seen.slots if slot not in slots)
        kept.append(replace(seen, slots=slots, ignored_slots=ignored))
    return kept


def _live_voltages(seen: Observation, tree: Tree) -> set[int]:
    crest_v = tree.voltage_kv[str(seen.sensor.bus)] * 1e3 * np.sqrt(2 / 3)
    low, high = _PLAUSIBLE_PU
    return {s for s in seen.slots if s < 3 and low < abs(seen.steady[s]) / crest_v < high}


def _rotation(seen: Observation, first_slot: int) -> int:
    """1 for the order a, b, c; -1 for a, c, b; 0 where the three channels show neither."""
    three = slice(first_slot, first_slot + 3)
    phasors: Complexes = seen.steady[three]
    if (abs(phasors) <= _LIVE_ABOVE_NOISE * seen.noise_rms[three]).any():
        return 0
    zero, forward, backward = abs(_SEQUENCES @ phasors)
    if max(forward, backward) < _CLEAR_ROTATION * max(zero, min(forward, backward)):
        return 0
    return 1 if forward > backward else -1


def with_distortion_mended(
    seen: Observation, source: SourceImpedance | None, nominal_hz: float
) -> Observation:
    """Currents follow from sound voltages and the source's impedance, if that has been learnt."""
    distorted = seen.distorted_slots
    sound = tuple(slot for slot in seen.slots if slot not in distorted)
    if max(distorted) < 3:
        return replace(seen, slots=sound)
    if source and min(distorted) >= 3 and len(seen.slots) == 6 and source.explains(seen.laplace.T):
        return seen.with_currents_from(source, nominal_hz)
    voltage_sensor = msgspec.structs.replace(seen.sensor, line=None)
    return replace(seen, sensor=voltage_sensor, slots=tuple(slot for slot in sound if slot < 3))


def without_silent(observations: list[Observation], tree: Tree) -> list[Observation]:
    """Drop untriggered sensors that missed a voltage change which must have reached them."""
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
    return _share(seen.laplace[slots, LOW_POINTS], seen.steady[slots])


def _clear_change(seen: Observation) -> float:
    """Of the voltages, less the zero sequence that a transformer may hold back; 0 if only noise."""
    changes = seen.laplace[_VOLTAGES, LOW_POINTS]
    changes = changes - changes.mean(axis=0)
    decay_per_s = laplace_grid(seen.report.frequency_hz)[0].real
    noise = seen.noise_rms[_VOLTAGES].max() / np.sqrt(seen.report.rate_hz * decay_per_s)
    is_clear = np.sqrt(np.mean(abs(changes) ** 2)) > _CHANGE_ABOVE_NOISE * noise
    return _share(changes, seen.steady[_VOLTAGES]) if is_clear else 0.0


def _share(changes: Complexes, steady: Complexes) -> float:
    return float(np.linalg.norm(changes) / (np.linalg.norm(steady) + 1e-9))
