"""Amirat's experiment on phasor estimators, then the accuracy of sags and steady values."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import get_args

import numpy as np

from bench.studies.table import StudyTable
from bench.studies.trials.formulas import START_NS, Formula, bollen_phasors
from bench.studies.trials.quality import monitor
from gateway.quality.settings import PhasorMethod, QualitySettings
from waveform.arrays import Complexes, Floats
from waveform.phasors.components import BALANCED, frequency_offset_hz, symmetrical_components
from waveform.phasors.estimators import hilbert_phasors, kalman_phasors
from waveform.protocol.findings import SagType, VoltageEvent
from waveform.timebase import to_seconds

_Estimator = Callable[[Floats, float, float], Complexes]
_PUBLISHED: tuple[tuple[str, _Estimator, float, float], ...] = (
    ("Kalman", kalman_phasors, 0.0409, 0.4165),
    ("Hilbert", hilbert_phasors, 0.0632, 0.2513),
)
_SAG_S = (0.3, 0.5)
_BLURRED_CYCLES = 4  # round each edge of the sag, left to the estimators to settle
_HARMONICS = {2: 0.01, 3: 0.03, 5: 0.05, 7: 0.03, 11: 0.02, 13: 0.01}
_TYPES: tuple[SagType, ...] = get_args(SagType)


def run(*, seed: int, quick: bool) -> list[StudyTable]:
    return [_estimators(seed), _sags(seed, 1 if quick else 40), _steady(seed, 3 if quick else 41)]


def _estimators(seed: int) -> StudyTable:
    clean = Formula(seconds=0.8, nominal_hz=60, samples_per_cycle=256, harmonics={}, snr_db=np.inf)
    rough = replace(clean, harmonics=_HARMONICS, snr_db=70, seed=seed)
    rows: list[tuple[str | float | None, ...]] = []
    for name, estimator, amplitude_percent, frequency_percent in _PUBLISHED:
        rows.append((name, "published", amplitude_percent, frequency_percent, None, None))
        rows.append((name, "ours", *_estimator_errors(estimator, clean)))
        rows.append((name, "ours, 7 % THD and 70 dB", *_estimator_errors(estimator, rough)))
    return StudyTable(
        "Phasors through a 30 % drop of one phase (Amirat, table 1)",
        (
            *("estimator", "figures", "worst amplitude error %", "worst frequency error %"),
            *("worst sequence error %", "cycles to settle within 1 %"),
        ),
        rows,
        "60 Hz. The paper's wind farm is replaced by a formula. The errors are the worst of any "
        f"sample before, in and after the sag, but for {_BLURRED_CYCLES} cycles round each edge "
        "and end; the paper does not say what it leaves out. Frequency is from one sample to the "
        "next, by the paper's (26).",
    )


def _estimator_errors(estimator: _Estimator, formula: Formula) -> tuple[float, ...]:
    envelope = formula.held(bollen_phasors("B", 0.7), *_SAG_S)
    truth, rate_hz = envelope * BALANCED[:, None], formula.layout.rate_hz
    volts_pu = formula.record(envelope).samples[:3] / (math.sqrt(2) * formula.phase_volts)
    phasors = estimator(volts_pu, rate_hz, formula.nominal_hz)
    cycles = (formula.times_s - np.array([[0, *_SAG_S, formula.seconds]]).T) * formula.nominal_hz
    settled = abs(cycles).min(axis=0) > _BLURRED_CYCLES
    unsettled = (abs(phasors - truth).max(axis=0) > 0.01) & (abs(cycles[1]) < _BLURRED_CYCLES)
    errors = (
        abs(phasors) / abs(truth) - 1,
        np.pad(frequency_offset_hz(phasors, rate_hz, lag=1), ((0, 0), (1, 0))) / formula.nominal_hz,
        symmetrical_components(phasors - truth),
    )
    worst = [round(100 * float(abs(error[:, settled]).max()), 5) for error in errors]
    return *worst, float(cycles[1, unsettled].max())


def _sags(seed: int, trials: int) -> StudyTable:
    rows: list[tuple[str | float | None, ...]] = []
    for method in get_args(PhasorMethod):
        rng = np.random.default_rng(seed)
        table = np.array([_sag_errors(rng, kind, method) for kind in _TYPES * trials])
        rows.append((method, *(100 * table[:, :2].mean(axis=0)), *table[:, 2:].max(axis=0)))
    return StudyTable(
        "Sags of types A to G",
        (
            *("phasors", "right type %", "right side %", "worst magnitude error pu"),
            *("worst duration error, cycles", "worst phase jump error, degrees"),
        ),
        rows,
        f"{trials} of each type: 0.2 to 0.8 pu for 4 to 20 cycles, on any phase, half of them "
        "caused downstream, at 50 and 60 Hz within 0.5 Hz, with harmonics and 60 dB. The side is "
        "upstream or downstream. The standard's one-cycle RMS itself adds up to a cycle.",
    )


def _sag_errors(rng: np.random.Generator, kind: SagType, method: PhasorMethod) -> list[float]:
    formula = Formula(
        seconds=0.9,
        nominal_hz=rng.choice([50.0, 60.0]),
        offset_hz=rng.uniform(-0.5, 0.5),
        samples_per_cycle=rng.choice([64, 128, 256]),
        start_rad=rng.uniform(0, 2 * np.pi),
        harmonics={5: 0.015, 7: 0.005},
        seed=int(rng.integers(2**31)),
    )
    ratios = np.roll(bollen_phasors(kind, rng.uniform(0.2, 0.8)) / BALANCED, rng.integers(3))
    start_s, cycles = rng.uniform(0.2, 0.4), rng.uniform(4, 20)
    volts = formula.held(ratios * BALANCED, start_s, start_s + cycles / formula.nominal_hz)
    side = rng.choice(["upstream", "downstream"])
    record = formula.record(volts, formula.fault_current(volts) if side == "downstream" else None)
    settings = QualitySettings(sag_phasors=method)
    [sag] = monitor(record, settings, voltage_kv=formula.voltage_kv).final(VoltageEvent)
    deepest = ratios[abs(ratios) < abs(ratios).min() + 1e-9]  # two phases may be equally deep
    return [
        sag.type == kind,
        sag.cause == side,
        abs(sag.magnitude_pu - math.hypot(abs(deepest[0]), *formula.harmonics.values())),
        abs((sag.duration_s or 0) * formula.nominal_hz - cycles),
        abs(np.angle(deepest, deg=True) - sag.phase_jump_deg).min(),
    ]


def _steady(seed: int, steps: int) -> StudyTable:
    rows: list[tuple[str | float | None, ...]] = [("target", None, 0.1, 5, 0.1, None, None, None)]
    for nominal_hz, per_cycle in product((50.0, 60.0), (32.0, 128.0, 256.0, 266.67)):
        base = Formula(seconds=2, nominal_hz=nominal_hz, samples_per_cycle=per_cycle)
        errors = [
            window
            for k, offset_hz in enumerate(np.linspace(-2, 2, steps).tolist())
            for window in steady_errors(
                replace(base, offset_hz=offset_hz, harmonics=_HARMONICS, start_rad=k, seed=seed + k)
            )
        ]
        rows.append((f"{nominal_hz:.0f} Hz", per_cycle, *np.max(errors, axis=0).round(4).tolist()))
    return StudyTable(
        "Steady values within 2 Hz of nominal: the worst window",
        (
            *("supply", "samples a cycle", "RMS error %", "frequency error mHz", "TVE %"),
            *("P error %", "Q error %", "THD error, points"),
        ),
        rows,
        f"{steps} frequencies, 2 s of each, with 7 % THD and 60 dB, on all six channels. TVE is "
        "the total vector error against UTC. P and Q are relative to the apparent power.",
    )


def steady_errors(formula: Formula) -> Iterator[tuple[float, ...]]:
    """For each window: RMS in %, frequency in mHz, TVE, P and Q in %, and THD in points."""
    levels = np.repeat([formula.phase_volts, formula.current_a], 3)
    at_start = levels * np.concatenate([BALANCED, BALANCED * np.exp(-1j * formula.lag_rad)])
    thd = math.hypot(*formula.harmonics.values())
    apparent = 3 * formula.phase_volts * formula.current_a
    shares = {1: 1.0, **formula.harmonics}.items()
    active_pu = sum(share**2 * math.cos(order * formula.lag_rad) for order, share in shares)
    for values in monitor(formula.record()).steady:
        turns = formula.offset_hz * to_seconds(values.phasor_ns - START_NS)
        phasors = at_start * np.exp(1j * (formula.start_rad + 2 * np.pi * turns))
        hz, watts, var = np.array(
            [values.frequency_hz, values.active_power_w, values.reactive_power_var], float
        )
        yield (
            100 * abs(values.rms / (levels * math.hypot(1, thd)) - 1).max(),
            1e3 * abs(hz - formula.nominal_hz - formula.offset_hz),
            100 * abs(values.phasors / phasors - 1).max(),
            100 * abs(watts / apparent - active_pu),
            100 * abs(var / apparent - math.sin(formula.lag_rad)),
            abs(np.array(values.thd_percent, float) - 100 * thd).max(),
        )
