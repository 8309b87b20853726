"""Tells a small switching event from a fluctuating load, such as a wind farm or a mill."""

import numpy as np

from waveform.events import EventWindow

# Per cycle, as a share of the peak; a larger change is always an event. Higher limits suppress more
# load noise, and more small events with it.
_MAX_CURRENT_CHANGE = 0.1
_MAX_VOLTAGE_CHANGE = 0.02  # likewise; it equals the trigger's default floor
_BALANCED = 0.4  # least over most changed phase: a three-phase load moves all of them
_SWITCHING_RATIO = 3.0  # a switching is this many times any change that follows it
_SWITCHING_CYCLES = 2  # a switching step can straddle two cycles


def is_fluctuating_load(window: EventWindow) -> bool:
    """Whether the change is small, on all three currents, and no larger than those that follow.

    An erratic change on one phase is kept, as that is how a high-impedance fault looks.
    """
    currents, voltages = window.layout.rows("current"), window.layout.rows("voltage")
    cycle = round(window.samples_per_cycle)
    added = window.superimposed[:, window.onset_index :]
    cycles = added.shape[1] // cycle
    if len(currents) < 3 or cycles <= _SWITCHING_CYCLES:
        return False

    peaks = np.abs(window.steady_phasors)
    change = np.hstack([added[:, :cycle], added[:, cycle:] - added[:, :-cycle]])
    beyond_noise = np.abs(change).max(axis=1) - 6 * window.noise_rms
    for rows, most in (currents, _MAX_CURRENT_CHANGE), (voltages, _MAX_VOLTAGE_CHANGE):
        if beyond_noise[rows].max(initial=0) > most * peaks[rows].max(initial=0):
            return False

    by_cycle = added[currents, : cycles * cycle].reshape(3, cycles, cycle)
    phasors = 2 * np.fft.rfft(by_cycle)[:, :, 1] / cycle
    steps = np.abs(np.diff(phasors, prepend=0))
    by_phase = steps.max(axis=1)
    return bool(
        by_phase.max() < _MAX_CURRENT_CHANGE * peaks[currents].max()
        and by_phase.min() > _BALANCED * by_phase.max()
        and steps[:, :_SWITCHING_CYCLES].max()
        < _SWITCHING_RATIO * steps[:, _SWITCHING_CYCLES:].max()
    )
