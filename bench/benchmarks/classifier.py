"""The size of each model, and the CPU time from an event to its kind."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from bench.emt.faults import IncipientFault
from bench.feeders import ieee33
from bench.frontend import FrontEnd
from bench.records import record_event
from bench.studies.table import StudyTable
from gateway.offline import first_window, reports_on_event
from models.classifier import GATEWAY_MODEL, EventClassifier
from models.verdict import LOCATOR_MODEL, final_verdict
from waveform.errors import WavegateError

_TARGET_MS = 5.0


def run(*, quick: bool) -> list[StudyTable]:
    classifier = EventClassifier.load()
    if classifier.problem:
        raise WavegateError(classifier.problem)
    feeder, event = ieee33(), IncipientFault(bus="9")
    jobs: dict[str, tuple[int, Callable[[], object]]] = {}
    for samples_per_cycle in (32, 256, 512):
        records = record_event(feeder, event, None, FrontEnd(samples_per_cycle=samples_per_cycle))
        window = first_window(records["wmu1"])
        assert window is not None
        job = partial(classifier.classify, window)
        jobs[f"gateway, {samples_per_cycle} samples a cycle"] = GATEWAY_MODEL.stat().st_size, job
    reports = list(reports_on_event(records, feeder.voltage_kv, classifier).values())
    jobs["locator, five reports"] = LOCATOR_MODEL.stat().st_size, partial(final_verdict, reports)

    repeats = 20 if quick else 500
    return [
        StudyTable(
            "Images and inference",
            ("model", "file kB", "median ms", "99th percentile ms", "target ms"),
            [
                (name, size / 1e3, *_milliseconds(job, repeats), _TARGET_MS)
                for name, (size, job) in jobs.items()
            ],
            f"CPU time of {repeats} calls, from the window or the reports to the verdict.",
        )
    ]


def _milliseconds(job: Callable[[], object], repeats: int) -> tuple[float, float]:
    job()
    times_s = [time.process_time()]
    for _ in range(repeats):
        job()
        times_s.append(time.process_time())
    median, worst = np.percentile(1e3 * np.diff(times_s), [50, 99])
    return float(median), float(worst)
