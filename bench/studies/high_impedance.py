"""A gateway on restless load: the high-impedance faults that it finds, and its false alarms."""

from collections.abc import Iterator
from functools import cache
from statistics import median

import numpy as np

from bench.restless_load import DEVICES, RestlessLoad, SlowFault
from bench.studies.table import StudyTable
from gateway.offline import RING_S
from gateway.pipeline import Pipeline
from gateway.settings import PipelineSettings
from models.classifier import EventClassifier
from waveform.events import is_fault
from waveform.report import EventEnd, Report
from waveform.signals import PHASES, Block, Record

_REACHED = 0.05  # of the load's peak
_WITHIN_S = 5.0
_TRIAL_S = 45.0
_STRETCH_S = 180.0  # of one feeder's load; a day is made of many feeders
_DAY_S = 86_400
_BLOCK_S = 0.25
_classifier = cache(EventClassifier.load)


def run(*, seed: int, quick: bool) -> list[StudyTable]:
    faults, loads = np.random.default_rng(seed).spawn(2)
    return [
        found_faults(faults, 4 if quick else 300),
        false_alarms(loads, 1 if quick else round(_DAY_S / _STRETCH_S)),
    ]


def faults_told(record: Record) -> Iterator[tuple[Report | EventEnd, float]]:
    """Each message in which a gateway calls an event a fault, and the time at which it leaves."""
    settings = PipelineSettings(ring_s=RING_S)
    pipeline = Pipeline(record.layout, settings, classifier=_classifier())
    whole = Block(0, record.start_ns, record.layout.rate_hz, record.samples)
    size = round(_BLOCK_S * whole.rate_hz)
    for first in range(0, whole.end_index - size + 1, size):
        for finding in pipeline.feed(whole.between(first, first + size)):
            if isinstance(finding, Report | EventEnd) and is_fault(finding.category):
                yield finding, (first + size) / whole.rate_hz


def found_faults(rng: np.random.Generator, trials: int) -> StudyTable:
    by_size: dict[str, list[float]] = {"5 to 10 %": [], "10 to 25 %": [], "over 25 %": []}
    while sum(map(len, by_size.values())) < trials:
        load, share = _restless_load(rng, _TRIAL_S), _between(rng, _REACHED, 0.6)
        fault = _fault(rng, share * load.peak_a)
        reached_s = load.times_s[abs(load.add_fault(fault)) >= _REACHED * load.peak_a]
        if reached_s.size and reached_s[0] < _TRIAL_S - _WITHIN_S:
            found_s = (
                time_s
                for told, time_s in faults_told(load.record())
                if told.phases == fault.phase and time_s > fault.onset_s
            )
            delays_s = list(by_size.values())[(share > 0.1) + (share > 0.25)]
            delays_s.append(next(found_s, np.inf) - float(reached_s[0]))
    by_size["all"] = [delay_s for delays_s in by_size.values() for delay_s in delays_s]
    return StudyTable(
        "High-impedance faults on restless load",
        ("fault's peak over the load's", "faults", "found within 5 s %", "found %", "median s"),
        [
            (
                size,
                len(delays_s),
                100 * sum(delay_s <= _WITHIN_S for delay_s in delays_s) / len(delays_s),
                100 * int(np.isfinite(delays_s).sum()) / len(delays_s),
                median(delays_s) if np.isfinite(median(delays_s)) else None,
            )
            for size, delays_s in by_size.items()
            if delays_s
        ],
        "The whole pipeline. Times count from when the fault's current first reaches 5 % of "
        "the load's peak. Faults build up over 0.5 to 20 s, pause, and differ by 3 to 15 % from "
        "one half-cycle to the next. The load is that of the next table.",
    )


def false_alarms(rng: np.random.Generator, stretches: int) -> StudyTable:
    alarms = sum(
        len({told.onset_ns for told, _ in faults_told(_restless_load(rng, _STRETCH_S).record())})
        for _ in range(stretches)
    )
    return StudyTable(
        "False alarms on restless load",
        ("load", "hours", "false faults"),
        [("restless", stretches * _STRETCH_S / 3600, alarms)],
        "Every three minutes are another feeder of 20 to 150 A, at 50 or 60 Hz, 32 or 64 samples "
        "a cycle and 55 to 70 dB. Each has switched loads, motors, drives, three kinds of welder, "
        "a burst-fired heater, transformer inrush, and sags from which its motors recover.",
    )


def _restless_load(rng: np.random.Generator, seconds: float) -> RestlessLoad:
    load = RestlessLoad(
        seconds,
        load_a=_between(rng, 20, 150),
        nominal_hz=float(rng.choice([50, 60])),
        samples_per_cycle=int(rng.choice([32, 32, 64])),
        snr_db=rng.uniform(55, 70),
        seed=int(rng.integers(2**32)),
    )
    for add_device in DEVICES:
        add_device(load)
    return load


def _fault(rng: np.random.Generator, peak_a: float) -> SlowFault:
    return SlowFault(
        phase=PHASES[rng.integers(3)],
        onset_s=rng.uniform(10, 20),
        peak_a=peak_a,
        build_up_s=_between(rng, 0.5, 20),
        jitter=_between(rng, 0.03, 0.15),
        delay_rad=rng.uniform(0, 0.9),
        burn_s=_between(rng, 0.5, 5),
        pause_s=_between(rng, 0.1, 1),
        seed=int(rng.integers(2**32)),
    )


def _between(rng: np.random.Generator, least: float, most: float) -> float:
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))
