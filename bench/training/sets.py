"""Whole training sets, as features."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context

import numpy as np

from bench.training.recorded import LabelledEvent, variations
from bench.training.simulated import random_bay_windows, random_case
from models.cycles import EventCycles
from models.examples import Example, Examples
from models.gateway_features import GATEWAY_SHAPE, gateway_features
from models.synchronized import LOCATOR_SHAPE, locator_features
from models.veto import possible_categories
from waveform.arrays import pack_complexes, pack_floats
from waveform.events import (
    CATEGORIES,
    NO_DIAGNOSIS,
    Category,
    Diagnosis,
    EventWindow,
    kind_of_category,
)
from waveform.report import Report
from waveform.transients.coarse_cycles import measure_cycles
from waveform.transients.laplace import HARMONICS, LaplacePhasors

BAY_EVENTS_PER_CASE = 10  # they then take about as long as the feeder's simulation and its windows
_RECORDED_EXAMPLES = 4_000  # in all, which bounds the time spent on variations
_MOST_VARIATIONS = 40  # of one event; more would be near copies


def simulated_sets(
    seed: int, events: int, jobs: int | None, progress: Callable[[str], None]
) -> tuple[Examples, Examples]:
    """Examples for the gateway's network and for the locator's. `jobs` does not change them."""
    for_gateway, for_locator = [], []
    make, jobs = partial(_case_examples, seed), jobs or os.cpu_count()
    with ExitStack() as stack:
        cases: Iterator[tuple[list[Example], list[Example]]] = map(make, range(events))
        if jobs != 1:
            pool = stack.enter_context(ProcessPoolExecutor(jobs, get_context("spawn")))
            cases = pool.map(make, range(events), chunksize=10)
        for done, (windows, pairs) in enumerate(cases, start=1):
            for_gateway += windows
            for_locator += pairs
            if done % max(1, events // 10) == 0:
                progress(f"simulated {done} of {events} events")
    return Examples.of(GATEWAY_SHAPE, for_gateway), Examples.of(LOCATOR_SHAPE, for_locator)


def recorded_set(seed: int, events: Sequence[LabelledEvent]) -> Examples:
    """Variations on each event; the first of each source is the event as it was recorded."""
    rng = np.random.default_rng(seed)
    count = int(np.clip(_RECORDED_EXAMPLES // len(events), 1, _MOST_VARIATIONS))
    examples = [
        _gateway_example(window, event.categories, number)
        for number, event in enumerate(events)
        for window in variations(event, count, rng)
    ]
    return Examples.of(GATEWAY_SHAPE, examples)


def report_on(window: EventWindow, diagnosis: Diagnosis = NO_DIAGNOSIS) -> Report:
    """As much of a report as the locator's network reads. The window may have missing samples."""
    return Report(
        onset_ns=window.onset_ns,
        clock=window.clock,
        triggered=True,
        kind=kind_of_category(diagnosis.category),
        category=diagnosis.category,
        confidence=diagnosis.confidence,
        phases="",
        duration_s=None,
        rate_hz=window.layout.rate_hz,
        frequency_hz=window.frequency_hz,
        slots=tuple(sorted(window.layout.slots())),
        steady_phasors=pack_complexes(window.in_six_slots(window.steady_phasors)),
        noise_rms=pack_floats(window.in_six_slots(window.noise_rms)),
        superimposed_peaks=pack_floats(window.in_six_slots(np.nanmax(abs(window.superimposed), 1))),
        laplace=LaplacePhasors(pack_complexes(np.zeros((6, len(HARMONICS)), complex))),
        cycles=measure_cycles(window),
    )


def _case_examples(seed: int, number: int) -> tuple[list[Example], list[Example]]:
    case = random_case(np.random.default_rng([seed, number]))
    in_bays = random_bay_windows(np.random.default_rng([seed, number, 1]), BAY_EVENTS_PER_CASE)
    return (
        [_gateway_example(window, [truth], number) for window, truth in (*case.windows, *in_bays)],
        [
            Example(locator_features(report_on(near), report_on(far)), [kind], number)
            for near, far, kind in case.pairs
        ],
    )


def _gateway_example(window: EventWindow, truths: Sequence[Category], source: int) -> Example:
    cycles = EventCycles.of(window)
    possible = possible_categories(cycles)
    # Of the categories that a kind leaves open, the network must learn one that passes the veto.
    passing = [truth for truth in truths if possible[CATEGORIES.index(truth)]]
    return Example(gateway_features(cycles), passing or truths, source, possible)
