"""Channels that the steady wave before an event shows to be dead or wrongly wired."""

from dataclasses import replace

import numpy as np

from locator.feeder.tree import Tree
from locator.location.observation import Observation
from waveform.arrays import Complexes

_PLAUSIBLE_PU = (0.4, 2.0)  # an earth fault on an isolated feeder lifts two phases to 1.73
_SEQUENCES = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3)))
_CLEAR_ROTATION = 3.0
_ABOVE_NOISE = 3.0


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
        no_current = (abs(seen.steady[3:]) <= _ABOVE_NOISE * seen.noise_rms[3:]).all()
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
    if (abs(phasors) <= _ABOVE_NOISE * seen.noise_rms[three]).any():
        return 0
    zero, forward, backward = abs(_SEQUENCES @ phasors)
    if max(forward, backward) < _CLEAR_ROTATION * max(zero, min(forward, backward)):
        return 0
    return 1 if forward > backward else -1
