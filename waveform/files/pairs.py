"""Two records of the same time, brought onto the same samples."""

import math
from dataclasses import replace

import numpy as np

from waveform.errors import WavegateError
from waveform.files.resampling import interpolate
from waveform.signals import Record
from waveform.timebase import to_ns, to_seconds

_MIN_SHARED_CYCLES = 3  # a steady cycle, the event's first, and one to spare


def difference(near: Record, far: Record) -> Record:
    """Near less far: the record whose Lissajous curve is the synchronized one."""
    near, far = on_shared_samples(near, far)
    return replace(near, samples=near.samples - far.samples)


def on_shared_samples(near: Record, far: Record) -> tuple[Record, Record]:
    """Both, cut to the channels and the time that they share, on the slower one's samples."""
    if near.layout.nominal_hz != far.layout.nominal_hz:
        raise WavegateError("the two records are of networks with different frequencies")
    slow, fast = sorted((near, far), key=lambda record: record.layout.rate_hz)
    slots = [slot for slot in slow.layout.slots() if slot in fast.layout.slots()]
    if not slots:
        raise WavegateError("the two records have no channel in common")

    rate_hz, lead_s = slow.layout.rate_hz, to_seconds(slow.start_ns - fast.start_ns)
    fast_span_s = (fast.samples.shape[1] - 1) / fast.layout.rate_hz
    first = max(0, math.ceil(-lead_s * rate_hz))
    end = min(slow.samples.shape[1], math.floor((fast_span_s - lead_s) * rate_hz) + 1)
    if end - first < _MIN_SHARED_CYCLES * slow.layout.samples_per_cycle:
        raise WavegateError(f"the two records share less than {_MIN_SHARED_CYCLES} cycles of time")

    positions = (lead_s + np.arange(first, end) / rate_hz) * fast.layout.rate_hz

    def cut(record: Record) -> Record:
        rows = [record.layout.slots().index(slot) for slot in slots]
        samples = record.samples[rows]
        channels = tuple(record.layout.channels[row] for row in rows)
        return replace(
            record,
            layout=replace(slow.layout, channels=channels),
            start_ns=slow.start_ns + to_ns(first / rate_hz),
            samples=samples[:, first:end] if record is slow else interpolate(samples, positions),
        )

    return cut(near), cut(far)
