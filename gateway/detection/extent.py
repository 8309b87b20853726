"""How long an event lasted and which phases it involved, from its window."""

import numpy as np

from waveform.arrays import Floats
from waveform.events import EventWindow

_LASTING_SHARE_OF_PEAK = 0.04  # a capacitor's steady current is above this share of its inrush
_LASTING_SHARE_OF_STEADY = 0.02  # wander alone can do this much within a window
_ACTIVE_SHARE_OF_PEAK = 0.1  # lower counts the ringing tail as event; higher cuts the event short
_NOISE_SIGMAS = 4.0  # Gaussian noise passes this in fewer than 1 in 10,000 samples
OVERCURRENT = 1.5  # times the current before the event: lower would take load steps for faults
INTERRUPTED = 0.2  # share of the current that is left once a breaker opens, allowing for noise


def duration_s(window: EventWindow) -> float | None:
    """The time until the wave is back or a breaker has cut the fault; None if the change lasts."""
    cycle, onset = round(window.samples_per_cycle), window.onset_index
    row = int(_relative_peaks(window).argmax())
    added = window.superimposed[row, onset:]
    if added.size < cycle:
        return None

    peak, steady = np.abs(added).max(), _steady_peaks(window)[row]
    noise = _NOISE_SIGMAS * window.noise_rms[row]
    left = _fundamental_peak(added[-cycle:])
    # An offset that is still dying away in some inductance is not the event going on.
    threshold = max(_ACTIVE_SHARE_OF_PEAK * peak, noise, 2 * (left + abs(added[-cycle:].mean())))
    if left > max(_LASTING_SHARE_OF_PEAK * peak, _LASTING_SHARE_OF_STEADY * steady):
        added = window.measured[row, onset:]
        is_current = window.layout.channels[row].quantity == "current"
        was_fault = is_current and np.abs(added).max() > OVERCURRENT * steady
        if not (was_fault and _fundamental_peak(added[-cycle:]) < INTERRUPTED * steady):
            return None
        threshold = max(_ACTIVE_SHARE_OF_PEAK * peak, noise)

    last = np.flatnonzero(np.abs(added) >= min(threshold, np.abs(added).max()))[-1]
    return float(last + 1) / window.layout.rate_hz if last < added.size - cycle // 2 else None


def phases(window: EventWindow, lasted_s: float | None) -> str:
    """The phases that carry the event's current or, off its path, whose voltage it changes."""
    cycle, onset = round(window.samples_per_cycle), window.onset_index
    if lasted_s is not None:
        span = slice(onset, onset + max(cycle // 4, round(lasted_s * window.layout.rate_hz)))
    elif window.measured.shape[1] >= onset + 3 * cycle:
        # The first cycle's transient depends on where each phase's wave stood.
        span = slice(onset + cycle, onset + 5 * cycle)
    else:
        span = slice(onset, None)

    added = np.sqrt(np.maximum(_rms(window.superimposed[:, span]) ** 2 - window.noise_rms**2, 0))
    relative = added / _steady_peaks(window)
    voltages, currents = window.layout.rows("voltage"), window.layout.rows("current")
    if currents and relative[currents].max() >= 1.5 * relative[voltages].max(initial=0):
        rows, involvement, share = currents, added[currents], 0.4
    else:
        rows, involvement, share = voltages, relative[voltages], 0.6
        # An earth fault on an unearthed network moves all three voltages, but lowers only its own.
        before = _rms(window.steady[voltages, span])
        drop = 1 - _rms(window.measured[voltages, span]) / np.where(before > 0, before, np.inf)
        drop[before < 0.2 * before.max()] = 0
        if drop.max() > 0.05:
            involvement, share = drop, 0.4
    involved = involvement >= share * involvement.max()
    return "".join(window.layout.channels[row].phase for row in np.array(rows)[involved])


def _steady_peaks(window: EventWindow) -> Floats:
    """Each row's scale: the largest steady peak of its quantity, or the noise on a dead line."""
    peaks: Floats = np.maximum(np.abs(window.steady_phasors), 50 * window.noise_rms)
    for quantity in ("voltage", "current"):
        rows = window.layout.rows(quantity)
        peaks[rows] = peaks[rows].max(initial=1e-12)
    return peaks


def _relative_peaks(window: EventWindow) -> Floats:
    peaks: Floats = np.abs(window.superimposed[:, window.onset_index :]).max(axis=1)
    return peaks / _steady_peaks(window)


def _fundamental_peak(cycle: Floats) -> float:
    return float(2 * np.abs(np.fft.rfft(cycle)[1]) / cycle.size)


def _rms(rows: Floats) -> Floats:
    rms: Floats = np.sqrt(np.mean(np.square(rows), axis=1))
    return rms
