"""Users' labelled records, and variations on each so that few go a long way."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np
from scipy import signal

from bench.feeders import log_uniform
from bench.training.imperfections import cut_short, random_samples_per_cycle
from bench.training.simulated import window_at
from gateway.offline import detect, first_window
from waveform.errors import InputError
from waveform.events import CYCLES_AFTER_ONSET, Category, EventWindow
from waveform.files.labels import RecordLabel, read_labels
from waveform.files.records import open_record, records_in
from waveform.signals import Block, Record
from waveform.timebase import from_datetime, to_ns
from waveform.transients.superimposed import CYCLES_BEFORE_ONSET

_SAME_EVENT_CYCLES = 2  # a label's onset may be rough; more could match a neighbouring event


@dataclass(frozen=True)
class LabelledEvent:
    record: Record  # the cycles round the event
    window: EventWindow
    categories: tuple[Category, ...]  # it is one of these
    folder: Path
    group: str | None


def read_labelled(folder: Path, warn: Callable[[str], None]) -> list[LabelledEvent]:
    """A folder's labelled events, in the order of their names."""
    labels, paths = read_labels(folder), records_in(folder)
    events = []
    for name in sorted(labels.records, key=_in_counting_order):
        label = labels.records[name]
        if label.kind is None:
            continue
        if name not in paths:
            raise InputError(folder, f"there is a label for {name!r}, but no such record")
        record = open_record(paths[name]).read()
        if window := _labelled_window(record, label):
            record = _round_about(record, window)
            events.append(LabelledEvent(record, window, label.categories, folder, label.group))
        else:
            warn(f"{paths[name]}: the detector finds no event in it, so it is left out")
    if not events:
        raise InputError(folder, "none of its records has both a label and an event")
    return events


def folds_by_runs(events: Sequence[LabelledEvent], count: int) -> list[int]:
    """Each event's fold, of at most `count`. No group is divided.

    Neighbours of one kind are often one event at several sensors, so where the labels name no
    group, each unbroken run of a kind is one.
    """
    runs = groupby(events, lambda event: (event.folder, event.categories))
    groups = [
        (event.folder, event.group or number)
        for number, (_, run) in enumerate(runs)
        for event in run
    ]
    folds, placed = {}, 0
    for group, size in Counter(groups).items():
        folds[group] = int((placed + size / 2) * count / len(events))
        placed += size
    return [folds[group] for group in groups]


def variations(event: LabelledEvent, count: int, rng: np.random.Generator) -> Iterator[EventWindow]:
    """The event as other sensors might have seen it, so that no habit of its recorder is learnt."""
    yield event.window
    for _ in range(count - 1):
        record = _through_other_probes(_resampled(event.record, rng), rng)
        cycle_ns = to_ns(1 / record.layout.nominal_hz)
        window = first_window(record) if rng.random() < 0.5 else None
        if window is None or abs(window.onset_ns - event.window.onset_ns) > 2 * cycle_ns:
            slip = rng.uniform(-1.0, 0.0) if rng.random() < 0.3 else rng.normal(0, 0.04)
            window = window_at(record, event.window.onset_ns + round(slip * cycle_ns))
        if window is not None:
            window = _resized(window, rng)
            yield cut_short(window, rng) if rng.random() < 0.04 else window


def _labelled_window(record: Record, label: RecordLabel) -> EventWindow | None:
    if label.onset is None:
        return first_window(record)
    onset_ns, near_ns = from_datetime(label.onset), _SAME_EVENT_CYCLES / record.layout.nominal_hz
    windows = (detection.window for detection in detect(record))
    return next((each for each in windows if abs(each.onset_ns - onset_ns) < to_ns(near_ns)), None)


def _round_about(record: Record, window: EventWindow) -> Record:
    """The unbroken stretch that holds the window, with a cycle or two to spare."""
    whole = Block(0, record.start_ns, record.layout.rate_hz, record.samples)
    onset, cycle = round(whole.index_at(window.onset_ns)), window.samples_per_cycle
    block = next(block for block in whole.without_missing() if block.end_index > onset)
    first = max(block.first_index, onset - round((CYCLES_BEFORE_ONSET + 2) * cycle))
    part = block.between(
        first, min(block.end_index, onset + round((CYCLES_AFTER_ONSET + 1) * cycle))
    )
    return replace(record, start_ns=part.start_ns, samples=part.samples.astype(np.float64))


def _resampled(record: Record, rng: np.random.Generator) -> Record:
    down = 16
    ratio = max(32.0, random_samples_per_cycle(rng)) / record.layout.samples_per_cycle
    up = int(np.ceil(min(ratio, 2.0) * down))
    if up == down or rng.random() < 0.4:
        return record
    samples = signal.resample_poly(
        record.samples.astype(np.float64), up, down, axis=1, padtype="reflect"
    )
    layout = replace(record.layout, rate_hz=record.layout.rate_hz * up / down)
    return replace(record, layout=layout, samples=samples)


def _through_other_probes(record: Record, rng: np.random.Generator) -> Record:
    samples = record.samples * rng.lognormal(0, 0.04, (len(record.samples), 1))
    samples[record.layout.rows("current")] *= rng.choice([1, 1, -1])
    steady_rms = samples[:, : round(record.layout.samples_per_cycle)].std(axis=1, keepdims=True)
    samples += steady_rms * rng.normal(0, log_uniform(rng, 1e-4, 1e-2), samples.shape)
    return replace(record, samples=samples)


def _resized(window: EventWindow, rng: np.random.Generator) -> EventWindow:
    """The same event beside another load. One that leaves the line dead is kept as it is."""
    last = slice(-round(window.samples_per_cycle), None)
    if (window.measured[:, last].std(axis=1) < 0.3 * window.steady[:, last].std(axis=1)).sum() > 2:
        return window
    factors = np.full((len(window.measured), 1), rng.uniform(0.7, 1.15))
    factors[window.layout.rows("current")] = log_uniform(rng, 0.3, 3.0)
    measured = window.steady + factors * window.superimposed
    return replace(window, measured=measured, noise_rms=window.noise_rms * factors[:, 0])


def _in_counting_order(name: str) -> list[tuple[int, str]]:
    """A key that puts record 9 before record 10."""
    runs = ((digits, "".join(run)) for digits, run in groupby(name, str.isdecimal))
    return [(int(run), "") if digits else (-1, run) for digits, run in runs]
