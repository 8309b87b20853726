"""Superimposed signals: what is left when the wave from before an event is taken away."""

from dataclasses import replace

import numpy as np

from waveform.arrays import Complexes, Floats
from waveform.events import CYCLES_AFTER_ONSET, EventWindow
from waveform.signals import Block, Layout
from waveform.transients.period import fit_period

CYCLES_BEFORE_ONSET = 4  # more average out noise, but follow a changing load less well
MIN_CYCLES_BEFORE_ONSET = 1.05  # measuring the period takes a little over one cycle
_GUARD_CYCLES = 0.125  # kept out of the fit, in case the onset was seen late
_MAX_HARMONIC = 25  # higher ones are small on a feeder, and each adds two unknowns to the fit


def cut_window(block: Block, layout: Layout, onset_index: int) -> EventWindow | None:
    """The window round an absolute sample index; None if the block has no cycle before it."""
    layout = replace(layout, rate_hz=block.rate_hz)
    cycle = layout.samples_per_cycle
    first = max(block.first_index, onset_index - round(CYCLES_BEFORE_ONSET * cycle))
    end = min(block.end_index, onset_index + round(CYCLES_AFTER_ONSET * cycle))
    before, least = onset_index - first, int(np.ceil(MIN_CYCLES_BEFORE_ONSET * cycle))
    if before < least or end <= onset_index:
        return None

    measured = block.between(first, end).samples.astype(np.float64)
    quiet = max(least, before - round(_GUARD_CYCLES * cycle))
    period = fit_period(measured[:, :quiet], layout)
    steady, phasors, noise_rms = _continue_wave(measured, quiet, period, before)
    return EventWindow(
        layout=layout,
        start_ns=block.time_ns(first),
        onset_index=before,
        frequency_hz=layout.rate_hz / period,
        measured=measured,
        steady=steady,
        steady_phasors=phasors,
        noise_rms=noise_rms,
        clock=block.clock,
    )


def _continue_wave(
    measured: Floats, quiet: int, period: float, origin: int
) -> tuple[Floats, Complexes, Floats]:
    """Fit an offset and harmonics to the first `quiet` samples, and evaluate them on all."""
    orders = min(_MAX_HARMONIC, int(0.45 * period), (quiet - 3) // 2)
    turn = np.exp(2j * np.pi / period * (np.arange(measured.shape[1]) - origin))
    basis = np.ones((2 * orders + 1, turn.size))
    harmonic = turn
    for order in range(1, orders + 1):
        basis[order], basis[orders + order] = harmonic.real, harmonic.imag
        harmonic = harmonic * turn

    known = basis[:, :quiet]
    weights = np.linalg.solve(known @ known.T, known @ measured[:, :quiet].T).T
    steady = weights @ basis
    squares = ((measured - steady)[:, :quiet] ** 2).sum(axis=1)
    phasors = weights[:, 1] - 1j * weights[:, orders + 1]
    return steady, phasors, np.sqrt(squares / (quiet - len(basis)))
