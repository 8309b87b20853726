"""When a fault began. A faint start may come cycles before it, and a record may begin amid it."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from waveform.arrays import Booleans, Complexes, Floats
from waveform.events import EventWindow
from waveform.signals import Record

FORWARD = np.exp(-2j * np.pi / 3 * np.arange(3))  # a balanced set in the order a, b, c
_MAIN_STAGE = 0.2  # of the largest change; a reclose seldom draws five times the first fault
_FAINT = 0.05  # likewise
_LEAST_DELAY_CYCLES = 0.5  # sooner, and it is one stage that took its time to rise
_DIP = 0.25  # of the crest: a fifth of so deep a dip is still clear of the noise
_UNEQUAL_VOLTS, _UNEQUAL_AMPS = 0.96, 2.0  # healthy phases differ by less than this
_STANDING = 4.0  # the heaviest phase over the lightest; hardly any load is so unequal
_ALL_LOW = 0.85  # of the nominal crest; a network runs within a tenth of it
_REACTIVE = 0.8  # the sine of a short circuit's angle is above this, and a load's below
_LEAST_FAULT_A = 100.0  # peak; a dead line may carry less, by induction
_HEAVY_A = 500.0  # over twice the load: no faint start, even if far more flows later
_LEAST_SPELL = 3  # windows, half a cycle apart: fewer may be one transient, seen twice


def inception_s(window: EventWindow) -> float:
    """From the onset to the main stage; 0 where that is how the event began."""
    after, cycle = slice(window.onset_index, None), window.samples_per_cycle
    added, measured = abs(window.superimposed[:, after]), abs(window.measured[:, after])
    voltages, currents = window.layout.rows("voltage"), window.layout.rows("current")
    # The load that a breaker takes away is no stage of the fault.
    flowing = added[currents] * (measured[currents] > _MAIN_STAGE * added[currents])
    load_a = abs(window.steady[currents]).max(initial=0)
    heavy_a = _UNEQUAL_AMPS * load_a + _HEAVY_A
    stages = [_main_stage(flowing.max(axis=0), cycle, heavy_a)] if currents else []
    # At the weak end of a line, only the voltage may show it.
    crest_v = abs(window.steady[voltages]).max(initial=0)
    is_weak = flowing.max(initial=0) < load_a + _LEAST_FAULT_A
    if voltages and (not currents or (is_weak and added[voltages].max() > _DIP * crest_v)):
        stages.append(_main_stage(added[voltages].max(axis=0), cycle))
    return min(stages, default=0) / window.layout.rate_hz


def _main_stage(added: Floats, cycle: float, enough: float = math.inf) -> int:
    main = int(np.argmax(added >= min(_MAIN_STAGE * added.max(), enough)))
    if main < _LEAST_DELAY_CYCLES * cycle:
        return 0
    # Back down the rising edge, which takes at most a quarter of a cycle.
    edge = max(0, main - round(cycle / 4))
    faint = max(_FAINT * added.max(), added[:edge].max(initial=0))
    return edge + int(np.flatnonzero(added[edge:main] <= faint).max(initial=0))


def phase_crest_v(line_to_line_kv: float) -> float:
    return line_to_line_kv * 1e3 * math.sqrt(2 / 3)


def is_faulted(phasors: Complexes, crest_v: float) -> Booleans:
    """Whether these phasors alone show a short circuit's current. The last axis is VA to IC.

    The phases with the heavy current have a low voltage. An open pole has no current.
    """
    volts, amps = abs(phasors[..., :3]), abs(phasors[..., 3:])
    least_a = np.maximum(_UNEQUAL_AMPS * amps.min(axis=-1), amps.max(axis=-1) / _UNEQUAL_AMPS)
    heavy = amps > np.maximum(least_a, _LEAST_FAULT_A)[..., None]
    # Against the lightest phase, as two phases that carry their load are not thereby low.
    healthy_v = np.take_along_axis(volts, amps.argmin(axis=-1)[..., None], axis=-1)
    unbalanced = (heavy & (volts < _UNEQUAL_VOLTS * healthy_v)).any(axis=-1)
    power = (phasors[..., :3] * phasors[..., 3:].conj()).sum(axis=-1)
    balanced = (volts.max(axis=-1) < _ALL_LOW * crest_v) & (amps.min(axis=-1) > _LEAST_FAULT_A)
    return np.asarray(unbalanced | balanced & (abs(power.imag) > _REACTIVE * abs(power)))


def faulted_spells(record: Record, crest_v: float) -> list[tuple[int, int]]:
    """The first and last sample of each short circuit that lasts. It needs no wave before it."""
    layout, cycle = record.layout, round(record.layout.samples_per_cycle)
    # The raw sizes of e-field channels say nothing of which phase is low.
    if len(layout.slots()) < 6 or layout.rows("efield") or record.samples.shape[1] < cycle:
        return []
    windows = sliding_window_view(record.samples, cycle, axis=1)[:, :: cycle // 2]
    turns = 2 * np.pi * np.arange(cycle) / cycle
    phasors = np.zeros((windows.shape[1], 6), complex)
    phasors[:, layout.slots()] = (windows @ np.cos(turns) - 1j * (windows @ np.sin(turns))).T
    faulted = is_faulted(np.nan_to_num(phasors) * 2 / cycle, crest_v)
    # With no healthy wave before it, an unequal load and unequal VTs could pass for a fault.
    volts, amps = abs(phasors[0]).reshape(2, 3) * 2 / cycle
    if volts.min() > _ALL_LOW * max(volts.max(), crest_v) and amps.max() < _STANDING * amps.min():
        faulted &= ~np.logical_and.accumulate(faulted)
    edges = np.flatnonzero(np.diff(faulted, prepend=False, append=False)).reshape(-1, 2)
    lasting = edges[np.diff(edges)[:, 0] >= _LEAST_SPELL] * (cycle // 2)
    return [(first, last) for first, last in lasting.tolist()]
