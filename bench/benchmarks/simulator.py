"""How many events the bench simulates and records in a minute."""

import time
from collections.abc import Callable

import numpy as np

from bench.feeders import ieee33
from bench.records import EVENTS, record_event
from bench.studies.table import StudyTable
from bench.training.simulated import random_case
from waveform.events import EVENT_KINDS


def run(*, quick: bool) -> list[StudyTable]:
    feeder, rng = ieee33(), np.random.default_rng(0)
    events = [event for name, event in EVENTS.items() if name in EVENT_KINDS]

    def on_ieee33(number: int) -> object:
        event = events[number % len(events)]
        return record_event(feeder, event(bus=str(rng.integers(2, 34))))

    count = len(events) if quick else 100
    return [
        StudyTable(
            "The simulator",
            ("case", "cases a CPU minute"),
            [
                ("IEEE 33-bus feeder, five sensors", _a_minute(on_ieee33, count)),
                ("a training case", _a_minute(lambda _: random_case(rng), count)),
            ],
            f"The mean of {count} cases. The first row is the five kinds in turn, at 1,024 steps a "
            "cycle. A training case is a random feeder of 4 to 7 buses at 256 steps a cycle, "
            "recorded through four front ends and run through the detector.",
        )
    ]


def _a_minute(make_case: Callable[[int], object], count: int) -> float:
    start_s = time.process_time()
    for number in range(count):
        make_case(number)
    return 60 * count / (time.process_time() - start_s)
