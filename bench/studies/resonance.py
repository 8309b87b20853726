"""Zaman's resonances, the delay of the alarm, what must not raise it, and the DFT's drift."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple, get_args

import numpy as np

from bench.studies.table import StudyTable
from bench.studies.trials.formulas import Formula, bollen_phasors
from bench.studies.trials.quality import QualityTrial, monitor
from waveform.protocol.findings import ModeFinding, Oscillation, SagType
from waveform.signals import Record
from waveform.spectra.sliding_dft import SlidingDft

_IN_VOLTAGE = 0.15  # of a tone in the current


class _Case(NamedTuple):
    name: str
    tones: dict[float, float]  # amplitude by frequency
    published_percent: float | None
    window_ms: int
    after_fault: bool = False


_CASES = (
    _Case("equation 1", {15: 0.3}, None, 300),
    _Case("figure 6", {15: 0.3, 85: 0.03}, None, 300),
    _Case("figure 7", {10: 0.38, 90: 0.098}, None, 600),
    _Case("figure 8", {13: 0.53}, 98.4, 600),
    _Case("figure 9, after a fault", {13: 0.3}, 99.1, 300, after_fault=True),
)


def run(*, seed: int, quick: bool) -> list[StudyTable]:
    return [
        _published(seed, 1 if quick else 20),
        _delays(seed, 2 if quick else 50),
        _false_alarms(seed, 1 if quick else 20),
        _drift(seed, 0.01 if quick else 24),
    ]


def _resonating(formula: Formula, tones: dict[float, float], onset_s: float) -> Record:
    added = np.sum([formula.tone(hz, pu, onset_s) for hz, pu in tones.items()], axis=0)
    return formula.record(1 + _IN_VOLTAGE * added, 1 + added)


def _errors(trial: QualityTrial, tones: dict[float, float], onset_s: float) -> list[float]:
    """The worst error in Hz and in % of frequency and amplitude, and the delay in ms."""
    found = [o for o in trial.final(Oscillation) if o.quantity == "current"]
    sent_s = trial.first_sent_s(Oscillation)
    if sent_s is None or len(found) != len(tones) or len({o.time_ns for o in found}) != 1:
        return [np.nan] * 4
    ours = np.array(sorted((o.frequency_hz, o.amplitude_pu) for o in found))
    truth = np.array(sorted(tones.items()))
    percents = 100 * abs(ours / truth - 1).max(axis=0)
    return [abs(ours - truth)[:, 0].max(), *percents, 1e3 * (sent_s - onset_s)]


def _published(seed: int, trials: int) -> StudyTable:
    rng = np.random.default_rng(seed)
    rows: list[tuple[str | float | None, ...]] = []
    for case in _CASES:
        errors = []
        for k in range(trials):
            formula = Formula(seconds=4, samples_per_cycle=128, start_rad=k, seed=seed + k)
            onset_s = rng.uniform(1.8, 2.2)
            record = _resonating(formula, case.tones, onset_s)
            if case.after_fault:
                record.samples[:] += _fault(formula, "A", 0.3, onset_s - 0.1, onset_s).samples
                record.samples[:] -= formula.record().samples
            trial = monitor(record, blocks=record.blocks(0.01))
            errors.append(_errors(trial, case.tones, onset_s))
        _, frequency, amplitude, delay_ms = np.max(errors, axis=0).tolist()
        tones = ", ".join(f"{hz} Hz at {100 * pu:g} %" for hz, pu in case.tones.items())
        accuracy = f"{100 - max(frequency, amplitude):.2f}"
        rows.append((case.name, tones, case.published_percent, accuracy, case.window_ms, delay_ms))
    return StudyTable(
        "The resonances of Zaman et al.",
        (
            *("case", "tones", "published accuracy %", "ours, worst %"),
            *("published window ms", "our latest alarm ms"),
        ),
        rows,
        f"{trials} runs of each at 50 Hz and 128 samples a cycle, with harmonics and 60 dB. The "
        "paper's wind farm is replaced by formulas with the tones that it reports. It does not "
        "define accuracy; ours is 100 % less the larger error of frequency and amplitude. It gives "
        "no tone for figure 9, and only the ratio 10 to 1 for figure 6. Its window is the least "
        "delay it can have; our delay is from the onset to the alarm.",
    )


def _delays(seed: int, trials: int) -> StudyTable:
    rng = np.random.default_rng(seed)
    rows: list[tuple[str | float | None, ...]] = []
    for amplitude_pu, paired in product((0.01, 0.05, 0.4), (False, True)):
        errors = []
        for _ in range(trials):
            formula = _any_supply(rng)
            fundamental_hz = formula.nominal_hz + formula.offset_hz
            hz, onset_s = rng.uniform(5, fundamental_hz - 5.5), rng.uniform(0.5, 1.0)
            tones = {hz: amplitude_pu}
            tones |= {2 * fundamental_hz - hz: 0.6 * amplitude_pu} if paired else {}
            errors.append(_errors(monitor(_resonating(formula, tones, onset_s)), tones, onset_s))
        table = np.array(errors)
        right = 100 * float(np.isfinite(table[:, 0]).mean())
        error_hz, _, amplitude_percent, delay_ms = np.fmax.reduce(table).tolist()
        name = f"{100 * amplitude_pu:g} %" + " and its mirror" * paired
        rows.append((name, right, delay_ms, 1e3 * error_hz, amplitude_percent))
    return StudyTable(
        "Resonances at any frequency",
        (
            *("tone", "one alarm with the right tones %", "latest alarm ms (target 600)"),
            *("worst frequency error mHz", "worst amplitude error %"),
        ),
        rows,
        f"{trials} runs of each, from 5 Hz to 5.5 Hz below the fundamental, at 50 and 60 Hz within "
        "0.5 Hz, with harmonics and 60 dB. The delay includes the wait for a block of 100 ms.",
    )


def _any_supply(rng: np.random.Generator) -> Formula:
    return Formula(
        seconds=3,
        nominal_hz=rng.choice([50.0, 60.0]),
        offset_hz=rng.uniform(-0.5, 0.5),
        start_rad=rng.uniform(0, 2 * np.pi),
        seed=int(rng.integers(2**31)),
    )


def _fault(formula: Formula, kind: SagType, left_pu: float, start_s: float, end_s: float) -> Record:
    """A downstream fault, whose current starts with an offset that dies away."""
    volts = formula.held(bollen_phasors(kind, left_pu), start_s, end_s)
    record = formula.record(volts, formula.fault_current(volts))
    active = formula.between(start_s, end_s)
    first = int(active.argmax())
    jumps = record.samples[3:, first] - record.samples[3:, first - 1]
    record.samples[3:] -= jumps[:, None] * active * np.exp(-abs(formula.times_s - start_s) / 0.04)
    return record


def _disturbances(rng: np.random.Generator) -> Iterator[tuple[str, Record]]:
    formula = replace(_any_supply(rng), seconds=6)
    start_s = rng.uniform(1, 3)
    for kind in get_args(SagType):
        left_pu, end_s = rng.uniform(0.05, 0.85), start_s + 10 ** rng.uniform(-2, 0.2)
        yield "fault", _fault(formula, kind, left_pu, start_s, end_s)
        jumped = bollen_phasors(kind, left_pu * np.exp(1j * rng.uniform(-0.5, 0.5)))
        yield "sag with a phase jump", formula.record(formula.held(jumped, start_s, end_s))
    after = formula.between(start_s)
    yield "load step", formula.record(1.0, 1 + rng.uniform(-0.9, 3) * after)
    inrush = 5 * after / (1 + np.exp((formula.times_s - start_s - 1) / rng.uniform(0.02, 0.3)))
    yield "motor start", formula.record(1 - 0.03 * inrush, 1 - 1j * inrush)
    yield "frequency ramp", replace(formula, drift_hz_per_s=rng.uniform(-0.5, 0.5)).record()


def _false_alarms(seed: int, trials: int) -> StudyTable:
    rng = np.random.default_rng(seed)
    counts: dict[str, list[tuple[bool, bool]]] = {}
    for _ in range(trials):
        for name, record in _disturbances(rng):
            trial = monitor(record)
            raised = bool(trial.final(Oscillation)), bool(trial.final(ModeFinding))
            counts.setdefault(name, []).append(raised)
    return StudyTable(
        "What must not be taken for an oscillation",
        ("disturbance", "runs", "resonance alarms", "modes"),
        [(name, len(runs), *np.sum(runs, axis=0).tolist()) for name, runs in counts.items()],
        "Faults and sags are of types A to G, leave 0.05 to 0.85 pu, and last 10 ms to 1.6 s.",
    )


def _drift(seed: int, hours: float) -> StudyTable:
    rng, rate_hz, length, bins = np.random.default_rng(seed), 350, 105, 34
    ours = SlidingDft(1, length, bins)
    # Equation (13) for a whole window of samples at once, with the same rounded twiddles.
    twiddles = np.exp(2j * np.pi * np.arange(bins) / length)
    powers = np.cumprod(np.tile(twiddles, (length, 1)), axis=0)[::-1]
    recursion = np.zeros(bins, complex)
    wave = np.cos(2 * np.pi * 50 * np.arange(length) / rate_hz)
    for _ in range(round(hours * 3600 * rate_hz / length)):
        samples = wave + 0.01 * rng.standard_normal((1, length))
        recursion = recursion * powers[0] + (samples - ours.window)[0] @ powers
        ours.slide(samples)
    exact = np.fft.rfft(ours.window[0])[:bins]
    return StudyTable(
        f"The sliding DFT after {hours:g} hours",
        ("method", "error, as a share of the fundamental"),
        [
            (name, f"{abs(spectrum - exact).max() / abs(exact).max():.0e}")
            for name, spectrum in (("the paper's (13)", recursion), ("ours", ours.spectrum()[0]))
        ],
        "Both in double precision at 350 samples/s, against an FFT of the same window. The error "
        "of (13) grows with every sample; ours does not grow.",
    )
