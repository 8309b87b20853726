"""An event's window cycle by cycle and in per unit, as the network and the veto both read it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.features import POINTS, SEQUENCES, TINY, fundamental, phase_order, rms
from waveform.arrays import Booleans, Complexes, Floats
from waveform.events import CYCLES_AFTER_ONSET, EventWindow
from waveform.transients.coarse_cycles import cycles_after_onset, on_cycle_grid

_DEAD = 0.3  # of the level that follows; an open line picks up less than this from its neighbours
_LEAST_VOLTAGE = 0.5  # of the highest phase; probes differ by less, so a lower one is a fault
_MOST_CURRENT = 100.0  # per unit: with no load before the event, the event itself sets the scale


@dataclass(frozen=True)
class EventCycles:
    """Rows are VA to IC, turned so that the event's phase is first and begins in a positive
    half-wave. Cycle 0 is the one before the onset, and a short window's last cycle is repeated."""

    added: Floats  # by row, cycle and point
    steady: Floats
    before: Complexes  # the steady fundamentals
    reference: complex  # the direction of the first phase's voltage, were the supply sound
    noise: Floats
    present: Booleans
    voltage_scales: Floats  # each phase's 1 pu, over the largest
    coverage: Floats  # the share of each cycle that the window holds

    @classmethod
    def of(cls, window: EventWindow) -> "EventCycles":
        present = window.in_six_slots(np.ones(len(window.measured), bool))
        wiring = _with_third_current(present)
        added, steady = (
            np.tensordot(wiring, window.in_six_slots(on_cycle_grid(window, rows, POINTS, -1)), 1)
            for rows in (window.superimposed, window.steady)
        )
        before = wiring @ window.in_six_slots(window.steady_phasors)
        noise = np.sqrt(wiring**2 @ window.in_six_slots(window.noise_rms) ** 2)
        live, scales = _live_phasors_and_scales(before, steady + added, noise)
        added, steady = added / scales[:, None, None], steady / scales[:, None, None]

        whole = min(added.shape[1], 1 + CYCLES_AFTER_ONSET)
        held = np.minimum(np.arange(1 + CYCLES_AFTER_ONSET), whole - 1)
        order = phase_order(added[:, 1:whole], live / scales)
        positive = (live / scales)[order].reshape(2, 3) @ SEQUENCES[1]
        reference = np.exp(1j * np.angle(positive[0] or positive[1]))
        sign = -1.0 if reference.real < 0 else 1.0
        return cls(
            added=sign * added[order][:, held],
            steady=sign * steady[order][:, held],
            before=sign * (before / scales)[order],
            reference=complex(sign * reference),
            noise=(noise / scales)[order],
            present=present[order],
            voltage_scales=scales[order[:3]] / scales[:3].max(),
            coverage=(cycles_after_onset(window) + 1 - np.arange(len(held))).clip(0, 1),
        )

    @cached_property
    def measured(self) -> Floats:
        return self.steady + self.added

    @cached_property
    def phasors(self) -> Complexes:
        """The measured fundamental, by row and cycle."""
        return fundamental(self.measured)

    @cached_property
    def changes(self) -> Complexes:
        """The added fundamental, by row and cycle."""
        return fundamental(self.added)

    @cached_property
    def added_crests(self) -> Floats:
        """The crest of a sine with the added wave's RMS, by row and cycle."""
        crests: Floats = np.sqrt(2) * rms(self.added)
        return crests

    @cached_property
    def even_harmonics(self) -> Floats:
        """The added currents' second and fourth harmonics over their crest, by cycle."""
        even = abs(np.fft.rfft(self.added[3:])[..., [2, 4]]).sum(axis=-1) * 2 / POINTS
        shares: Floats = even.max(axis=0) / (self.added_crests[3:].max(axis=0) + TINY)
        return shares


def _with_third_current(present: Booleans) -> Floats:
    """Two CTs are fitted where there is no neutral, so that the three currents add up to zero."""
    wiring = np.eye(6)
    if present[3:].sum() == 2:
        wiring[3 + present[3:].argmin(), 3:] = -1.0 * present[3:]
    return wiring


def _live_phasors_and_scales(
    before: Complexes, measured: Floats, noise: Floats
) -> tuple[Complexes, Floats]:
    """The fundamentals from before the event or, on a line that was dead, from after it; and the
    size of 1 pu on each row."""
    phasors, live = fundamental(measured), before.copy()
    for rows in slice(3), slice(3, 6):
        strongest = phasors[rows, abs(phasors[rows]).sum(axis=0).argmax()]
        if abs(before[rows]).max() < (_DEAD if rows.stop == 3 else 0.02) * abs(strongest).max():
            live[rows] = strongest
    volts = np.maximum(abs(live[:3]), 3 * noise[:3]) + TINY
    amps = max(abs(before[3:]).max(), 3 * noise[3:].max(), abs(measured[3:]).max() / _MOST_CURRENT)
    return live, np.concatenate(
        [np.maximum(volts, _LEAST_VOLTAGE * volts.max()), [amps + TINY] * 3]
    )
