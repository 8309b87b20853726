"""What real sensors, real loads and real links do to a clean waveform."""

from dataclasses import replace

import numpy as np
from scipy import signal

from bench.feeders import log_uniform
from bench.frontend import EField, FrontEnd
from waveform.events import CYCLES_AFTER_ONSET, EventWindow
from waveform.signals import Record
from waveform.timebase import to_ns, to_seconds

_HIGHEST_CUTOFF_HARMONIC = 90.0  # the training sets are simulated at 256 steps a cycle


def random_samples_per_cycle(rng: np.random.Generator) -> float:
    if rng.random() < 0.5:
        return float(rng.choice([16, 24, 32, 32, 64, 80, 81.92, 128, 128, 256, 256]))
    return log_uniform(rng, 12, 512) if rng.random() < 0.4 else rng.uniform(40, 200)


def random_front_end(rng: np.random.Generator) -> FrontEnd:
    """One in four is a clip-on line sensor, with no calibration and with crosstalk."""
    samples_per_cycle = random_samples_per_cycle(rng)
    clip_on = rng.random() < 0.25
    gains = rng.lognormal(0, 0.04 if clip_on else rng.choice([0.0, 0.01]), 6)
    gains[3:] *= -1 if rng.random() < (0.3 if clip_on else 0.02) else 1
    ratios = rng.lognormal(-4.5, 0.3, 3)
    # Some front ends filter too little for their rate, and so fold ringing down.
    cutoff = (
        samples_per_cycle * rng.uniform(0.15, 0.48) if rng.random() < 0.7 else rng.uniform(30, 80)
    )
    return FrontEnd(
        samples_per_cycle=samples_per_cycle,
        filter_order=int(rng.choice([1, 2, 4, 6, 8])),
        cutoff_harmonic=float(np.clip(np.rint(cutoff), 5, _HIGHEST_CUTOFF_HARMONIC)),
        snr_db=rng.uniform(36, 60) if rng.random() < 0.55 else rng.uniform(60, 90),
        gains=tuple(gains),
        efield=EField(tuple(ratios), rng.uniform(0, 0.2)) if clip_on else None,
    )


def in_the_field(record: Record, rng: np.random.Generator) -> Record:
    """Now and then: a wandering load, probes that block DC, and a current that clips."""
    samples, cycle = record.samples.copy(), record.layout.samples_per_cycle
    currents = record.layout.rows("current")
    cycles = np.arange(samples.shape[1]) / cycle
    if rng.random() < 0.3:
        swings = np.sin(np.outer(rng.uniform(0.02, 0.8, 3), cycles) + rng.uniform(0, 7, (3, 1)))
        samples[currents] *= 1 + log_uniform(rng, 3e-4, 6e-3) * swings.sum(axis=0)
    if rng.random() < 0.25:
        # The filter settles on a copy of the first cycles, so that its start is no event.
        lead = np.arange(-round(8 * cycle), 0) % cycle
        before = [np.interp(lead, np.arange(len(row)), row) for row in samples]
        keep = np.exp(-2 * np.pi * log_uniform(rng, 0.01, 0.15) / cycle)
        blocked = signal.lfilter([1, -1], [1, -keep], np.hstack([before, samples]))
        samples = blocked[:, len(lead) :]
    if currents and rng.random() < 0.1:
        limit = abs(samples[currents, : round(cycle)]).max() * log_uniform(rng, 2, 15)
        limit = max(limit, abs(samples[currents]).max() * log_uniform(rng, 0.1, 0.8))
        samples[currents] = samples[currents].clip(-limit, limit)
    return replace(record, samples=samples)


def cut_short(window: EventWindow, rng: np.random.Generator) -> EventWindow:
    cycles = 0.7 + (CYCLES_AFTER_ONSET - 0.7) * rng.random() ** 1.5
    end = window.onset_index + round(cycles * window.samples_per_cycle)
    return replace(window, measured=window.measured[:, :end], steady=window.steady[:, :end])


def with_missing_samples(
    window: EventWindow, share: float, rng: np.random.Generator
) -> EventWindow:
    """Lose one run of samples, this share of a cycle long, in every cycle from the onset."""
    measured, cycle = window.measured.copy(), window.samples_per_cycle
    for start in np.arange(window.onset_index, measured.shape[1], cycle):
        first = round(start + rng.uniform(0, 1 - share) * cycle)
        measured[:, first : first + round(share * cycle)] = np.nan
    return replace(window, measured=measured)


def with_slots(window: EventWindow, slots: list[int]) -> EventWindow:
    """The window of a sensor that has only these of VA to IC."""
    rows = [row for row, slot in enumerate(window.layout.slots()) if slot in slots]
    return replace(
        window,
        layout=replace(window.layout, channels=tuple(window.layout.channels[row] for row in rows)),
        measured=window.measured[rows],
        steady=window.steady[rows],
        steady_phasors=window.steady_phasors[rows],
        noise_rms=window.noise_rms[rows],
    )


def line_to_line(window: EventWindow) -> EventWindow:
    """The window with phase voltages that were derived from those between phases."""
    rows = window.layout.rows("voltage")
    mixing = np.eye(len(window.measured))
    mixing[np.ix_(rows, rows)] -= 1 / 3
    return replace(
        window,
        measured=mixing @ window.measured,
        steady=mixing @ window.steady,
        steady_phasors=mixing @ window.steady_phasors,
    )


def with_short_lead(record: Record, onset_ns: int, rng: np.random.Generator) -> Record:
    """The record of a device that keeps little more than a cycle from before its trigger."""
    lead_s = rng.uniform(1.3, 3) / record.layout.nominal_hz
    first = max(0, round((to_seconds(onset_ns - record.start_ns) - lead_s) * record.layout.rate_hz))
    start_ns = record.start_ns + to_ns(first / record.layout.rate_hz)
    return replace(record, start_ns=start_ns, samples=record.samples[:, first:])
