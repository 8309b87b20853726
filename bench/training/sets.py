"""Whole training sets, as features."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import msgspec
import numpy as np

from bench.training.recorded import LabelledEvent, variations
from bench.training.simulated import random_case
from models.examples import Examples
from models.features import gateway_features
from models.network import Codes
from models.synchronized import locator_features
from waveform.events import NO_VERDICT, EventKind, EventWindow, Verdict
from waveform.report import Report, make_report
from waveform.transients.coarse_cycles import measure_cycles

_Row = tuple[Codes, EventKind, int]
_RECORDED_EXAMPLES = 4_000  # in all, which bounds the time spent on variations
_MOST_VARIATIONS = 40  # of one event; more would be near copies


def simulated_sets(
    seed: int, events: int, jobs: int | None, progress: Callable[[str], None]
) -> tuple[Examples, Examples]:
    """Examples for the gateway's network and for the locator's. `jobs` does not change them."""
    for_gateway, for_locator = [], []
    with ProcessPoolExecutor(jobs or os.cpu_count(), get_context("spawn")) as pool:
        cases = pool.map(partial(_case_rows, seed), range(events), chunksize=10)
        for done, (windows, pairs) in enumerate(cases, start=1):
            for_gateway += windows
            for_locator += pairs
            if done % max(1, events // 10) == 0:
                progress(f"simulated {done} of {events} events")
    return Examples.of(for_gateway), Examples.of(for_locator)


def recorded_set(seed: int, events: Sequence[LabelledEvent]) -> Examples:
    """Variations on each event; the first of each source is the event as it was recorded."""
    rng = np.random.default_rng(seed)
    count = int(np.clip(_RECORDED_EXAMPLES // len(events), 1, _MOST_VARIATIONS))
    return Examples.of(
        (gateway_features(window), event.kind, number)
        for number, event in enumerate(events)
        for window in variations(event, count, rng)
    )


def _case_rows(seed: int, number: int) -> tuple[list[_Row], list[_Row]]:
    case = random_case(np.random.default_rng([seed, number]))
    return (
        [(gateway_features(window), kind, number) for window, kind in case.windows],
        [(locator_features(report_on(a), report_on(b)), kind, number) for a, b, kind in case.pairs],
    )


def report_on(window: EventWindow, verdict: Verdict = NO_VERDICT) -> Report:
    """A report for the locator's network, from a window that may have missing samples."""
    whole = replace(window, measured=window.steady + np.nan_to_num(window.superimposed))
    report = make_report(whole, verdict, phases="", duration_s=None, triggered=True)
    return msgspec.structs.replace(report, cycles=measure_cycles(window))
