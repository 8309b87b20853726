"""Channels that did not follow an event: clipped by the ADC's range, or by a saturated CT."""

import numpy as np

from waveform.arrays import Floats
from waveform.events import EventWindow

_ABOVE_STEADY = 1.2  # a wave that was flat-topped before the event was not clipped by it
_FLAT = 0.003  # of the peak; a filter after the limiter leaves this much ripple
_FLAT_SAMPLES_OVER_SINE = 2.0
_HEAVY = 4.0  # times the load's peak; a CT that carries its load does not saturate below this
_LEAST_DIP = 0.03  # of the voltage; with less, the voltage says nothing of the current
_UNEXPLAINED = 0.2  # share of the voltage's change; sound channels leave a third of this
_DISTORTED = 0.1  # of the current, beside its fundamental and its offset
_BLOCKS_PER_CYCLE = 16
_CYCLES = 6


def clipped_slots(window: EventWindow) -> tuple[int, ...]:
    """Those whose extreme is flat for longer than a sine's crest would be."""
    crest = np.arccos(1 - _FLAT) / np.pi * window.samples_per_cycle
    least = int(np.ceil(max(3, _FLAT_SAMPLES_OVER_SINE * crest + 1)))
    rows = abs(window.measured[:, window.onset_index :])
    if rows.shape[1] <= least:
        return ()
    peaks = rows.max(axis=1, keepdims=True)
    at_peak = np.cumsum(rows >= (1 - _FLAT) * peaks, axis=1)
    is_flat = (at_peak[:, least:] - at_peak[:, :-least] == least).any(axis=1)
    before = abs(window.steady).max(axis=1) + 10 * window.noise_rms
    marked = is_flat & (peaks[:, 0] > _ABOVE_STEADY * before)
    return tuple(sorted(np.array(window.layout.slots())[marked].tolist()))


def saturated_slots(window: EventWindow) -> tuple[int, ...]:
    """Heavy, distorted currents whose distortion the voltage does not share.

    A true current, however an arc distorts it, makes its own drop in the source's R and L.
    """
    cycle, slots = round(window.samples_per_cycle), window.layout.slots()
    span = slice(window.onset_index, window.onset_index + _CYCLES * cycle)
    added = window.in_six_slots(window.superimposed[:, span])
    steady = window.in_six_slots(abs(window.steady_phasors))
    peaks = abs(added).max(axis=1)
    return tuple(
        slot
        for slot in range(3, 6)
        if {slot, slot - 3} <= set(slots)
        and added.shape[1] >= cycle
        and peaks[slot] > max(_HEAVY * steady[slot], peaks[3:].max() / 2)
        and peaks[slot - 3] > _LEAST_DIP * steady[slot - 3]
        and _is_distorted(added[slot], cycle)
        and _unexplained(added[slot - 3], added[3:], cycle) > _UNEXPLAINED
    )


def _is_distorted(current: Floats, cycle: int) -> bool:
    """Whether a cycle of the heavy current is far from a sine on a decaying offset."""
    cycles = current[: current.size // cycle * cycle].reshape(-1, cycle)
    turn = np.arange(cycle) / cycle
    basis = np.stack([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn), turn**0, turn], axis=1)
    left = cycles - cycles @ np.linalg.pinv(basis).T @ basis.T
    return bool(left.std(axis=1).max() > _DISTORTED * cycles.std(axis=1).max())


def _unexplained(voltage: Floats, currents: Floats, cycle: int) -> float:
    """The share of a voltage's change that no R and L make of the currents."""
    size = max(1, cycle // _BLOCKS_PER_CYCLE)  # means over blocks leave out the ringing
    currents = currents[abs(currents).max(axis=1) > abs(currents).max() / 4]

    def means(rows: Floats) -> Floats:
        whole = rows[..., : rows.shape[-1] // size * size]
        blocks: Floats = whole.reshape(*rows.shape[:-1], -1, size).mean(axis=-1)
        return blocks

    target = means(voltage)
    design = np.vstack([means(currents), means(np.gradient(currents, axis=1))]).T
    left = target - design @ np.linalg.lstsq(design, target)[0]
    return float(np.linalg.norm(left) / np.linalg.norm(target))
