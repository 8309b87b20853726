"""Channels that did not follow an event: clipped by the ADC's range, or by a saturated CT."""

import numpy as np

from waveform.arrays import Floats
from waveform.events import EventWindow

_ABOVE_STEADY = 1.2  # a wave that was flat-topped before the event was not clipped by it
_FLAT = 0.003  # of the peak; a filter after the limiter leaves this much ripple
_FLAT_SAMPLES_OVER_SINE = 2.0
_HEAVY = 4.0  # times the load's peak; a CT that carries its load does not saturate below this
_COLLAPSE = 1.7  # times the fastest rise; the network's inductance makes a true fall no faster
_STEPS_PER_CYCLE = 16  # means over these leave out the ringing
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
    """Heavy currents that again and again fall far faster than they rise, as the core gives out."""
    cycle, rows = round(window.samples_per_cycle), window.layout.rows("current")
    amps = window.measured[rows, window.onset_index : window.onset_index + _CYCLES * cycle]
    if not rows or amps.shape[1] < cycle:
        return ()
    # The flux follows the current's mean over half a cycle, and ringing has none.
    flux_a = _running_means(amps, cycle // 2).max(axis=1)
    is_heavy = flux_a > np.maximum(_HEAVY * abs(window.steady_phasors[rows]), flux_a.max() / 4)

    step = max(1, cycle // _STEPS_PER_CYCLE)
    sizes = _running_means(amps, step)
    rises = sizes[:, step:] - sizes[:, :-step]
    collapses = -rises > _COLLAPSE * rises.max(axis=1, keepdims=True)
    first, last = collapses.argmax(axis=1), rises.shape[1] - collapses[:, ::-1].argmax(axis=1)
    repeats = collapses.any(axis=1) & (last - first > cycle / 3)  # a fuse cuts off only once
    return tuple(sorted(np.array(window.layout.slots())[rows][is_heavy & repeats].tolist()))


def _running_means(rows: Floats, count: int) -> Floats:
    """Their sizes, whatever the sign."""
    sums = np.cumsum(np.nan_to_num(rows), axis=1)
    means: Floats = abs(sums[:, count:] - sums[:, :-count]) / count
    return means
