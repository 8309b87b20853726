"""Tells a broken conductor from an event's window, on either side of the break.

Before the break, one phase loses its load, and the voltages stay. Beyond it, that phase is dead or
is fed back from the other two through the loads, and carries no power onward. Contact with the
ground changes neither. What looks alike is ruled out in turn:

    a blown fuse, an open pole   fault current came first, or the line was not healthy before
    a sag from upstream          the voltage keeps its direction, and the load follows it
    an earth fault               the other two voltages move
    a blown VT fuse              the current flows on
"""

from typing import NamedTuple

import numpy as np

from waveform.arrays import Complexes
from waveform.events import EventWindow
from waveform.phasors.components import unbalance
from waveform.phasors.cycles import cycle_phasors
from waveform.signals import PHASES, Phase, Quantity

_FEWEST_CYCLES = 6  # after the onset: a shorter window cannot show that the state lasts
_LAST_CYCLES = 3  # each of these must show it
_CLEAR_OF_NOISE = 10.0  # a smaller steady peak, over the noise, has no ratio to speak of

_HEALTHY_VOLTAGES = 0.6  # lowest phase over highest before the event; sensors' ratios differ
_LOW_PU = 0.6  # delta windings feed back half the voltage
_DEAD_PU = 0.1  # in its old direction; an upstream fault that lasts leaves more
# The most that the other two voltages change. Beside a dead phase it is the only sign of an earth
# fault upstream, so it is tight; it still allows for the coupling of a loaded line.
_UNMOVED_BESIDE_DEAD_PU = 0.08
_UNMOVED_PU = 0.2

_FAULT_CURRENT = 2.0  # times the load; motors that run on two phases draw up to 1.73 times
_FAULT_CURRENT_ON_PHASE = 1.3  # the phase that opens has no cause to carry more first
_LOST = 0.5  # of the current, or of what the voltage that is left would drive
_ONE_PHASE = 0.7  # the others' change over its own: a half on three wires, none on four
_UNBALANCE = 0.2  # negative over positive sequence: the usual setting of a relay's 46BC element
_UNBALANCE_RISE = 0.15  # so that a load which was nearly so unequal does not count
_ALL_LOST = 0.2  # what is left is charging current, or the load before the break

# Not calibrated. A sensor is unsure if a single-phase load or a VT's fuse could have done the same.
_SURE, _UNSURE = 0.9, 0.6


class OpenConductor(NamedTuple):
    phase: Phase
    confidence: float


class _Change(NamedTuple):
    """Three RMS phasors before the onset, and by phase and cycle after it."""

    before: Complexes
    after: Complexes

    @property
    def ratios(self) -> Complexes:
        return self.after / self.before[:, None]


def find_open_conductor(window: EventWindow) -> OpenConductor | None:
    """It takes three voltages, or two or three currents."""
    added = window.measured[:, window.onset_index :]
    if added.shape[1] < _FEWEST_CYCLES * window.samples_per_cycle:
        return None
    phasors = cycle_phasors(added, window.samples_per_cycle)
    volts, amps = _change(window, phasors, "voltage"), _change(window, phasors, "current")
    if volts and abs(volts.before).min() < _HEALTHY_VOLTAGES * abs(volts.before).max():
        return None
    if amps and abs(amps.after).max() > _FAULT_CURRENT * abs(amps.before).max():
        return None
    if volts and abs(volts.ratios[:, -1]).min() < _LOW_PU:
        return _beyond_the_break(volts, amps)
    return _by_lost_load(volts, amps) if amps else None


def _change(window: EventWindow, phasors: Complexes, quantity: Quantity) -> _Change | None:
    """None if the quantity is not measured, or was not live."""
    rows = window.layout.rows(quantity)
    peaks = window.steady_phasors[rows]
    fewest = 3 if quantity == "voltage" else 2
    if len(rows) < fewest or (abs(peaks) <= _CLEAR_OF_NOISE * window.noise_rms[rows]).any():
        return None
    measured = np.column_stack([peaks / np.sqrt(2), phasors[rows]])
    # Two CTs are fitted where the three currents sum to nothing.
    three = np.tile(-measured.sum(axis=0), (3, 1))
    three[[PHASES.index(window.layout.channels[row].phase) for row in rows]] = measured
    return _Change(three[:, 0], three[:, 1:]) if three[:, 0].all() else None


def _beyond_the_break(volts: _Change, amps: _Change | None) -> OpenConductor | None:
    phase = int(abs(volts.ratios[:, -1]).argmin())
    left = volts.ratios[phase, -_LAST_CYCLES:]
    others_moved = abs(np.delete(volts.ratios, phase, axis=0) - 1).max()
    dead = abs(left).max() < _DEAD_PU
    if abs(left).max() > _LOW_PU or others_moved > (
        _UNMOVED_BESIDE_DEAD_PU if dead else _UNMOVED_PU
    ):
        return None
    fed_back = not dead and left.real.max() < 0
    if amps is None:
        return OpenConductor(PHASES[phase], _UNSURE) if dead or fed_back else None

    if abs(amps.ratios[phase]).max() > _FAULT_CURRENT_ON_PHASE:
        return None
    current = amps.ratios[phase, -_LAST_CYCLES:]
    if dead or fed_back:
        unloaded = current.real.max() < _LOST  # a loose end on the ground passes up to a third
    else:
        flows_back = (current / left).real.max() < 0
        unloaded = flows_back or abs(current / left).max() < _LOST
    return OpenConductor(PHASES[phase], _SURE) if unloaded else None


def _by_lost_load(volts: _Change | None, amps: _Change) -> OpenConductor | None:
    """Before the break, or beyond it where motors or an earthed winding hold the voltage up."""
    last = amps.after[:, -_LAST_CYCLES:]
    changes = abs(last - amps.before[:, None]).mean(axis=1)
    phase = int(changes.argmax())
    left = abs(amps.ratios[phase, -_LAST_CYCLES:]).max()
    if np.delete(changes, phase).max() > _ONE_PHASE * changes[phase] or left >= 1:
        return None
    if abs(amps.ratios[phase]).max() > _FAULT_CURRENT_ON_PHASE:
        return None
    if unbalance(last).min() < max(_UNBALANCE, unbalance(amps.before) + _UNBALANCE_RISE):
        return None
    if volts:
        moved = abs(volts.ratios - 1).max(axis=1)
        if np.delete(moved, phase).max() > _UNMOVED_PU:
            return None
        if moved[phase] > _DEAD_PU and left > _LOST * abs(volts.ratios[phase, -1]):
            return None
    # Without voltages, a deep sag on one phase looks the same.
    return OpenConductor(PHASES[phase], _SURE if volts and left < _ALL_LOST else _UNSURE)
