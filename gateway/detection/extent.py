"""How long an event lasted, which phases it involved and what load it cost, from its window."""

import numpy as np

from gateway.detection.readings import OVERCURRENT, Baseline, Condition, phase_names
from waveform.arrays import Floats
from waveform.events import EventWindow
from waveform.phasors.cycles import cycle_phasors
from waveform.signals import PHASES

_LASTING_SHARE_OF_PEAK = 0.04  # a capacitor's steady current is above this share of its inrush
_LASTING_SHARE_OF_STEADY = 0.02  # wander alone can do this much within a window
_ACTIVE_SHARE_OF_PEAK = 0.1  # lower counts the ringing tail as event; higher cuts the event short
_NOISE_SIGMAS = 4.0  # Gaussian noise passes this in fewer than 1 in 10,000 samples
_INTERRUPTED = 0.2  # share of the current that is left once a breaker opens, allowing for noise
_LAST_CYCLES = 4  # each of these must show that load is lost
_LOST_ON_ONE = 0.01  # of the phase's load, beyond what the others lost: a small lateral's share
_LOST_ON_ALL = 0.2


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
        if not (was_fault and _fundamental_peak(added[-cycle:]) < _INTERRUPTED * steady):
            return None
        threshold = max(_ACTIVE_SHARE_OF_PEAK * peak, noise)

    last = np.flatnonzero(np.abs(added) >= min(threshold, np.abs(added).max()))[-1]
    return float(last + 1) / window.layout.rate_hz if last < added.size - cycle // 2 else None


def phases(window: EventWindow, lasted_s: float | None, from_s: float = 0.0) -> str:
    """The phases that carry the event's current or, off its path, whose voltage it changes."""
    cycle, onset = round(window.samples_per_cycle), window.onset_index
    first = min(onset + round(from_s * window.layout.rate_hz), window.measured.shape[1] - 1)
    if lasted_s is not None:
        span = slice(
            first, max(first + cycle // 4, onset + round(lasted_s * window.layout.rate_hz))
        )
    elif window.measured.shape[1] >= first + 3 * cycle:
        # The first cycle's transient depends on where each phase's wave stood.
        span = slice(first + cycle, first + 5 * cycle)
    else:
        span = slice(first, None)

    added = np.sqrt(np.maximum(_rms(window.superimposed[:, span]) ** 2 - window.noise_rms**2, 0))
    relative = added / _steady_peaks(window)
    voltages, currents = window.layout.rows("voltage"), window.layout.rows("current")
    drop = _voltage_drops(window, span)
    by_current = bool(currents) and relative[currents].max() >= 1.5 * relative[voltages].max(
        initial=0
    )
    if by_current and len(currents) == 2:
        return _phases_of_two_currents(window, span)
    # An earthed winding behind the sensor feeds an earth fault equally through all three phases.
    if by_current and not (drop.max(initial=0) > 0.2 and _is_zero_sequence(window, span)):
        rows, involvement, share = currents, added[currents], 0.4
    elif drop.max() > 0.05:
        # An earth fault on an unearthed network moves all three voltages, but lowers only its own.
        rows, involvement, share = voltages, drop, 0.4
    else:
        rows, involvement, share = voltages, relative[voltages], 0.6
    involved = involvement >= share * involvement.max()
    return "".join(window.layout.channels[row].phase for row in np.array(rows)[involved])


def earthed_phase(window: EventWindow, baseline: Baseline) -> str:
    """The phase whose healthy voltage the neutral opposes as the fault begins.

    Later the neutral may keep its charge or ring at its own frequency, and lower any phase.
    """
    onset, cycle = window.onset_index, baseline.cycle
    rows, peaks = window.layout.rows("voltage"), abs(baseline.voltages)[:, None]
    stood = baseline.condition is Condition.DISPLACED
    voltages = window.measured if stood else window.superimposed
    neutral = (voltages[rows, onset : onset + 2 * cycle] / peaks).mean(axis=0)
    first = 0 if stood else int(np.argmax(abs(neutral) >= abs(neutral).max() / 4))
    seen = np.arange(first, min(neutral.size, first + (cycle if stood else cycle // 4)))
    waves = np.cos(np.angle(baseline.voltages)[:, None] + 2 * np.pi / baseline.period * seen)
    return PHASES[int((waves @ neutral[seen]).argmin())]


def lost_load(window: EventWindow, faulted: str) -> bool:
    """Whether the window ends with less load than it began with, as when a fuse has blown.

    Load wanders on all phases alike, and a dip sheds some of it, so a like loss must be large.
    """
    rows, period = window.layout.rows("current"), window.samples_per_cycle
    before = window.steady_phasors[rows]
    if not rows or (abs(before) <= _NOISE_SIGMAS * window.noise_rms[rows]).any():
        return False
    after = cycle_phasors(window.measured[rows, window.onset_index :], period)[:, -_LAST_CYCLES:]
    if after.shape[1] < _LAST_CYCLES:
        return False
    change = np.sqrt(2) * abs(after) / abs(before)[:, None] - 1
    is_faulted = np.array([window.layout.channels[row].phase in faulted for row in rows])
    if change.max() < -_LOST_ON_ALL:
        return True
    if is_faulted.all() or not is_faulted.any():
        return False
    noise = _NOISE_SIGMAS * (window.noise_rms[rows] / abs(before)).max() * 2 / np.sqrt(period)
    beside_others = change[is_faulted].min(axis=0) - change[~is_faulted].mean(axis=0)
    # A fuse leaves a step. A CT that is recovering from the fault leaves a slope.
    least = _LOST_ON_ONE + noise + 2 * np.ptp(beside_others)
    return bool(beside_others.max() < -least and change[is_faulted].min(axis=0).max() < 0)


def _voltage_drops(window: EventWindow, span: slice) -> Floats:
    rows = window.layout.rows("voltage")
    before = _rms(window.steady[rows, span])
    drop: Floats = 1 - _rms(window.measured[rows, span]) / np.where(before > 0, before, np.inf)
    drop[before < 0.2 * before.max(initial=0)] = 0
    return drop


def _is_zero_sequence(window: EventWindow, span: slice) -> bool:
    added = window.superimposed[window.layout.rows("current"), span]
    return len(added) == 3 and bool(added.mean(axis=0).std() > 0.7 * added.std(axis=1).max())


def _phases_of_two_currents(window: EventWindow, span: slice) -> str:
    """The third phase carries what the two do not return, unless its voltage shows nothing."""
    rows = window.layout.rows("current")
    measured = [PHASES.index(window.layout.channels[row].phase) for row in rows]
    added = window.in_six_slots(window.superimposed[:, span])
    third = 3 - sum(measured)
    added[3 + third] = -added[3:].sum(axis=0)
    currents, voltages = _rms(added[3:]), _rms(added[:3])
    involved = currents >= 0.4 * currents[measured].max()
    if involved[measured].sum() == 1 and voltages[third] <= voltages.max() / 2:
        involved[third] = False
    return phase_names(involved)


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
